"""Values that change form in a GroupBy, and slips that would give wrong answers."""

import csv
import datetime as dt
import pickle
import subprocess
import sys
import textwrap
from decimal import Decimal
from typing import NamedTuple
from zoneinfo import ZoneInfo

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.transforms.combiners import CountCombineFn, MeanCombineFn

import beam_sketches as bs
from tests import steps
from tests.runners.marks import unless_old_beam
from tests.running import local_pipeline, run, source, through
from tests.sketches.registry import filled

EITHER_SHUFFLE = pytest.mark.parametrize("flags", [[], ["--streaming"]], ids=["batch", "stream"])


def by_k(fn, field="v", **options):
    return bs.GroupBy("k").aggregate_field(field, fn, "x", **options)


def answers(elements, grouped, flags=()):
    before, shuffle, after = steps.around_the_shuffle(grouped, flags)
    return steps.answers(steps.outputs(before, elements), shuffle, after)


def to_parquet(elements, grouped, folder, *schema):
    with local_pipeline() as p:
        _ = source(p, elements) | grouped | beam.io.WriteToParquet(str(folder / "part"), *schema)
    return pq.read_table(folder)


def test_real_weights_survive_a_shuffle():
    rows = [{"k": 0, "v": "a", "w": 3.75}, {"k": 0, "v": "b", "w": 0.5}]
    (row,) = through(rows, by_k(bs.MisraGriesFn(2), weight="w") | beam.Reshuffle())
    assert [each.count for each in row.x] == [3.75, 0.5]


class Whole(NamedTuple):
    k: int
    x: int


def test_a_declared_type_never_cuts_a_value(tmp_path):
    rows, cut = [{"k": 0, "v": 3.75}], "'x' do not fit a column of int64"
    with pytest.raises(Exception, match=cut):
        to_parquet(rows, by_k(sum).with_output_types(Whole), tmp_path)
    with pytest.raises(Exception, match=cut):
        to_parquet(rows, by_k(sum), tmp_path, pa.schema({"k": pa.int64(), "x": pa.int64()}))
    with pytest.raises(ValueError, match=cut):
        by_k(sum).with_output_types(Whole).run(rows)


class Priced(NamedTuple):
    k: dt.datetime
    x: Decimal


def test_declared_times_and_decimals_reach_parquet(tmp_path):
    rows = [{"k": dt.datetime(2024, 1, n), "v": Decimal(10) ** -n} for n in (1, 2, 3)]
    table = to_parquet(rows, by_k(sum).with_output_types(Priced), tmp_path).sort_by("k")
    assert table.to_pylist() == [{"k": row["k"], "x": row["v"]} for row in rows]


@EITHER_SHUFFLE
def test_a_lone_truth_sums_to_one(flags):
    assert repr(answers([beam.Row(k=0, v=True)], by_k(sum), flags)) == "[Result(k=0, x=1)]"


@EITHER_SHUFFLE
@pytest.mark.parametrize(
    "values, arrow_type, fn, answer",
    [
        ([1001, 1002], pa.timestamp("ns"), max, 1002),
        ([400, 500], pa.duration("ns"), sum, 900),
        ([1, 2**63], pa.uint64(), max, 2**63),
    ],
)
def test_untyped_tables_keep_their_digits(flags, values, arrow_type, fn, answer):
    table = pa.table({"k": pa.array([2**63] * 2, pa.uint64()), "v": pa.array(values, arrow_type)})
    grouped = by_k(fn).aggregate_field("k", bs.KLLFn([1]), ["most"]).as_tables()
    expected = {"k": table["k"][:1], "x": pa.array([answer], arrow_type), "most": table["k"][:1]}
    assert answers([table], grouped, flags) == [pa.table(expected)]


def test_with_no_key_the_type_still_comes_from_the_input():
    table = pa.table({"v": pa.array([None], pa.int16())})
    assert answers([table], bs.GroupBy().aggregate_field("v", max, "v").as_tables()) == [table]


def test_a_date_and_a_datetime_make_no_column():
    rows = [{"k": dt.date(2020, 1, 1), "v": 1}, {"k": dt.datetime(2020, 1, 1, 5), "v": 1}]
    with pytest.raises(Exception, match=r"'k' do not fit.*date and datetime"):
        answers(rows, by_k(sum).as_tables())


def test_the_mean_of_whole_seconds():
    table = pa.table({"k": [0, 0], "v": pa.array([1, 2], pa.duration("s"))})
    assert by_k(MeanCombineFn()).run(table)["x"].to_pylist() == [dt.timedelta(seconds=1.5)]


def test_csv_keeps_large_keys_beside_null(tmp_path):
    pq.write_table(pa.table({"k": [2**53 + 1, None], "v": [1, None]}), tmp_path / "in.parquet")
    with local_pipeline() as p:
        grouped = by_k(sum).with_options(partitions=1)
        _ = p | bs.ReadTables(tmp_path) | grouped | beam.io.WriteToCsv(str(tmp_path / "out"))
    lines = [row for f in tmp_path.glob("out*") for row in csv.reader(f.read_text().splitlines())]
    assert sorted(lines) == [["", ""], [str(2**53 + 1), "1"], ["k", "x"]]


