"""What WriteTables writes, as ReadTables and other programs read it."""

import datetime as dt
import os
import random
from decimal import Decimal
from typing import NamedTuple

import apache_beam as beam
import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import beam_sketches as bs
from beam_sketches.io.writing import staging
from tests.io.reading import read, tables
from tests.io.writing import Job, all_files, in_order, stored_rows, write
from tests.running import local_pipeline, source, through

AWKWARD = ["a/b", "a%2Fb", "..", "ø=1", "", None, "NULL", "__HIVE_DEFAULT_PARTITION__", "../../x"]
NOON = dt.datetime(2024, 10, 27, 12, 0, 0, 5000)
KEYS = {
    pa.int16(): [-3, 0, 7],
    pa.uint64(): [1, 2**64 - 1],
    pa.bool_(): [True, False],
    pa.float64(): [1.0, 0.1, 1e300],
    pa.date32(): [dt.date(1, 1, 1), dt.date(2024, 2, 29)],
    pa.timestamp("ms"): [NOON, dt.datetime(1969, 1, 1)],
    pa.timestamp("ns", "Europe/Oslo"): [NOON, dt.datetime(2024, 10, 27, 0, 20)],
    pa.decimal128(12, 9): [Decimal("1.10"), Decimal("-0.000000001"), Decimal(0)],
    pa.string(): ["007", "1.10", "1.1", "true", " a ", *AWKWARD],
    pa.large_string(): ["1", "2"],
}
VALUES = KEYS | {
    pa.binary(): [b"", b"\xff\0"],
    pa.list_(pa.int8()): [[], [1, None]],
    pa.struct({"a": pa.string()}): [{"a": "x"}, {"a": None}],
    pa.timestamp("s", "UTC"): [dt.datetime(2024, 1, 1)],
    pa.time32("s"): [dt.time(1, 2, 3)],
    pa.duration("us"): [dt.timedelta(3)],
}


def by_others(folder):
    """The rows that DuckDB, Polars and pyarrow each read."""
    query = f"from read_parquet('{folder}/**/*.parquet', hive_partitioning = true)"
    return [
        in_order(duckdb.sql(query).to_arrow_table().to_pylist()),
        in_order(pl.scan_parquet(folder, hive_partitioning=True).collect().to_dicts()),
        in_order(ds.dataset(folder, partitioning="hive").to_table().to_pylist()),
    ]


@pytest.mark.lengthy
@pytest.mark.parametrize("seed", range(20))
def test_what_is_written_is_read_back(seed, tmp_path):
    rng = random.Random(seed)
    by = rng.sample(["day", "_hidden", ".dot", "a b/c=d", "beam-temp-x"], rng.randrange(3))
    types = {name: rng.choice(list(KEYS)) for name in by}
    types |= {f"v{n}": rng.choice(list(VALUES)) for n in range(rng.randint(1, 3))}
    names = rng.sample(list(types), len(types))
    table = pa.table(
        {n: pa.array(rng.choices([None, *VALUES[types[n]]], k=12), types[n]) for n in names}
    )
    Job(tmp_path, by).run([table[:3], table[3:5]], [table[5:]])
    back = pa.concat_tables(tables(tmp_path))
    assert back.schema == table.schema
    assert in_order(back.to_pylist()) == in_order(table.to_pylist())
    keys = {tuple(row[name] for name in by) for row in table.to_pylist()}
    assert len(all_files(tmp_path)) == len(keys)


def test_awkward_values_stay_inside_and_come_back(tmp_path):
    rows = [{"k": key, "n": n} for n, key in enumerate(AWKWARD)]
    write(rows, tmp_path / "t", ["k"])
    assert os.listdir(tmp_path) == ["t"] and len(os.listdir(tmp_path / "t")) == len(AWKWARD)
    assert stored_rows(tmp_path / "t") == in_order(rows)
    for theirs in by_others(tmp_path / "t"):  # not all can tell "" or Hive's own word from null
        keys = {row["n"]: row["k"] for row in theirs}
        assert [keys[n] for n in (0, 1, 2, 3, 5, 6, 8)] == [*AWKWARD[:4], None, "NULL", "../../x"]


