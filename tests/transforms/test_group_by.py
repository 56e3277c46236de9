import datetime as dt
import pickle
from collections import Counter, defaultdict
from decimal import Decimal
from itertools import chain
from typing import NamedTuple

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.transforms.combiners import CountCombineFn, MeanCombineFn

import beam_sketches as bs
from tests.running import local_pipeline, run, run_all, source, through
from tests.sketches.registry import SKETCHES, filled, stream
from tests.steps import answers, around_the_shuffle, outputs
from tests.transforms import group_by_cases as cases


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(s, marks=pytest.mark.slow) for s in range(10, 45))]
)
def test_it_agrees_with_beam_and_with_exact_answers(seed):
    case = cases.random_case(seed)
    cases.check(case, run_all(lambda p: cases.build(case, p)))


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(s, marks=pytest.mark.slow) for s in range(4, 21))]
)
def test_it_agrees_with_exact_answers_when_some_keys_are_heavy(seed):
    """Some keys have thousands of rows in each of two bundles, and so have sketches to merge."""
    case = cases.random_case(seed, sizes=[3000, 3000, 20, 3000, 3000])
    case = case._replace(options={"partitions": 3})
    shards = [elements for _, elements in cases.timed_elements(case)]
    grouped, groups = cases.ours(case), defaultdict(list)
    for _, records in case.shards:
        for record in records:
            groups[cases.name_of(record, case)].append(record)
    before, shuffle, after = around_the_shuffle(grouped, ["--streaming"] * (seed % 4 == 3))
    bundles = chain(*shards[:2]), chain(*shards[2:])
    made = answers([each for bundle in bundles for each in outputs(before, bundle)], shuffle, after)
    if case.as_tables:
        rows = [row for table in made for row in table.to_pylist()]
    else:
        rows = [row._asdict() for row in made]
    assert sorted(cases.name_of(row, case) for row in rows) == sorted(groups)
    missed = sum(cases.check_exactly(row, groups[cases.name_of(row, case)]) for row in rows)
    assert missed <= 1 + len(rows) // 100


def test_a_long_bundle_that_never_fills_its_buffer():
    numbers = np.arange(700_000)
    keys = np.where(numbers % 1000, numbers % 3, 3 + numbers % 7)  # 3 heavy keys and 7 light
    grouped = (
        bs.GroupBy("k")
        .aggregate_field("v", CountCombineFn(), "rows")
        .aggregate_field("v", sum, "total")
        .aggregate_field("v", bs.SketchFn(bs.HyperLogLog(8)), "sketch")
    )
    before, shuffle, after = around_the_shuffle(grouped)
    batches = pa.table({"k": keys, "v": numbers}).to_batches(50_000)
    rows = answers(outputs(before, batches), shuffle, after)
    assert sorted(row.k for row in rows) == list(range(10))
    for key, count, total, sketch in rows:
        own = numbers[keys == key]
        assert (count, total) == (len(own), own.sum())
        assert sketch == filled(lambda: bs.HyperLogLog(8), own).to_bytes()


def each_way(columns, group_by):
    """The rows, which must be the same from tables and records, and by either shuffle."""
    table = pa.table(columns)
    earliest = beam.WindowInto(
        beam.window.GlobalWindows(),
        timestamp_combiner=beam.window.TimestampCombiner.OUTPUT_AT_EARLIEST,
    )

    def build(p):
        found = {}
        for form, elements in ("table", [table[:1], table[1:]]), ("records", table.to_pylist()):
            rows = source(p, elements, form)
            found[form] = rows | f"{form} groups" >> group_by
            found[f"{form} by key"] = (
                rows | f"{form} windows" >> earliest | f"{form} by key" >> group_by
            )
        return found

    first, *others = (sorted(rows, key=repr) for rows in run_all(build).values())
    assert all(repr(rows) == repr(first) for rows in others), (first, others)
    return first