AUTUMN = [dt.datetime(2024, 10, 27, 2, tzinfo=ZoneInfo("Europe/Oslo"), fold=f) for f in (0, 1)]


@EITHER_SHUFFLE
@pytest.mark.parametrize(
    "keys, sizes",
    [
        (AUTUMN, [1, 1]),
        ([(0, each) for each in AUTUMN], [1, 1]),
        ([[1], [1.0], [True], [np.int8(1)], [1.5]], [1, 4]),
        ([{"a": 1, "b": [2.0]}, {"b": [2], "a": 1.0}, {"a": 2}], [1, 2]),
        ([Decimal("NaN"), None, float("nan"), Decimal(1), 1], [2, 3]),
    ],
    ids=["repeated hour", "in a tuple", "lists", "dicts", "missing"],
)
def test_which_keys_are_one(flags, keys, sizes):
    rows = answers([{"k": key} for key in keys], by_k(CountCombineFn(), "k"), flags)
    assert sorted(row.x for row in rows) == sizes and rows[0].k != rows[1].k


def test_a_decimal_nan_is_missing():
    rows = [{"k": 0, "v": Decimal(each)} for each in ("NaN", "1.5", "sNaN")]
    assert by_k(sum).aggregate_field("v", max, "most").run(rows).to_pylist() == [
        {"k": 0, "x": Decimal("1.5"), "most": Decimal("1.5")}
    ]


@pytest.mark.parametrize("make", [bs.KLL, bs.GreenwaldKhanna])
def test_text_that_ends_in_a_zero(make, backend):
    sketch = bs.from_bytes(filled(make, ["a\0", "a", "a\0\0"]).to_bytes())
    assert sketch.quantiles([0, 0.5, 1]) == ["a", "a\0", "a\0\0"]


@pytest.mark.parametrize("fn", [bs.KLLFn, bs.DDSketchFn])
def test_an_exact_rank_is_exact(fn):
    shares = [n / 100 for n in range(2, 99)]
    rows = [{"k": 0, "v": n, "w": 3} for n in range(1, 101)]
    for options in {}, {"weight": "w"}:
        assert by_k(fn(shares), **options).run(rows)["x"].to_pylist() == [list(range(2, 99))]
    assert filled(type(fn().template), range(1, 101)).quantiles(shares) == list(range(2, 99))


def test_dicts_count_as_the_rows_of_a_struct_do():
    dicts = [{"a": 1, "b": "x"}, {"b": "x", "a": 1.0}, {"a": 1}, {"a": 1, "b": None}, {"b": "x"}]
    rows, distinct = [{"k": 0, "v": each} for each in dicts], by_k(bs.HyperLogLogFn())
    assert (
        distinct.run(rows)
        == distinct.run(pa.Table.from_pylist(rows))
        == pa.table({"k": [0], "x": [3]})
    )


def test_a_sum_is_whole_or_an_error_that_names_it(tmp_path):
    huge = pa.table({"k": [0] * 7, "v": pa.array([9 * 10**75] * 7, pa.decimal256(76))})
    assert answers([huge], by_k(sum)) == [(0, 63 * 10**75)]
    with pytest.raises(ValueError, match="'x' do not fit"):
        by_k(sum).run(huge)
    pq.write_table(pa.table({"k": [0, 0], "v": [2**62] * 2}), tmp_path / "t.parquet")
    with pytest.raises(Exception, match="'x' does not fit in 64 bits"):
        run(lambda p: p | bs.ReadTables(tmp_path) | by_k(sum))


@pytest.mark.parametrize("make", [bs.HyperLogLog, bs.FlajoletMartin, bs.Theta, bs.BigQueryHLL])
def test_no_more_distinct_items_than_items(make):
    reached = 0
    for start in range(0, 400_000, 40_000):
        sketch = pickle.loads(pickle.dumps(filled(make, np.arange(start, start + 40_000))))
        assert max(sketch.estimate(), *sketch.bounds()) <= 40_000
        stored = bs.from_bytes(sketch.to_bytes())
        assert (stored.estimate(), stored.bounds()[0]) == (sketch.estimate(), sketch.bounds()[0])
        reached += sketch.estimate() == 40_000
    assert reached


@pytest.mark.parametrize("make", [bs.HyperLogLog, bs.Theta])
def test_an_imported_sketchs_n_limits_no_bound(make):
    halves = [filled(make, np.arange(start, start + 40_000)) for start in (0, 40_000)]
    merged, other = (bs.from_datasketches(bs.to_datasketches(each)) for each in halves)
    merged.merge(other)
    for sketch in merged, pickle.loads(pickle.dumps(merged)), bs.from_bytes(merged.to_bytes()):
        assert sketch.bounds()[1] > 1.005 * sketch.estimate()


