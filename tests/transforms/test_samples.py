"""Weighted samples, samples by id and samples of whole rows."""

from collections import Counter

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import beam_sketches as bs
from tests.running import TWO_PROCESSES, run, run_all, source, through

# Shop 0 has enough rows for a sketch, and the others stay in columns.
ORDERS = pa.table(
    {
        "order": np.arange(6000),
        "shop": np.where(np.arange(6000) % 2, 0, np.arange(6000) % 14),
        "price": np.where(np.arange(6000) % 1000 == 3, 1e9, 0.25),
    }
)
ROWS = ORDERS.to_pylist()


@pytest.mark.lengthy
def test_a_sample_by_id_is_the_same_however_the_rows_come():
    shapes = {
        "table": [ORDERS],
        "pieces": ORDERS.to_batches(700)[::-1],
        "frame": [ORDERS.to_pandas()],
        "records": ROWS[::-1],
    }

    def build(p):
        found = {}
        for name, elements in shapes.items():
            rows = source(p, elements, name)
            found[name] = rows | f"{name} all" >> bs.Sample.Globally(9, id="order", seed=1)
            found[name, "shops"] = rows | f"{name} shops" >> bs.Sample.PerKey(
                9, id="order", seed=1, key="shop", buffer_bytes=1 << 16
            )
        found["other"] = rows | "other" >> bs.Sample.Globally(9, id="order", seed=2)
        return found

    found = run_all(build)
    [sample], shops = found["table"], dict(found["table", "shops"])
    assert len(sample) == 9 and all(row == ROWS[row["order"]] for row in sample)
    assert all(found[name] == [sample] and dict(found[name, "shops"]) == shops for name in shapes)
    assert all(row in shops[row["shop"]] for row in sample)
    assert not any(row in sample for row in found["other"][0])


@pytest.mark.slow
def test_a_sample_by_id_is_the_same_on_two_processes():
    def build(p):
        rows = p | beam.Create(ORDERS.to_batches(500))
        return rows | bs.Sample.Globally(9, id="order", seed=1, weight="price")

    assert run(build) == run(build, TWO_PROCESSES)


def test_a_sample_by_id_is_uniform():
    table = pa.table({"key": np.arange(20_000) // 10, "id": np.arange(20_000)})
    found = through([table], bs.Sample.PerKey(1, key="key", id="id", column="id"))
    places = Counter(only % 10 for _, [only] in found)
    assert len(places) == 10 and min(places.values()) > 150


def test_a_weighted_sample_keeps_the_heavy_rows():
    heavy = list(range(3, 6000, 1000))
    [rows] = through([ORDERS], bs.Sample.Globally(6, weight="price"))
    assert sorted(row["order"] for row in rows) == heavy
    pairs = through([("k", row) for row in ROWS], bs.Sample.PerKey(6, weight="price"))
    assert [(key, sorted(row["order"] for row in rows)) for key, rows in pairs] == [("k", heavy)]


def test_light_keys_are_sampled_by_weight():
    table = pa.table({"key": np.arange(4000) // 2, "weight": [1.0, 4.0] * 2000})
    found = through([table], bs.Sample.PerKey(1, key="key", column="weight", weight="weight"))
    # The lighter has the higher priority if its number is under a quarter of the other's.
    assert np.mean([only == 1 for _, [only] in found]) == pytest.approx(1 / 8, abs=0.025)


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="seed= needs id="):
        bs.Sample.Globally(3, seed=1)
    with pytest.raises(Exception, match="id is missing"):
        through([{"id": None}], bs.Sample.Globally(3, id="id"))
    with pytest.raises(ValueError, match="PrioritySampleFn"):
        bs.GroupBy().aggregate_field("a", bs.ReservoirFn(3), "some", weight="b")


def test_group_by_writes_tails_overlaps_revenue_and_whole_rows(tmp_path):
    pq.write_table(ORDERS, tmp_path / "orders.parquet")
    group_by = (
        bs.GroupBy("shop")
        .aggregate_field("order", bs.DDSketchFn([0.99]), ["p99"], bounds=True)
        .aggregate_field("order", bs.DDSketchFn([0.4]), ["by_price"], weight="price")
        .aggregate_field("order", bs.ThetaFn(), "orders")
        .aggregate_field("order", bs.SketchFn(bs.Theta()), "theta")
        .aggregate_field("shop", bs.MisraGriesFn(1), "revenue", weight="price")
        .aggregate_field("*", bs.PrioritySampleFn(2, seed=1), "rows", weight="price", id="order")
    )
    run(
        lambda p: (
            p
            | bs.ReadTables(str(tmp_path / "orders.parquet"))
            | group_by
            | beam.io.WriteToParquet(str(tmp_path / "out/shops"))
        )
    )
    found = pq.read_table(tmp_path / "out").to_pylist()
    assert len(found) == 7
    for shop in found:
        own = [row for row in ROWS if row["shop"] == shop["shop"]]
        orders, prices = ([row[name] for row in own] for name in ("order", "price"))
        p99 = np.quantile(orders, 0.99, method="inverted_cdf")
        assert shop["p99_lower"] <= p99 <= shop["p99_upper"]
        assert shop["p99"] == pytest.approx(p99, rel=0.01)
        by_price = np.quantile(orders, 0.4, method="inverted_cdf", weights=prices)
        assert shop["by_price"] == pytest.approx(by_price, rel=0.01)
        assert shop["orders"] == bs.from_bytes(shop["theta"]).estimate() == len(own)
        assert shop["revenue"][0]["lower"] <= sum(prices) <= shop["revenue"][0]["upper"]
        assert shop["revenue"][0]["count"] == sum(prices)
        assert [row["price"] for row in shop["rows"]] == [max(prices)] * 2
        assert all(row in own for row in shop["rows"])


@pytest.mark.parametrize("shuffle", ["keys", "partitions"])
def test_a_stored_sample_keeps_missing_values_and_no_row_that_where_left_out(shuffle):
    table = pa.table({"k": [1, 1, 1, 2], "v": [5, None, 7, None], "ok": [True, True, False, True]})
    fn = bs.SketchFn(bs.Reservoir(9))
    grouped = bs.GroupBy("k").aggregate_field("v", fn, "all").with_options(shuffle=shuffle)
    grouped = grouped.aggregate_field("v", fn, "ok", where=pa.compute.field("ok"))
    for elements in [table], table.to_pylist():
        rows = sorted(through(elements, grouped))
        samples = [[Counter(bs.from_bytes(each).items) for each in row[1:]] for row in rows]
        assert samples == [[{5: 1, None: 1, 7: 1}, {5: 1, None: 1}], [{None: 1}] * 2]