def test_one_partition_read_alone_keeps_its_field(tmp_path):
    write([{"zip": "007", "n": 1}, {"zip": "8", "n": 2}], tmp_path, "zip")
    assert read(f"{tmp_path}/zip=8/*") == read(tmp_path / "zip=8") == [{"zip": "8", "n": 2}]


def test_foreign_spellings_that_would_merge_stay_text(tmp_path):
    for version in "1.1", "1.10":
        (tmp_path / f"version={version}").mkdir()
        pq.write_table(pa.table({"n": [1]}), tmp_path / f"version={version}/a.parquet")
    assert [row["version"] for row in read(tmp_path)] == ["1.1", "1.10"]


def test_a_foreign_folder_above_the_glob_is_a_column_if_asked_for(tmp_path):
    (tmp_path / "day=2013-01-01").mkdir()
    pq.write_table(pa.table({"n": [1]}), tmp_path / "day=2013-01-01/a.parquet")
    assert read(f"{tmp_path}/day=2013-01-01/*", ["day"]) == [{"day": dt.date(2013, 1, 1)}]
    assert read(f"{tmp_path}/day=2013-01-01/*") == [{"n": 1}]


class Sale(NamedTuple):
    shop: int
    price: float


def test_every_kind_of_element_is_taken(tmp_path):
    elements = [
        {"price": 0.5, "shop": 0},
        beam.Row(shop=1, price=1.5),
        Sale(2, 2.5),
        pa.record_batch({"shop": [3], "price": [3.5]}),
        pl.DataFrame({"shop": [4], "price": [4.5]}),
        pd.DataFrame({"shop": [5], "price": [5.5]}).set_index("shop"),
    ]
    write(elements, tmp_path, ["shop"])
    expected = [{"shop": n, "price": n + 0.5} for n in range(6)]
    assert [stored_rows(tmp_path), *by_others(tmp_path)] == [expected] * 4


def test_a_group_by_in_windows_is_stored_with_its_types(tmp_path):
    day = dt.date(2024, 1, 1)
    events = pa.table(
        {"day": [day] * 3, "shop": pa.array([1, 1, 2], pa.int16()), "user": [7, 8, 7]}
    )
    pq.write_table(events, tmp_path / "events.parquet")
    with local_pipeline() as p:
        _ = (
            p
            | bs.ReadTables(tmp_path / "events.parquet")
            | bs.WindowInto(beam.window.FixedWindows(86400), timestamp="day")
            | bs.GroupBy("day", "shop").aggregate_field("user", bs.SketchFn(bs.HyperLogLog()), "s")
            | bs.WriteTables(tmp_path / "t", ["day", "shop"])
        )
    back = pa.concat_tables(tables(tmp_path / "t"))
    assert back.select(["day", "shop"]) == events.select(["day", "shop"])[1:]
    assert [bs.from_bytes(each).n for each in back["s"].to_pylist()] == [2, 1]
    assert by_others(tmp_path / "t")[0] == in_order(back.to_pylist())


def test_batches_that_suggest_different_types_get_one(tmp_path):
    bundles = [
        [{"k": 1, "x": None, "d": Decimal("1.5"), "l": []}],
        [{"k": 2, "x": 1, "d": Decimal("100.25"), "l": [1]}],
        [{"k": 3, "x": 2.5, "l": None, "more": "a"}],
    ]
    Job(tmp_path, ["k"]).run(*bundles)
    absent = dict.fromkeys(["d", "more"])
    expected = [absent | rows[0] for rows in bundles]
    for rows in stored_rows(tmp_path), *by_others(tmp_path):
        assert sorted(rows, key=lambda row: row["k"]) == expected


def test_a_partition_value_has_one_spelling(tmp_path):
    Job(tmp_path, ["k"]).run([{"k": Decimal("1.5"), "n": 1}], [{"k": Decimal("1.50"), "n": 2}])
    write([{"k": Decimal("2.25"), "n": 3}], tmp_path, ["k"])
    write([{"k": Decimal("1.5"), "n": 4}], tmp_path, ["k"], "replace")
    assert sorted(os.listdir(tmp_path)) == ["k=1.50", "k=2.25"]
    assert [row["n"] for row in stored_rows(tmp_path)] == [4, 3]


