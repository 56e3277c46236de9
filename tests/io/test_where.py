"""ReadTables(where=) gives what filtering in memory gives, and reads less."""

import json
import operator
import random
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import partial
from math import inf, nan

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from pyarrow import csv, feather, orc

import beam_sketches as bs
from beam_sketches.beam_support import element_types
from beam_sketches.io import worker_plan
from beam_sketches.io.typed import parquet_pages, readers
from tests.running import counters_of, local_pipeline, run

x, y, d = map(pc.field, "xyd")


def tables(path, columns=None, **options):
    """What ReadTables does, without the cost of a pipeline."""
    transform = bs.ReadTables(str(path), columns, **options)
    reader = transform._reader
    parts = reader.worth_opening(transform._plan.parts)
    seen = {each for part in parts if reader.needs_survey for each in reader.survey(part)}
    return [table for part in parts for table in reader.tables(part, seen)]


def rows(path, columns=None, **options):
    return [row for table in tables(path, columns, **options) for row in table.to_pylist()]


def write(path, table, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(table), path, **options)
    return path


@pytest.fixture
def groups_read(monkeypatch):
    groups, read = [], readers.tables

    def noting(file, run, *others):
        groups.extend(run)
        return read(file, run, *others)

    monkeypatch.setattr(readers, "tables", noting)
    return groups


@pytest.mark.parametrize(
    "values, where, count",
    [
        ([8, nan, 8], x != 8, 1),
        ([8, nan, 8], x.is_nan(), 1),
        ([8, nan, 8], ~(x <= 9), 1),
        ([8, nan, 8], x.is_null(nan_is_null=True), 1),
        ([8, nan, 8], x.isin([nan]), 1),
        ([1.0, 2.0], ~(x < nan), 2),
        ([1.0, 2.0], ~(x < pc.sqrt(pc.scalar(-1.0))), 2),
        ([1.0, 2.0], ~(x < y), 2),
        ([0.1], x.cast(pa.float32()) == pa.scalar(0.1, pa.float32()), 1),
        (pa.array([0.1], pa.float32()), x.isin([0.1]), 1),
        ([date(2025, 1, 1)], x.isin([datetime(2025, 1, 1, 5)]), None),
        ([4, None, 6], x.is_null(), 1),
        (pa.array([1, 2**63 + 1], pa.uint64()), x > pa.scalar(2**63, pa.uint64()), 1),
    ],
)
@pytest.mark.parametrize("statistics", [True, False])
def test_statistics_lose_no_row(tmp_path, values, where, count, statistics):
    table = pa.table({"x": values, "y": [nan] * len(values)})
    path = write(tmp_path / "a.parquet", table, write_statistics=statistics)
    assert len(rows(path, where=where)) == (len(table.filter(where)) if count is None else count)


def test_a_folder_that_fails_half_of_an_or_is_read(tmp_path, groups_read):
    write(tmp_path / "d=1/a.parquet", {"x": [0]})
    write(tmp_path / "d=2/a.parquet", {"x": [9]})
    assert rows(tmp_path, where=(d == 7) | (x == 9)) == [{"x": 9, "d": 2}]
    assert len(groups_read) == 1


def test_the_types_come_from_files_that_are_left_out_too(tmp_path, groups_read):
    write(tmp_path / "d=1/a.parquet", {"x": pa.array([1], pa.int8())})
    write(tmp_path / "d=2/a.parquet", {"x": [2.5], "y": ["b"]})
    [table] = tables(tmp_path, where=d == 1)
    assert len(groups_read) == 1
    assert table == tables(tmp_path)[0] and table.schema.field("x").type == pa.float64()


def test_a_unit_of_time_is_settled_by_all_the_rows(tmp_path):
    for day, time in (1, datetime(2020, 1, 1)), (2, datetime(9999, 1, 1)):
        path = tmp_path / f"d={day}/a.parquet"
        write(path, {"x": [time]}, use_deprecated_int96_timestamps=True)
    for where in d == 1, x < datetime(2021, 1, 1):
        assert tables(tmp_path, where=where) == tables(tmp_path)[:1]


def write_json(table, path):
    path.write_text("\n".join(map(json.dumps, table.to_pylist())))


@pytest.mark.parametrize(
    "save", [pq.write_table, orc.write_table, feather.write_feather, csv.write_csv, write_json]
)
def test_every_format_with_fields_that_are_not_given(tmp_path, save):
    for day in 1, 2:
        (tmp_path / f"d={day}").mkdir()
        save(pa.table({"x": [1, None, 3], "y": ["a", "b", f"c{day}"]}), tmp_path / f"d={day}/a")
    assert rows(tmp_path, ["y"], where=(x > 1) & (d == 2)) == [{"y": "c2"}]
    assert sum(map(len, tables(tmp_path, [], where=x > 1))) == 2
    assert sum(map(len, tables(tmp_path, [], where=d == 1))) == 3
    assert len(rows(tmp_path, where=pc.scalar(True))) == 6
    assert tables(tmp_path, where=x > 3) == []
    with pytest.raises(ValueError, match=r"no (column|field) 'z'"):
        tables(tmp_path, where=pc.field("z") > 1)
    with pytest.raises(TypeError, match="where= must be true or false"):
        tables(tmp_path, ["y"], where=x + 1)