def test_exact_aggregates_keep_every_digit_and_type():
    day, cents = dt.date(2024, 1, 1), Decimal("1" * 34 + ".01")
    columns = {
        "k": [1, 1, 1, 2],
        "int": [2**62, 2**62, 2**62, None],
        "unsigned": pa.array([2**64 - 1, 1, 1, 0], pa.uint64()),
        "float": [0.5, float("nan"), 1.0, float("inf")],
        "decimal": [cents, cents, None, Decimal("0.10")],
        "flag": [True, False, True, None],
        "day": [day, None, day.replace(day=9), None],
    }
    grouped = (
        bs.GroupBy("k").aggregate_field("day", max, "last").aggregate_field("flag", min, "all")
    )
    for name in "int", "unsigned", "float", "decimal", "flag":
        grouped = grouped.aggregate_field(name, sum, f"{name}s")
    grouped = grouped.aggregate_field("int", MeanCombineFn, "mean").aggregate_field(
        "decimal", MeanCombineFn(), "price"
    )
    twice = Decimal("2" * 34 + ".02")
    assert each_way(columns, grouped) == [
        (1, day.replace(day=9), False, 3 * 2**62, 2**64 + 1, 1.5, twice, 2, 2.0**62, float(cents)),
        (2, None, None, None, 0, float("inf"), Decimal("0.10"), None, None, 0.1),
    ]


def test_a_sum_too_large_for_a_table_is_an_error(tmp_path):
    pq.write_table(pa.table({"k": [1, 1], "v": [2**62, 2**62]}), tmp_path / "t.parquet")
    total = bs.GroupBy("k").aggregate_field("v", sum, "total").as_tables()
    with pytest.raises(Exception, match="'total' do not fit a column of int64"):
        run(lambda p: p | bs.ReadTables(tmp_path) | total)


def test_quantiles_come_in_their_own_type():
    start = dt.datetime(2024, 1, 1)
    columns = {
        "k": [0] * 3,
        "day": [start.date() + dt.timedelta(n) for n in (2, 0, 1)],
        "naive": [start + dt.timedelta(seconds=n) for n in (2, 0, 1)],
        "aware": [start.replace(tzinfo=dt.UTC, microsecond=n) for n in (2, 0, 1)],
        "decimal": [Decimal("0.3"), Decimal("0.1"), Decimal("0.2")],
        "text": list("cab"),
    }
    grouped = bs.GroupBy("k")
    for name in list(columns)[1:]:
        grouped = grouped.aggregate_field(name, bs.GreenwaldKhannaFn([0.5]), [name])
    assert each_way(columns, grouped) == [tuple(values[2] for values in columns.values())]


def test_several_fields_make_one_item_with_their_names():
    columns = {"k": [0] * 3, "a": [1, 1, 2], "b": ["x", "x", None]}
    (row,) = each_way(
        columns,
        bs.GroupBy("k")
        .aggregate_field(["a", "b"], bs.HyperLogLogFn(), "pairs")
        .aggregate_field(["a", "b"], bs.MisraGriesFn(3), ["first", "second", "third"]),
    )
    assert (row.pairs, row.first.item.b, row.first.count, row.third) == (2, "x", 2, None)
    assert row.second == bs.HeavyHitter((2, None), 1, 1, 1)
    sample = bs.GroupBy("k").aggregate_field(["a", "b"], bs.ReservoirFn(3), "rows")
    assert sorted(each.a for each in through([pa.table(columns)], sample)[0].rows) == [1, 1, 2]


def test_keys_are_named_as_beam_names_them():
    rows = [beam.Row(a=n, b=n % 2) for n in range(4)]
    ways = [((lambda r: r.b,), {}), (("b", lambda r: 0), {}), ((), {"odd": "b"}), ((), {})]

    def build(p):
        given = source(p, rows)
        return {
            (module.__name__, place): given
            | f"{module.__name__} {place}"
            >> module.GroupBy(*fields, **named).aggregate_field(lambda r: r.a, max, "most")
            for module in (beam, bs)
            for place, (fields, named) in enumerate(ways)
        }

    found = {name: sorted(map(repr, each)) for name, each in run_all(build).items()}
    assert all(found["apache_beam", i] == found["beam_sketches", i] != [] for i in range(4))


def test_a_key_may_have_values_of_several_types():
    rows = [{"k": k, "v": v} for k, v in [(0, 1), (0, 2.5), (0, 1.0), (1, 7), (2, 0.5)]]
    grouped = (
        bs.GroupBy("k")
        .aggregate_field("v", sum, "total")
        .aggregate_field("v", bs.KLLFn([1]), ["most"])
        .aggregate_field("v", bs.MisraGriesFn(1), ["top"])
    )
    found = [(row.total, row.most, row.top.count) for row in sorted(through(rows, grouped))]
    assert repr(found) == "[(4.5, 2.5, 2), (7, 7, 1), (0.5, 0.5, 1)]"


