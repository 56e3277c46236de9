"""The counters in the namespace beam_sketches."""

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import beam_sketches as bs
from tests.running import counters_of

ROWS = 5000
GROUPED = (
    bs.GroupBy("k")
    .aggregate_field("v", beam.combiners.CountCombineFn(), "rows")
    .aggregate_field("v", sum, "total")
)


@pytest.mark.parametrize("flags", [[], ["--streaming"]], ids=["by partition", "by key"])
@pytest.mark.parametrize("as_records", [False, True])
def test_rows_and_groups_are_counted(tmp_path, flags, as_records):
    values = [None, float("nan"), *[1.0] * (ROWS - 2)]
    pq.write_table(pa.table({"k": np.arange(ROWS) % 7, "v": values}), tmp_path / "t.parquet")

    def build(p):
        tables = p | bs.ReadTables(tmp_path)
        _ = (tables | beam.FlatMap(lambda t: t.to_pylist()) if as_records else tables) | GROUPED

    expected = {"rows_read": ROWS, "rows_grouped": ROWS, "rows_skipped": 2, "groups_out": 7}
    assert counters_of(build, flags) == expected


@pytest.mark.lengthy
def test_spills_are_counted():
    table = pa.table({"k": np.arange(ROWS), "v": np.arange(ROWS)})
    small = GROUPED.with_options(buffer_bytes=1 << 16, partitions=8).as_tables()
    counted = counters_of(lambda p: p | beam.Create([table]) | small)
    assert counted["spills"] > 1 and counted["groups_out"] == ROWS
