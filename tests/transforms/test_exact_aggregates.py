"""The exact aggregates against exact arithmetic, however the rows are split and merged."""

import datetime as dt
import math
import statistics
import uuid
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from random import Random
from zoneinfo import ZoneInfo

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.transforms.combiners import MeanCombineFn

import beam_sketches as bs
from tests import steps
from tests.running import through

NUMBERS = {
    "floats": lambda r: r.gauss(0, 1) * 10.0 ** r.choice([-3, 0, 12]),
    "floats far from zero": lambda r: 1e15 + r.randrange(100) / 8,
    "ints": lambda r: r.randrange(-(2**40), 2**40),
    "ints beyond a float": lambda r: 2**55 + r.randrange(100),
    "decimals": lambda r: Decimal(10**20 + r.randrange(999)) / 100,
}


def every_way(rows, grouped, random=None):
    """The answers in one piece, and in shards of tables or of records through each shuffle."""
    random, table = (
        random or Random(0),
        pa.Table.from_pylist(rows) if isinstance(rows, list) else rows,
    )
    yield grouped.run(table).to_pylist()
    for flags in [], ["--streaming"]:
        before, shuffle, after = steps.around_the_shuffle(grouped, flags)
        for as_records in False, True:
            cuts = sorted([0, len(table), *(random.randrange(len(table)) for _ in range(4))])
            shards = [table[start:end] for start, end in pairwise(cuts)]
            bundles = [each.to_pylist() if as_records else [each] for each in shards]
            sent = [pair for bundle in bundles for pair in steps.outputs(before, bundle)]
            random.shuffle(sent)
            yield [row._asdict() for row in steps.answers(sent, shuffle, after)]


def one_answer(values, fn, arrow_type=None):
    table = pa.table({"k": [0] * len(values), "v": pa.array(values, arrow_type)})
    answers = [
        rows[0]["x"] for rows in every_way(table, bs.GroupBy("k").aggregate_field("v", fn, "x"))
    ]
    assert all(each == answers[0] for each in answers), answers
    return answers[0]


@pytest.mark.lengthy
@pytest.mark.parametrize("kind", NUMBERS)
def test_any_split_and_merge(kind, backend):
    random = Random(kind)
    rows = [
        {"k": min(9, int(random.paretovariate(0.7))), "v": NUMBERS[kind](random) if n % 7 else None}
        for n in range(400)
    ]
    fns = {"total": sum, "mean": MeanCombineFn(), "least": min, "most": max}
    fns |= {"variance": bs.VarianceFn(), "spread": bs.StdDevFn(ddof=0)}
    grouped = bs.GroupBy("k")
    for name, fn in fns.items():
        grouped = grouped.aggregate_field("v", fn, name)
    for answers in every_way(rows, grouped, random):
        assert len(answers) == len({row["k"] for row in rows})
        for answer in answers:
            own = [row["v"] for row in rows if row["k"] == answer["k"] and row["v"] is not None]
            exact = list(map(Fraction, own))
            assert answer["total"] == (math.fsum(own) if "floats" in kind else sum(exact))
            assert (answer["least"], answer["most"]) == (min(own), max(own))
            assert answer["mean"] == pytest.approx(float(statistics.mean(exact)), rel=1e-15)
            assert answer["variance"] == pytest.approx(float(statistics.variance(exact)), rel=1e-12)
            assert answer["spread"] == pytest.approx(statistics.pstdev(exact), rel=1e-12)


@pytest.mark.lengthy
def test_float_sums_carry_their_error_and_do_not_overflow(backend):
    assert one_answer([1e16, 1, 1, 1, -1e16], sum) == 3
    assert one_answer([1e308, 1e308], MeanCombineFn()) == 1e308
    assert one_answer([1e308, 1e308, 0.5, -1e308, -1e308], sum) == 0.5
    assert one_answer([1e308, 1e308], sum) == one_answer([1, math.inf], sum) == math.inf


@pytest.mark.lengthy
def test_the_variance_of_large_numbers():
    values = [4e9 + 1, 4e9 + 2, 4e9 + 3]
    assert one_answer(values, bs.VarianceFn()) == one_answer(values, bs.StdDevFn()) == 1
    assert one_answer([5], bs.VarianceFn()) is None and one_answer([5], bs.VarianceFn(0)) == 0
    assert through([*values, None], beam.CombineGlobally(bs.VarianceFn())) == [1]
    with pytest.raises(TypeError, match="variance needs numbers"):
        one_answer(["a"], bs.VarianceFn())


@pytest.mark.parametrize(
    "pairs, most, least",
    [
        ([(1, "old"), (2, None)], (2, None), (1, "old")),
        ([(3.0, "z"), (math.nan, "x"), (2.0, "y")], (3.0, "z"), (2.0, "y")),
        ([(None, "z"), (1, "b"), (1, None), (1, "a")], (1, "b"), (1, None)),
        ([("b", math.nan), ("b", 0.5), ("a", 1.0), ("a", math.nan)], ("b", 0.5), ("a", None)),
        ([(None, "z"), (None, None)], (None, None), (None, None)),
    ],
)
def test_the_extremes_of_several_fields(pairs, most, least):
    grouped = (
        bs.GroupBy("k")
        .aggregate_field(["at", "page"], max, ["last_at", "last_page"])
        .aggregate_field(["at", "page"], min, ["first_at", "first_page"])
    )
    for (row,) in every_way([{"k": 0, "at": at, "page": page} for at, page in pairs], grouped):
        assert [each if each == each else None for each in row.values()] == [0, *most, *least]


def test_the_latest_page_of_many_users():
    random = Random(1)
    draw = {"k": range(200), "at": [None, *range(9)], "page": [None, *"abc"]}
    rows = [{name: random.choice(own) for name, own in draw.items()} for _ in range(3000)]
    ordered = sorted(
        (r for r in rows if r["at"] is not None), key=lambda r: (r["at"], r["page"] or "")
    )
    expected = {row["k"]: row for row in ordered}
    for answers in every_way(
        rows, bs.GroupBy("k").aggregate_field(["at", "page"], max, ["at", "page"])
    ):
        assert {row["k"]: row for row in answers} == expected


@pytest.mark.parametrize(
    "values, arrow_type",
    [
        ([-2.5, -0.5], pa.float32()),
        ([-128, 127], pa.int8()),
        ([1, 2**64 - 1], pa.uint64()),
        ([False, True], pa.bool_()),
        ([dt.timedelta(-1), dt.timedelta(1)], pa.duration("s")),
        ([dt.time(1), dt.time(2)], pa.time32("s")),
        ([b"a", b"b"], pa.binary(1)),
        ([Decimal("-1.5"), Decimal("0.5")], getattr(pa, "decimal32", pa.decimal128)(3, 1)),
        ([uuid.UUID(int=1).bytes, uuid.UUID(int=2**127).bytes], pa.uuid()),
    ],
    ids=str,
)
def test_extremes_keep_their_type(values, arrow_type):
    table = pa.table({"k": [0, 0, 0], "v": pa.array([None, *values], arrow_type)})
    for fn, row in (min, 1), (max, 2):
        assert bs.GroupBy("k").aggregate_field("v", fn, "v").run(table) == table.take([row])


def test_the_repeated_hour_is_in_order():
    oslo = ZoneInfo("Europe/Oslo")
    times = [dt.datetime(2024, 10, 27, 2, m, tzinfo=oslo, fold=f) for m, f in [(15, 1), (45, 0)]]
    least = bs.GroupBy().aggregate_field("at", min, "at").run([{"at": each} for each in times])
    assert least["at"][0].as_py().timestamp() == times[1].timestamp()