def test_a_distinct_count_is_the_same_light_or_heavy():
    # About the end of exact counting, and of being light.
    sizes = [383, 384, 385, 500, 700, 900, 2000, 3000]
    table = pa.table(
        {"k": np.repeat(sizes, sizes), "v": np.concatenate([np.arange(n) * n for n in sizes])}
    )
    grouped = bs.GroupBy("k").aggregate_field("v", bs.HyperLogLogFn(8), "users")
    for row in through([table], grouped.aggregate_field("v", bs.SketchFn(bs.HyperLogLog(8)), "s")):
        sketch = filled(lambda: bs.HyperLogLog(8), np.arange(row.k) * row.k)
        assert (row.users, row.s) == (round(sketch.estimate()), sketch.to_bytes())


def test_samples_of_light_keys_are_uniform():
    table = pa.table({"k": np.arange(40_000) // 10, "v": np.arange(40_000) % 10})
    rows = through([table], bs.GroupBy("k").aggregate_field("v", bs.ReservoirFn(3), "sample"))
    chosen = Counter(value for row in rows for value in set(row.sample))
    assert len(chosen) == 10 and all(abs(count - 1200) < 120 for count in chosen.values())


class Tally(beam.CombineFn):
    """Has no accumulator at first, and needs setting up."""

    def setup(self):
        self.step = 1

    def create_accumulator(self):
        return None

    def add_input(self, tally, element):
        return (tally or 0) + self.step * (element is None)

    def merge_accumulators(self, tallies):
        return sum(filter(None, tallies))

    def extract_output(self, tally):
        return tally, -tally


class Doubled(bs.HyperLogLogFn):
    def extract_output(self, accumulator):
        return 2 * super().extract_output(accumulator)


def test_other_combine_fns_and_functions():
    grouped = (
        bs.GroupBy("k")
        .aggregate_field("v", Tally(), ["missing", "negated"])
        .aggregate_field("v", any, "some")
        .aggregate_field("v", Doubled(), "doubled")
    )
    columns = {"k": [1] * 50 + [2], "v": [None, 7] * 25 + [0]}
    assert each_way(columns, grouped) == [(1, 25, -25, True, 2), (2, 0, 0, False, 2)]


@pytest.mark.lengthy
@pytest.mark.parametrize("name", SKETCHES)
def test_every_sketch_is_stored_and_rolled_up(name):
    entry, items = SKETCHES[name], stream(9000)
    days = np.minimum(np.arange(9000) // 30, 40)  # many small sketches, and a large one
    table = pa.table({"day": days, "odd": days % 2, "v": items})
    fn = bs.SketchFn(entry.make())

    def build(p):
        daily = (
            source(p, [table]) | bs.GroupBy("day", "odd").aggregate_field("v", fn, "s").as_tables()
        )
        return daily | bs.GroupBy("odd").aggregate_field("s", fn, "s", stored=True)

    found = dict(run(build))
    assert len(found) == 2
    for odd, stored in found.items():
        own = np.array(items)[days % 2 == odd].tolist()
        assert bs.from_bytes(stored).n == len(own)
        entry.check(bs.from_bytes(stored), own)
        assert not entry.order_free or stored == filled(entry.make, own).to_bytes()


def test_stored_sketches_are_answered_whatever_their_size():
    sketches = [filled(lambda: bs.KLL(999), [n]).to_bytes() for n in range(20)]
    median = bs.GroupBy("k").aggregate_field(
        "s", bs.KLLFn([0.5]), ["p50"], stored=True, bounds=True
    )
    columns = {"k": [0] * 20 + [1], "s": [*sketches, None]}
    assert each_way(columns, median) == [(0, 9, 9, 9), (1, None, None, None)]


class Event(NamedTuple):
    day: str
    user: int
    tags: list[str]


def fields(pcoll):
    return {each.name: str(each.type) for each in pcoll.element_type.user_type.arrow_fields}


def test_the_schema_follows_from_the_inputs():
    events = local_pipeline() | beam.Create([Event("mon", 1, [])]).with_output_types(Event)
    daily = events | (
        bs.GroupBy("day")
        .aggregate_field("user", bs.KLLFn([0.5]), ["median"], bounds=True)
        .aggregate_field("day", bs.ReservoirFn(2), "sample")
        .aggregate_field("user", bs.SketchFn(bs.HyperLogLog()), "sketch")
    )
    assert list(fields(daily).values()) == [
        "string",
        *["int64"] * 3,
        "list<item: string>",
        "binary",
    ]
    assert isinstance(beam.coders.registry.get_coder(daily.element_type), beam.coders.RowCoder)
    again = daily | bs.GroupBy("median").aggregate_field("day", min, "first")
    assert fields(again) == {"median": "int64", "first": "string"}


def test_rows_pickle_with_their_names():
    (row,) = through([{"k": 1}], bs.GroupBy("k").aggregate_field("k", CountCombineFn(), "count"))
    assert repr(pickle.loads(pickle.dumps(row))) == "Result(k=1, count=1)"


def test_no_rows_make_no_groups():
    count = bs.GroupBy().aggregate_field("v", CountCombineFn(), "n")
    assert through([pa.table({"v": pa.array([], pa.int64())})], count) == []


def by_day(*arguments, **options):
    return bs.GroupBy("day").aggregate_field(*arguments, **options)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: bs.GroupBy("day"), "needs an aggregate_field"),
        (lambda: bs.GroupBy(["day", "user"]), "a key must be a field's name"),
        (lambda: bs.GroupBy("dya").aggregate_field("user", sum, "n"), "no field 'dya'.*'day'"),
        (lambda: by_day("usr", sum, "n"), "no field 'usr'.*'user'"),
        (lambda: by_day("user", sum, "day"), "both named 'day'"),
        (
            lambda: by_day("user", sum, "n_upper").aggregate_field(
                "user", bs.AMSFn(), "n", bounds=True
            ),
            "both named 'n_upper'",
        ),
        (lambda: by_day("day", sum, "n"), "'n': sum needs numbers, not string"),
        (lambda: by_day("tags", bs.HyperLogLogFn(), "n"), "'n': cannot sketch.*list"),
        (lambda: by_day("tags", bs.KLLFn(), "n"), "quantiles need"),
        (lambda: by_day("tags", max, "n"), "have an order"),
        (
            lambda: by_day("user", bs.MisraGriesFn(), "n", weight="day"),
            "weight 'day' must be numbers",
        ),
        (lambda: by_day("user", bs.HyperLogLogFn(), "n", weight="user"), "weight= does not apply"),
        (lambda: by_day("user", bs.HyperLogLogFn(), "n", stored=True), "are bytes, not int64"),
        (lambda: by_day("user", sum, "n", bounds=True), "bounds=True.*sum"),
        (lambda: by_day("user", bs.MisraGriesFn(), "n", bounds=True), "each item.*has its own"),
        (lambda: by_day("user", bs.KLLFn([0.5]), ["a", "b"]), "2 names.*has 1 values"),
        (lambda: by_day("user", sum, ["a"]), "is not a list"),
        (lambda: by_day("user", "sum", "n"), "a CombineFn or a function"),
        (lambda: by_day("user", sum, "p99.9"), "'p99.9' cannot name a field"),
        (lambda: by_day("user", sum, "n").with_output_types(Event), "the fields .'day', 'n'."),
        (lambda: by_day("user", sum, "n").with_options(buffer_bytes=9), "buffer_bytes"),
    ],
)
def test_mistakes_fail_as_the_graph_is_built(make, message):
    events = local_pipeline() | beam.Create([Event("mon", 1, [])]).with_output_types(Event)
    with pytest.raises((TypeError, ValueError), match=message):
        events | make()


@pytest.mark.parametrize(
    "element, transform, message",
    [
        ({"day": 1}, by_day("user", sum, "n"), "no field 'user'"),
        ({"day": 1, "v": "a"}, by_day("v", sum, "n"), "sum needs numbers, not string"),
        (pa.table({"day": [1]}), by_day(len, sum, "n"), "function cannot be.*Table"),
        (
            {"day": 1, "v": bs.KLL().to_bytes()},
            by_day("v", bs.HyperLogLogFn(), "n", stored=True),
            "stored HyperLogLog, not from <KLL",
        ),
        ({"day": 1, "v": None}, by_day("v", Tally(), ["a"]), "1 names, but an answer has 2"),
    ],
)
def test_other_mistakes_fail_as_it_runs(element, transform, message):
    with pytest.raises(Exception, match=message):
        through([element], transform)