@EITHER_SHUFFLE
def test_stored_sketches_taken_as_items(flags, caplog):
    rows = [{"k": 0, "v": bs.HyperLogLog().to_bytes()}]
    answers(rows, by_k(bs.HyperLogLogFn(), stored=True), flags)
    assert not caplog.records
    answers(rows, by_k(bs.HyperLogLogFn()), flags)
    assert "stored=True" in caplog.text


@pytest.mark.parametrize("function", [np.std, len, np.mean, np.median, np.sum, any, np.max])
def test_a_function_that_cannot_take_its_own_results(function, caplog):
    by_k(function).run([{"k": 0, "v": n} for n in range(1, 101)])
    assert ("StdDevFn" in caplog.text) == (function not in (np.sum, any, np.max))


def test_beams_windows_on_tables(tmp_path, caplog):
    pq.write_table(pa.table({"k": [0], "v": [1]}), tmp_path / "t.parquet")
    hourly = beam.WindowInto(beam.window.FixedWindows(3600))
    run(lambda p: p | bs.ReadTables(tmp_path) | hourly | by_k(sum))
    assert "bs.WindowInto" in caplog.text


def test_a_subclass_is_said_to_be_slow(caplog):
    by_k(type("Mine", (bs.HyperLogLogFn,), {"__module__": __name__})())
    assert "Mine is your own subclass" in caplog.text


def test_a_misspelt_keyword():
    with pytest.raises(TypeError, match=r"CountDistinct.PerKey has no option colum=.*column="):
        bs.CountDistinct.PerKey(colum="b")
    with pytest.raises(TypeError, match=r"Quantiles.Globally has no.*relative_error="):
        bs.Quantiles.Globally(relative_eror=0.1)
    for reader in bs.ReadTables, bs.ReadBaskets:
        with pytest.raises(TypeError, match=rf"{reader.__name__} has no option.*delimiter="):
            reader("absent.csv", delimeter=";")


class Sale(NamedTuple):
    k: int
    price: int

    @property
    def twice(self):
        return 2 * self.price


def test_what_beams_group_by_takes():
    grouped = bs.GroupBy("k").force_tuple_keys().aggregate_field("twice", sum, "x")
    assert run(lambda p: p | beam.Create([Sale(0, 4)]).with_output_types(Sale) | grouped) == [
        (0, 8)
    ]
    with pytest.raises(ValueError, match=r"use beam\.GroupBy"):
        source(local_pipeline(), []) | bs.GroupBy("k")


FROM_MAIN = """
    import collections, dataclasses, sys
    from typing import NamedTuple
    import apache_beam as beam
    import beam_sketches as bs

    class Shop(NamedTuple):
        name: str

    class Coded(NamedTuple):
        name: str

    @dataclasses.dataclass(frozen=True)
    class Frozen:
        name: str

    Untyped = collections.namedtuple("Untyped", "name")

    def save(pair, to):
        print(pair[0].name, pair[1], file=open(to, "w"))

    beam.coders.registry.register_coder(Coded, beam.coders.RowCoder)
    flags = ["--direct_num_workers=2", "--direct_running_mode=multi_processing"]
    with beam.Pipeline("FnApiRunner", beam.options.pipeline_options.PipelineOptions(flags)) as p:
        numbers = p | beam.Create([1, 2])
        coded = beam.Map(lambda n: (Coded("a"), Coded(str(n))))
        makers = {
            "Shop": beam.Map(lambda n: (Shop("a"), n)),
            "Untyped": beam.Map(lambda n: (Untyped("a"), n)),
            "Frozen": beam.Map(lambda n: (Frozen("a"), n)),
            "Coded": coded.with_output_types(tuple[Coded, Coded]),
        }
        for name in sys.argv[1:]:
            pairs = numbers | name >> makers[name]
            for way in "partitions", "keys":
                counts = pairs | name + way >> bs.CountDistinct.PerKey(shuffle=way)
                counts | f"Save {name} {way}" >> beam.Map(save, name + way)
"""


NO_DATACLASS_KEYS = unless_old_beam("even GroupByKey fails on a dataclass from __main__")


@pytest.mark.runners
@pytest.mark.parametrize(
    "classes", [["Shop", "Untyped", "Coded"], pytest.param(["Frozen"], marks=NO_DATACLASS_KEYS)]
)
def test_a_key_class_from_main_on_fresh_workers(classes, tmp_path):
    program = textwrap.dedent(FROM_MAIN)
    subprocess.run([sys.executable, "-c", program, *classes], cwd=tmp_path, check=True)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["a 2\n"] * 2 * len(classes)


def test_a_key_class_from_main_may_hold_what_beams_key_coder_refuses(monkeypatch):
    day = NamedTuple("Day", [("day", dt.date), ("n", int)])  # noqa: UP014
    day.__module__ = "__main__"
    monkeypatch.setattr(sys.modules["__main__"], "Day", day, raising=False)
    key = day(dt.date(2024, 1, 1), np.int64(1))
    pairs = beam.Map(lambda n: (key, n)).with_output_types(tuple[day, int])
    assert through([1, 2], pairs | bs.CountDistinct.PerKey()) == [(key, 2)]
