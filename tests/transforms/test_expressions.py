"""Arrow expressions, `where=`, Filter and `run`, on tables, frames and records."""

import datetime as dt
from decimal import Decimal

import apache_beam as beam
import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from apache_beam.transforms.combiners import CountCombineFn, MeanCombineFn

import beam_sketches as bs
from tests.running import local_pipeline, run_all, source, through, with_window

F = pc.field
FORMS = {
    "table": lambda table: [table[:7], table[7:]],
    "batches": lambda table: table.to_batches(50),
    "pandas": lambda table: [table.to_pandas()],
    "polars": lambda table: [pl.from_arrow(table)],
    "dicts": lambda table: table.to_pylist(),
    "rows": lambda table: [beam.Row(**row) for row in table.to_pylist()],
}
SALES = (
    bs.GroupBy(shop=pc.utf8_upper(F("shop")), is_dear=F("price") > 5)
    .aggregate_field(F("price") * F("units"), sum, "revenue")
    .aggregate_field("user", CountCombineFn(), "returns", where=F("units") < 0)
    .aggregate_field(F("price") / F("units"), max, "each", where=F("units") != 0)
    .aggregate_field("user", bs.HyperLogLogFn(), "buyers", where=F("units") > 1)
    .aggregate_field("price", MeanCombineFn(), "never", where=F("units") > 99)
    .aggregate_field("price", bs.KLLFn([1], k=999), ["dearest"], weight=pc.abs(F("units")))
)
SQL = """
select upper(shop) shop, price > 5 is_dear, sum(price * units) revenue,
    count(*) filter (units < 0) "returns", max(price / units) filter (units != 0) "each",
    count(distinct "user") filter (units > 1) buyers, avg(price) filter (units > 99) "never",
    max(price) filter (units != 0) dearest
from sales group by all
"""


def random_sales(seed):
    random = np.random.default_rng(seed)
    rows = random.choice([9, 300])
    columns = {
        "shop": random.choice(["a", "A", "b", "ø"], rows),
        "price": random.integers(0, 40, rows) / 4,
        "units": random.integers(-1, 4, rows),
        "user": random.integers(0, 50, rows),
    }
    return pa.table({n: pa.array(v, mask=random.random(rows) < 0.2) for n, v in columns.items()})


def in_order(rows):
    return sorted(rows, key=lambda row: repr((row["shop"], row["is_dear"])))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_agrees_with_duckdb(form):
    for seed in range(8):
        sales = random_sales(seed)
        expected = in_order(duckdb.sql(SQL).to_arrow_table().to_pylist())
        assert in_order(SALES.run(iter(FORMS[form](sales))).to_pylist()) == expected


@pytest.mark.lengthy
@pytest.mark.parametrize("flags", [[], ["--streaming"]], ids=["by partition", "by key"])
def test_run_is_the_pipelines_answer(flags):
    cases = {f"{form} {n}": FORMS[form](random_sales(n)) for n, form in enumerate(FORMS)}
    answers = run_all(
        lambda p: {n: source(p, each, n) | f"Group {n}" >> SALES for n, each in cases.items()},
        flags,
    )
    for name, elements in cases.items():
        expected = in_order(SALES.run(elements).to_pylist())
        assert in_order(row._asdict() for row in answers[name]) == expected


def test_run_keeps_types_with_or_without_rows():
    table = pa.table({"day": [dt.date(2024, 1, 1)], "v": pa.array([3], pa.int16())})
    most = bs.GroupBy("day").aggregate_field("v", max, "v")
    assert most.run(table) == most.run(iter([table, table])) == table
    assert most.run(table[:0]) == table[:0] and most.run([]).column_names == ["day", "v"]
    with pytest.raises(TypeError, match=r"expected a table.*not dict"):
        most.run(table.to_pydict())
    with pytest.raises(ValueError, match="run has no windows"):
        most.with_window(end="until").run(table)


def test_expressions_stand_for_column_key_and_weight():
    rows = [{"user": n, "shop": "ab"[n % 2], "units": n} for n in range(6)]

    def build(p):
        given = source(p, rows)
        halves = {"column": F("user") / 4, "key": pc.utf8_upper(F("shop"))}
        return {
            "distinct": given | bs.CountDistinct.PerKey(**halves),
            "top": given | bs.HeavyHitters.Globally(1, column="shop", weight=F("units") * 10),
            "members": given | bs.FilterByMembership(source(p, [10], "Ten"), key=F("user") * 2),
        }

    answers = run_all(build)
    assert sorted(answers["distinct"]) == [("A", 2), ("B", 2)]
    assert answers["top"] == [[bs.HeavyHitter("b", 90, 90, 90)]]
    assert answers["members"] == rows[5:]