def test_untyped_rows_take_the_stored_types(tmp_path):
    types = pa.schema({"k": pa.int16(), "x": pa.float32(), "s": pa.string()})
    write([pa.table({"k": [1], "x": [0.5], "s": ["a"]}, types)], tmp_path, ["k"])
    write([{"s": None, "x": 2, "k": 2}], tmp_path, ["k"], "append")
    first, second = (pq.read_schema(tmp_path / name) for name in all_files(tmp_path))
    assert first.equals(second, check_metadata=True)
    assert stored_rows(tmp_path)[1] == {"k": 2, "x": 2.0, "s": None}
    with pytest.raises(ValueError, match=r"'x' is float .* rounded"):
        write([{"s": None, "x": 0.1, "k": 3}], tmp_path, ["k"], "append")


@pytest.mark.parametrize(
    "bundles, options, words",
    [
        ([[{"k": 1, "x": 1}], [{"k": 2, "x": "a"}]], {}, "no one type holds both"),
        ([[{"k": 1, "x": b"a"}], [{"k": 2, "x": "a"}]], {}, "'x' is binary"),
        ([[{"k": 1, "x": 2**53 + 1}], [{"k": 2, "x": 0.5}]], {}, "'x' is double"),
        ([[{"k": 1, "x": 1}, {"k": 1, "x": "a"}]], {}, "'x' fit no column"),
        ([[{"j": 1, "x": 1}]], {}, "no field 'k'"),
        ([[{"k": 1}]], {}, "leaves none"),
        ([[{"k": 1, "K": 1}]], {}, "for one"),
        ([[{"k": b"a", "x": 1}]], {}, "cannot partition by 'k'"),
        ([[{"k": "ø" * 50, "x": 1}]], {}, "too long"),
        ([[(1, 2)]], {}, "named fields"),
        ([[{"k": 1, "x": b"a"}]], {"format": "csv"}, "CSV cannot hold"),
        ([[{"k": 1, "x": [1]}]], {"format": "csv"}, "CSV cannot hold"),
        ([], {"format": "orc"}, "format must be"),
        ([], {"existing": "overwrite"}, "existing must be"),
        ([], {"flags": ["--streaming"]}, 'existing="append"'),
    ],
)
def test_bad_input_is_explained_and_leaves_nothing(bundles, options, words, tmp_path):
    with pytest.raises((ValueError, TypeError), match=words):
        Job(tmp_path, ["k"], **options).run(*bundles)
    assert all_files(tmp_path) == []


def test_csv(tmp_path):
    first = [{"k": "a", "text": 'say "hi",\nthen go', "n": 1}, {"k": "a", "text": "=1+1", "n": 2}]
    Job(tmp_path, ["k"], format="csv").run(first, [{"k": "b", "n": 3}])
    write([{"n": 4, "text": "x", "k": "b"}], tmp_path, ["k"], "append", "csv")
    expected = [*first, {"k": "b", "text": None, "n": 3}, {"k": "b", "text": "x", "n": 4}]
    theirs = duckdb.sql(f"from '{tmp_path}/**/*.csv'").to_arrow_table().to_pylist()
    assert stored_rows(tmp_path) == in_order(theirs) == expected
    with pytest.raises(ValueError, match="another schema"):
        write([{"k": "c", "other": 1}], tmp_path, ["k"], "append", "csv")


def test_only_the_partitions_written_and_only_their_data_are_replaced(tmp_path):
    folder = tmp_path / "t[1]"
    write([{"d": 1, "n": 1}, {"d": 10, "n": 2}], folder, ["d"])
    (folder / "d=01").mkdir()
    pq.write_table(pa.table({"n": [3]}), folder / "d=01/*")
    kept = [folder / "d=1" / name for name in ("README.md", "notes", "_SUCCESS", ".a.parquet")]
    kept += [folder / "d=01/_SUCCESS"]
    for path in kept:
        path.write_text("some words\nmore\n")
    kept += (folder / "d=10").iterdir()
    write([{"d": 1, "n": 4}], folder, ["d"], "replace")
    assert stored_rows(folder) == [{"d": 1, "n": 4}, {"d": 10, "n": 2}]
    assert all(path.exists() for path in kept)


