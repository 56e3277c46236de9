"""`make test-spark`: against real Spark, in local mode."""

import pytest

import beam_sketches as bs
from tests.sketches.registry import filled

pytestmark = pytest.mark.spark


@pytest.fixture(scope="module")
def spark():
    from pyspark.sql import SparkSession

    builder = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false")
    for name in "spark.driver.host", "spark.driver.bindAddress":
        builder = builder.config(name, "127.0.0.1")
    session = builder.getOrCreate()
    yield session
    session.stop()


@pytest.mark.parametrize("size", [4, 200, 100_000])
@pytest.mark.parametrize("sql, item", [("id", int), ("cast(id as string)", str)])
def test_the_overlap_counts_once(spark, size, sql, item):
    ours = bs.to_datasketches(filled(bs.HyperLogLog, map(item, range(size))))
    theirs = f"select hll_sketch_agg({sql}, 14) s from range({size // 2}, {size * 3 // 2})"
    both = f"{theirs} union all select unhex('{ours.hex()}')"
    union, estimate = spark.sql(
        f"select u, hll_sketch_estimate(u) from (select hll_union_agg(s) u from ({both}))"
    ).first()
    expected = filled(bs.HyperLogLog, map(item, range(size * 3 // 2)))
    print(f"Spark {spark.version}: {estimate} of {size * 3 // 2}")
    assert estimate == pytest.approx(size * 3 // 2, rel=0.02)
    assert (bs.from_datasketches(union)._store.dense() == expected._store.dense()).all()
    read = bs.from_datasketches(spark.sql(theirs).first()[0])
    read.update(map(item, range(size)))
    assert read.estimate() == pytest.approx(expected.estimate(), abs=0.01)