def test_odd_names_members_and_fields_with_no_values():
    long = "it's\n" + "long " * 40
    rows = [{long: 2, "a": {"b": Decimal("1.5")}, "none": None, "unused": object()}]
    grouped = (
        bs.GroupBy(lower=pc.utf8_lower(F("none")))
        .aggregate_field(F("a", "b") + F("a", "b"), sum, "twice")
        .aggregate_field(F(long) + 1, sum, "next")
    )
    assert grouped.run(rows).to_pylist() == [{"lower": None, "twice": 3, "next": 3}]


def test_filter_keeps_each_form_and_its_windows():
    sales = random_sales(1)
    expected = sales.filter(F("units") > 1).to_pylist()
    sliding = beam.WindowInto(beam.window.SlidingWindows(20, 10))

    def build(p):
        kept = {
            form: source(p, make(sales), form) | f"Keep {form}" >> bs.Filter(F("units") > 1)
            for form, make in FORMS.items()
        }
        timed = source(p, [beam.window.TimestampedValue({"v": n}, n) for n in (5, 15, 25)])
        return kept | {"timed": timed | sliding | bs.Filter(F("v") != 15) | beam.Map(with_window)}

    kept = run_all(build)
    assert sorted((start, row["v"]) for (start, _), row in kept.pop("timed")) == [
        (-10, 5),
        (0, 5),
        (10, 25),
        (20, 25),
    ]
    for form, elements in kept.items():
        assert {type(each) for each in elements} == {type(FORMS[form](sales)[0])}
        answer, wanted = (in_order(SALES.run(each).to_pylist()) for each in (elements, expected))
        assert answer == wanted


def test_filter_after_a_group_by_keeps_the_schema(tmp_path):
    table = pa.table({"day": [dt.date(2024, 1, n) for n in (1, 2)], "v": pa.array([3, 4], "int16")})
    pq.write_table(table, tmp_path / "in.parquet")
    with local_pipeline() as p:
        most = p | bs.ReadTables(tmp_path) | bs.GroupBy("day").aggregate_field("v", max, "v")
        _ = most | bs.Filter(F("v") > 3) | beam.io.WriteToParquet(str(tmp_path / "out/part"))
    assert pq.read_table(tmp_path / "out") == table[1:]


def total(field="units", **options):
    return bs.GroupBy("shop").aggregate_field(field, sum, "n", **options)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: total(F("unit") * 2), "no field 'unit'.*'units'"),
        (lambda: total(F("shop") * 2), "cannot work out.*shop is string"),
        (lambda: total(F(0)), "must name its fields"),
        (lambda: total(where=F("units")), "where= must be true or false, but units is int64"),
        (lambda: total(where="units > 0"), "where= must be an Arrow expression"),
        (lambda: total(where=F("unit") > 0), "no field 'unit'"),
        (lambda: total().with_window(end="until"), "global window has no edges"),
        (lambda: total().with_window(end="n"), "both named 'n'"),
        (lambda: total().with_window(), "needs a name"),
        (lambda: bs.Filter(F("unit") > 0), "no field 'unit'"),
        (lambda: bs.Filter(F("units") + 1), "must be true or false"),
        (lambda: bs.Filter(lambda row: True), "must be an Arrow expression"),
        (lambda: bs.CountDistinct.Globally(column=F("unit") + 1), "no field 'unit'"),
        (lambda: bs.WindowInto(beam.window.FixedWindows(1), "units"), "timestamps or dates"),
        (lambda: bs.WindowInto(beam.window.FixedWindows(1), "at"), "no field 'at'"),
    ],
)
def test_mistakes_fail_as_the_graph_is_built(tmp_path, make, message):
    pq.write_table(random_sales(0), tmp_path / "sales.parquet")
    with pytest.raises((TypeError, ValueError), match=message):
        local_pipeline() | bs.ReadTables(tmp_path) | make()


def test_mistakes_in_untyped_input_fail_as_it_runs():
    with pytest.raises(Exception, match="must be true or false"):
        through([{"v": 1}], bs.Filter(F("v")))
    with pytest.raises(TypeError, match="'units' do not make one column: they are int and str"):
        total(F("units") + 1).run([{"shop": 1, "units": 1}, {"shop": 1, "units": "2"}])
    with pytest.raises(ValueError, match="divide by zero"):
        total(F("units") / 0).run(random_sales(0))