def test_empty_input_removes_nothing(tmp_path):
    write([{"n": 1}], tmp_path)
    assert through([pa.table({"n": [1]})[:0]], bs.WriteTables(tmp_path, existing="replace")) == []
    assert stored_rows(tmp_path) == [{"n": 1}]


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "element, options, words",
    [
        ({"d": 1, "n": 5}, (["d"], "error"), "there already"),
        ({"d": 1, "m": 5}, (["d"], "append"), "another schema"),
        ({"d": 1, "m": 5}, (["d"], "replace"), "another schema"),
        (pa.table({"d": [3], "n": [5.0]}), (["d"], "append"), "'n' is int64"),
        ({"d": 1, "n": "a"}, (["d"], "replace"), "'n' is int64"),
        ({"d": 1, "n": 5}, (["n"], "replace"), "not laid out by"),
        ({"d": 1, "n": 5}, ([], "replace"), "not laid out by"),
        ({"d": 1, "n": 5}, (["d"], "replace", "csv"), "holds parquet data"),
    ],
)
def test_a_refused_write_changes_nothing(element, options, words, tmp_path):
    write([{"d": 1, "n": 1}, {"d": 2, "n": 2}], tmp_path, ["d"])
    before = all_files(tmp_path)
    with pytest.raises(ValueError, match=words):
        write([element], tmp_path, *options)
    assert all_files(tmp_path) == before


@pytest.mark.parametrize(
    "by, existing, words",
    [
        ("shop", "append", "'price' is string"),
        ("shop", "replace", "'price' is string"),
        ("town", "append", "no field 'town'"),
    ],
)
def test_known_types_are_checked_as_the_graph_is_built(by, existing, words, tmp_path):
    write([{"shop": 1, "price": "free"}], tmp_path, ["shop"])
    sales = source(local_pipeline(), []) | beam.Map(lambda each: each).with_output_types(Sale)
    with pytest.raises(ValueError, match=words):
        sales | bs.WriteTables(tmp_path, by, existing)


@pytest.mark.parametrize("link", ["d=1", "_beam_sketches"])
def test_a_link_is_not_followed(link, tmp_path):
    write([{"n": 1}], tmp_path / "elsewhere")
    (tmp_path / "t").mkdir()
    (tmp_path / "t" / link).symlink_to(tmp_path / "elsewhere")
    before = all_files(tmp_path)
    with pytest.raises(ValueError, match="symbolic link"):
        write([{"d": 1, "n": 2}], tmp_path / "t", ["d"], "replace")
    assert all_files(tmp_path) == before


def test_large_partitions_are_cut_into_files(tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "MAX_HELD_BYTES", 2000)
    monkeypatch.setattr(staging, "OWN_FILE_BYTES", 1000)
    table = pa.table({"k": [n % 10 == 0 for n in range(3000)], "n": range(3000)})
    write([table[at : at + 300] for at in range(0, 3000, 300)], tmp_path, ["k"])
    assert stored_rows(tmp_path) == in_order(table.to_pylist())
    assert len(os.listdir(tmp_path / "k=false")) == 10 > len(os.listdir(tmp_path / "k=true")) > 1


@pytest.mark.slow
def test_ten_thousand_partitions_need_few_open_files(tmp_path):
    resource = pytest.importorskip("resource")
    table = pa.table({"k": [n % 10_000 for n in range(20_000)], "n": range(20_000)})
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 32, limits[1]))
    try:
        assert len(Job(tmp_path, ["k"]).run([table[:10_000]], [table[10_000:]])) == 10_000
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert [row["n"] for row in read(tmp_path / "k=9999")] == [9_999, 19_999]