def test_a_json_row_may_overrule_its_folder(tmp_path):
    (tmp_path / "d=1").mkdir()
    (tmp_path / "d=1/a.jsonl").write_text('{"x": 1}\n{"x": 2, "d": 5}\n')
    assert rows(tmp_path, where=d == 5) == [{"x": 2, "d": 5}]


@pytest.mark.parametrize("member", [pc.field("s.a"), pc.field("s", "a")])
def test_members_of_structs(tmp_path, member):
    path = write(tmp_path / "a.parquet", {"s": [{"a": 1}, None, {"a": 3}], "y": [4, 5, 6]})
    assert rows(path, where=member > 1) == [{"s": {"a": 3}, "y": 6}]
    assert rows(path, ["y"], where=member.is_null()) == [{"y": 5}]
    assert rows(path, ["s.a"], where=member < 3) == [{"s.a": 1}]


def test_views_of_text(tmp_path):
    table = pa.table({"x": [1, 2], "y": pa.array(["a", "b"], pa.string_view())})
    feather.write_feather(table, tmp_path / "a.arrow")
    assert tables(tmp_path, where=y == "b") == [table.slice(1)]


def test_names_that_differ_in_case(tmp_path):
    path = write(tmp_path / "a.parquet", {"t": [1, 2], "T": [2, 1], "Day": [7, 8]})
    assert rows(path, ["t"], where=pc.field("T") == 1) == [{"t": 2}]
    assert rows(path, ["day"], where=pc.field("Day") == 7) == [{"day": 7}]


@pytest.mark.parametrize(
    "where, error, text",
    [
        (y > 1, ValueError, "no column 'y'"),
        (x + 1, TypeError, "must be true or false"),
        (x == "a", TypeError, "cannot work out"),
        ("x > 1", TypeError, "must be an Arrow expression"),
    ],
)
def test_a_bad_condition_fails_as_the_graph_is_built(tmp_path, where, error, text):
    with pytest.raises(error, match=text):
        bs.ReadTables(write(tmp_path / "a.parquet", {"x": [1]}), where=where)


def test_damaged_statistics_are_passed_over(tmp_path):
    path = write(tmp_path / "a.parquet", {"x": [0x0102030405060708]})
    data, value = path.read_bytes(), (0x0102030405060708).to_bytes(8, "little")
    size = int.from_bytes(data[-8:-4], "little")
    footer = data[-8 - size : -8].replace(b"\x08" + value, b"\x01\x00")
    assert len(footer) < size
    path.write_bytes(data[: -8 - size] + footer + len(footer).to_bytes(4, "little") + b"PAR1")
    read = bs.ReadTables(path, where=x > 5)
    assert len(read._reader.worth_opening(read._plan.parts)) == 1


@pytest.mark.skipif(bs.backend() != "compiled", reason="Arrow reads the pages otherwise")
@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_pages_are_skipped_where_no_row_passes(tmp_path, monkeypatch, version):
    numbers = np.arange(600_000)
    words = pa.array(numbers % 7, mask=numbers % 11 == 0).cast(pa.string())
    table = pa.table({"x": numbers, "y": words, "z": numbers / 2, "b": numbers % 3 == 0})
    path = write(tmp_path / "a.parquet", table, data_page_size=9999, data_page_version=version)
    decoded, page = [], parquet_pages.ColumnChunk._page
    monkeypatch.setattr(
        parquet_pages.ColumnChunk, "_page", lambda *given: decoded.append(given[3]) or page(*given)
    )
    where = ((x > 140_000) & (x < 140_900)) | (x > 599_000)
    assert pa.concat_tables(tables(path, where=where)) == table.filter(where)
    assert len(table) < sum(decoded) < 2 * len(table)  # of three columns
    where = y == "3"
    coded = pa.concat_tables(tables(path, where=where, categories=["y"]))
    assert coded.cast(table.schema) == table.filter(where)


@pytest.mark.lengthy
@pytest.mark.parametrize("are_many", [False, True])
def test_in_a_pipeline(tmp_path, monkeypatch, groups_read, are_many):
    monkeypatch.setattr(worker_plan, "_MOST_LOCAL", 9 if are_many else 10)
    for day in range(10):
        write(
            tmp_path / f"d={day}/a.parquet", {"x": [1, 2, 3, 4], "y": [day] * 4}, row_group_size=2
        )
    read = partial(bs.ReadTables, tmp_path, ["y"], where=(d == 5) & (x > 3))
    contents = element_types.contents_of(local_pipeline() | read())
    assert contents.schema.names == ["y"] and contents.is_from_a_few_files == are_many
    assert counters_of(lambda p: p | read()) == {"rows_read": 1, "rows_skipped": 1}
    assert groups_read == [1]
    assert run(lambda p: p | bs.ReadTables(tmp_path, where=d == 77) | beam.Map(len)) == []


