"""The CombineFns that count distinct items."""

import math

import pyarrow as pa

from beam_sketches.combiners.base import SummaryFn
from beam_sketches.sketches.distinct import bigquery_format
from beam_sketches.sketches.distinct import in_bulk as distinct_in_bulk
from beam_sketches.sketches.distinct.bigquery_hll import BigQueryHLL
from beam_sketches.sketches.distinct.flajolet_martin import FlajoletMartin
from beam_sketches.sketches.distinct.hyperloglog import HyperLogLog
from beam_sketches.sketches.distinct.theta import Theta
from beam_sketches.values.segments import Answers, Segments


class _DistinctFn(SummaryFn):
    OUTPUT_TYPE = int
    HAS_BOUNDS = True

    def answer(self, summary: HyperLogLog | FlajoletMartin | Theta) -> int:
        return round(summary.estimate())

    def answer_of_few(self, items: list) -> int | None:
        return len(set(items)) if set(map(type, items)) <= {str, int} else None

    def answer_type(self, item_type: pa.DataType) -> pa.DataType:
        return pa.int64()

    def bounds(self, summary: HyperLogLog | FlajoletMartin | Theta) -> tuple[int, int]:
        lower, upper = summary.bounds()
        return math.floor(lower), math.ceil(upper)

    def evaluate(self, rows: Segments) -> Answers | None:
        return distinct_in_bulk.evaluate(self._template, rows)


class HyperLogLogFn(_DistinctFn):
    """Outputs the number of distinct items, by `HyperLogLog`."""

    def __init__(self, precision: int = 14) -> None:
        super().__init__(HyperLogLog(precision))


class FlajoletMartinFn(_DistinctFn):
    """Outputs the number of distinct items, by `FlajoletMartin`."""

    def __init__(self, precision: int = 12) -> None:
        super().__init__(FlajoletMartin(precision))


class ThetaFn(_DistinctFn):
    """Outputs the number of distinct items, by `Theta`. For the sketch, use `SketchFn(Theta())`."""

    def __init__(self, precision: int = 14) -> None:
        super().__init__(Theta(precision))


class BigQueryHLLFn(SummaryFn):
    """Outputs the bytes that BigQuery's `HLL_COUNT.INIT` would, or no bytes for no input."""

    OUTPUT_TYPE = bytes

    def __init__(self, precision: int = 15) -> None:
        super().__init__(BigQueryHLL(precision))

    def answer(self, summary: BigQueryHLL) -> bytes:
        return bigquery_format.to_bigquery(summary)

    def answer_type(self, item_type: pa.DataType) -> pa.DataType:
        return pa.binary()