TIMES = [datetime(2025, 1, 1) + timedelta(hours=9 * n) for n in range(-2, 5)]
FLOATS = [-inf, -1.5, -0.0, 0.0, 0.1, 2.0, 3.0, inf, nan]
WORDS = ["", "a", "ab", "b" * 5000, "z", "é", "\U0010ffff!"]
VALUES = {
    pa.int8(): [-128, -1, 0, 1, 2, 3, 127],
    pa.int64(): [-(2**40), -1, 0, 1, 2, 3, 2**24 + 1],
    pa.uint32(): [0, 1, 2, 2**31, 2**32 - 1],
    pa.float32(): FLOATS,
    pa.float64(): FLOATS,
    pa.decimal128(5, 1): [Decimal(n) / 2 for n in range(-3, 4)],
    pa.bool_(): [False, True],
    pa.string(): WORDS,
    pa.dictionary(pa.int32(), pa.string()): WORDS,
    pa.date32(): sorted({time.date() for time in TIMES}),
    pa.timestamp("s"): TIMES,
    pa.timestamp("ns"): TIMES,
}
COMPARISONS = [getattr(operator, name) for name in ("lt", "le", "eq", "eq", "ne", "ge", "gt")]


def random_files(rng, folder):
    """Gives each field's possible values."""
    types = {name: rng.choice(list(VALUES)) for name in "xy"}
    for number in range(rng.randint(1, 4)):
        size, table = rng.randint(1, 12), {}
        for name, own in types.items():
            if own == pa.int64() and rng.random() < 0.3:
                own = rng.choice([pa.int8(), pa.float64()])
            places = sorted(rng.choices(range(len(VALUES[own])), k=size))
            values = [VALUES[own][place] for place in places]
            for _ in range(rng.choice([0, 0, 1, 4])):
                values[rng.randrange(size)] = rng.choice([None, VALUES[own][-1]])
            if name == "x" or not number or rng.random() < 0.8:
                table[name] = pa.array(values, own)
        day = rng.choice([1, 2, 3, "__HIVE_DEFAULT_PARTITION__"]) if number else 1
        options = {"row_group_size": rng.randint(1, 5), "write_statistics": rng.random() < 0.85}
        write(folder / f"d={day}/{number}.parquet", table, **options)
    return {name: VALUES[own] for name, own in types.items()} | {"d": [0, 1, 2, 3]}


def random_condition(rng, values, depth=2):
    if depth and rng.random() < 0.6:
        one, other = (random_condition(rng, values, depth - 1) for _ in range(2))
        return rng.choice([one & other, one & other, one | other, ~one, one.is_null()])
    name, compare = rng.choice(list(values)), rng.choice(COMPARISONS)
    field, value = pc.field(name), rng.choice(values[name])
    cast = field.cast(rng.choice(["float32", "int8", "int64", "date32", "string"]), safe=False)
    return rng.choice(
        [
            *[compare(field, value)] * 6,
            compare(field, rng.choice([*FLOATS, None])),
            compare(field, pc.field(rng.choice(list(values)))),
            compare(field * 2 - d, value),
            compare(cast, value),
            field.isin([value, rng.choice([*values[name], None])]),
            field.is_null(nan_is_null=rng.random() < 0.5),
            field.is_valid(),
            field.is_nan(),
        ]
    )


def comparable(found):
    """Text tells NaN from null, and -0.0 from 0.0."""
    return {str(t.schema) for t in found}, [repr(row) for t in found for row in t.to_pylist()]


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "seeds", [range(12), pytest.param(range(12, 200), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_pruning_equals_filtering_in_memory(tmp_path, groups_read, seeds):
    trials = pruned = 0
    for seed in seeds:
        rng, folder = random.Random(seed), tmp_path / str(seed)
        values = random_files(rng, folder)
        shown = rng.choice([None, ["y", "x"], ["d"]])
        groups_read.clear()
        whole = tables(folder)
        groups, given = len(groups_read), tables(folder, shown)
        for _ in range(20):
            where = random_condition(rng, values)
            try:
                mask = truths_in_memory(pa.concat_tables(whole), where)
            except pa.ArrowException:  # the types do not suit it, or a value overflows
                continue
            expected = [pa.concat_tables(given).filter(mask)] if mask.any() else []
            groups_read.clear()
            found = tables(folder, shown, where=where)
            assert comparable(found) == comparable(expected), (seed, where)
            trials, pruned = trials + 1, pruned + (0 < len(groups_read) < groups)
    assert trials > 10 * len(seeds) and pruned > trials / 5


def truths_in_memory(table, where):
    plain = [getattr(field.type, "value_type", field.type) for field in table.schema]
    numbered = table.cast(pa.schema(zip(table.column_names, plain, strict=True)))
    numbered = numbered.append_column("row", pa.array(range(len(table))))
    return np.isin(np.arange(len(table)), numbered.filter(where)["row"])
