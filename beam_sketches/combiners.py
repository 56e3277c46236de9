"""The sketches as CombineFns."""

import math
from collections.abc import Iterable
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam import typehints
from apache_beam.typehints.decorators import IOTypeHints
from apache_beam.typehints.native_type_compatibility import convert_to_beam_type
from apache_beam.typehints.row_type import RowTypeConstraint

from beam_sketches import kernels
from beam_sketches.sketches import waiting
from beam_sketches.sketches.base import Sketch, Summary, from_bytes
from beam_sketches.sketches.distinct import bigquery_format
from beam_sketches.sketches.distinct import in_bulk as distinct_in_bulk
from beam_sketches.sketches.distinct.bigquery_hll import BigQueryHLL
from beam_sketches.sketches.distinct.flajolet_martin import FlajoletMartin
from beam_sketches.sketches.distinct.hyperloglog import HyperLogLog
from beam_sketches.sketches.frequency import in_bulk as frequency_in_bulk
from beam_sketches.sketches.frequency.ams import AMS
from beam_sketches.sketches.frequency.count_min import CountMin
from beam_sketches.sketches.frequency.count_sketch import CountSketch
from beam_sketches.sketches.frequency.misra_gries import HeavyHitter, MisraGries
from beam_sketches.sketches.membership.bloom import BloomFilter
from beam_sketches.sketches.quantiles import in_bulk as quantiles_in_bulk
from beam_sketches.sketches.quantiles.base import QuantileSketch
from beam_sketches.sketches.quantiles.greenwald_khanna import GreenwaldKhanna
from beam_sketches.sketches.quantiles.kll import KLL
from beam_sketches.sketches.sampling import in_bulk as sampling_in_bulk
from beam_sketches.sketches.sampling.reservoir import Reservoir
from beam_sketches.sketches.union import Union
from beam_sketches.values import checks
from beam_sketches.values.columns import Column
from beam_sketches.values.segments import Segments

AnySummary = TypeVar("AnySummary", bound=Summary)

_LEAST_COUNTERS, _COUNTERS_PER_HITTER = 1024, 10  # so that the last of a top list is still sure
QUARTILES = (0.0, 0.25, 0.5, 0.75, 1.0)

_ITEM_CLASSES = {"int": int, "float": float, "str": str, "bytes": bytes, "bool": bool}
# Which keys were answered (None if all were), and their answers (None if none were).
Bulk: TypeAlias = tuple[np.ndarray | None, Column | None]


def _item_class(item_type: str | None) -> Any:
    if item_type is None:
        return typehints.Any
    return typehints.Optional[_ITEM_CLASSES[checks.one_of("item_type", item_type, _ITEM_CLASSES)]]


class Accumulator:
    """Items waiting to be sketched, and the summary of the rest once there are more than a few.

    Running jobs store its pickle, so its name and `__reduce__` must stay readable.
    """

    __slots__ = ("__weakref__", "items", "summary")

    def __init__(self, summary: Summary | None = None, items: Iterable = ()) -> None:
        self.summary, self.items = summary, list(items)

    def settled(self, template: Summary) -> Any:
        """The summary, with nothing left waiting."""
        if self.summary is None:
            self.summary = template.empty()
        if self.items:
            self.summary.update(self.items)
            self.items = []
            waiting.release(self)
        return self.summary

    def copy(self) -> "Accumulator":
        return Accumulator(None if self.summary is None else self.summary.copy(), self.items)

    def size_in_bytes(self) -> int:
        held = 0 if self.summary is None else self.summary.size_in_bytes()
        return held + kernels.sizes_of(self.items)

    def __reduce__(self) -> tuple:
        if self.summary is not None:
            self.settled(self.summary)
        return Accumulator, (self.summary, self.items)


class SummaryFn(beam.CombineFn, Generic[AnySummary]):
    """Fills copies of an empty summary. Subclasses say what the answer is."""

    OUTPUT_TYPE: ClassVar[Any] = Any
    HAS_BOUNDS: ClassVar[bool] = False
    WHY_NO_BOUNDS: ClassVar[str] = ""

    def __init__(self, template: AnySummary) -> None:
        super().__init__()
        self._template = template.empty()  # pickled CombineFns hold their attributes by name
        self._tell_yaml(self.OUTPUT_TYPE)

    def _tell_yaml(self, output_type: Any) -> None:
        """Beam YAML types a field only from hints that were given to the instance."""
        self.with_output_types(output_type)

    @property
    def template(self) -> AnySummary:
        return self._template

    def answer(self, summary: AnySummary) -> Any:
        return summary.copy()  # combining state goes on adding to the accumulator

    def answer_type(self, item_type: pa.DataType) -> pa.DataType:
        """The answer's Arrow type. A null type stands for one that is not known."""
        return pa.null()

    def answer_length(self) -> int | None:
        """The most values that the answer has, if it is a list."""
        return None

    def bounds(self, summary: AnySummary) -> tuple[Any, Any]:
        """If `HAS_BOUNDS`: a lower and an upper bound, each shaped like the answer."""
        raise NotImplementedError

    def answer_segments(self, rows: Segments, context: Any) -> Bulk:
        """Optional. Exact answers for many keys at once, from their prepared rows."""
        return None, None

    def is_unchanged(self) -> bool:
        """False for a user's subclass, whose own methods must be called."""
        return type(self).__module__ == __name__

    def create_accumulator(self) -> Accumulator:
        return Accumulator()

    add_input = kernels.add_waiting

    def sketch_if_due(self, accumulator: Accumulator) -> Accumulator:
        if accumulator.summary is None or not waiting.may_grow(accumulator, len(accumulator.items)):
            accumulator.settled(self._template)
        return accumulator

    def add_inputs(self, accumulator: Accumulator, elements: Iterable) -> Accumulator:
        accumulator.settled(self._template).update(elements)
        return accumulator

    def merge_accumulators(self, accumulators: Iterable[Accumulator]) -> Accumulator:
        accumulators = iter(accumulators)
        merged = next(accumulators, None) or Accumulator()
        for other in accumulators:
            if other.summary is not None:
                merged.settled(self._template).merge(other.summary)
            for item in other.items:
                self.add_input(merged, item)
        return merged

    def extract_output(self, accumulator: Accumulator) -> Any:
        return self.answer(accumulator.settled(self._template))

    def default_type_hints(self) -> IOTypeHints:
        return IOTypeHints.empty().with_output_types(convert_to_beam_type(self.OUTPUT_TYPE))

    def display_data(self) -> dict[str, Any]:
        return {"sketch": type(self._template).__name__, **self._template.parameters()}


class SketchValuedFn(SummaryFn):
    """Its answer is the sketch itself, which in a table is its stored bytes."""

    WHY_NO_BOUNDS = ", whose answer is a sketch that can give its own"

    def answer_type(self, item_type: pa.DataType) -> pa.DataType:
        return pa.binary()


class SketchFn(SketchValuedFn):
    """Outputs a filled sketch with the kind and parameters of the empty `sketch`."""

    def __init__(self, sketch: Sketch) -> None:
        if not isinstance(sketch, Sketch):
            raise TypeError(f"expected an empty sketch such as HyperLogLog(), not {sketch!r}")
        if sketch.n:
            raise ValueError(f"expected an empty sketch to use as a template, not {sketch!r}")
        super().__init__(sketch)

    def answer_segments(self, rows: Segments, context: Any) -> Bulk:
        if type(self._template) in (HyperLogLog, FlajoletMartin):
            return distinct_in_bulk.stored(self._template, rows)
        return None, None


class _AnyUnion(Union):
    """Running jobs store its pickle, so it must keep this name and module."""

    def _decoded(self, data: bytes | bytearray | memoryview) -> Sketch:
        theirs = data[:2] in (bigquery_format.START, b"")
        return bigquery_format.from_bigquery(bytes(data)) if theirs else from_bytes(data)


class MergeSketchesFn(SketchValuedFn):
    """Merges sketches, their bytes or BigQuery's, into one sketch; None if there are none."""

    def __init__(self) -> None:
        super().__init__(_AnyUnion())

    def add_input(self, accumulator: Accumulator, element: object) -> Accumulator:
        return self.add_inputs(accumulator, [element])  # too large to wait, and mutable

    def answer(self, summary: Union) -> Sketch | None:
        return None if summary.merged is None else summary.merged.copy()


class _DistinctFn(SummaryFn):
    OUTPUT_TYPE = int
    HAS_BOUNDS = True

    def answer(self, summary: HyperLogLog | FlajoletMartin) -> int:
        return round(summary.estimate())

    def answer_type(self, item_type: pa.DataType) -> pa.DataType:
        return pa.int64()

    def bounds(self, summary: HyperLogLog | FlajoletMartin) -> tuple[int, int]:
        lower, upper = summary.bounds()
        return math.floor(lower), math.ceil(upper)

    def answer_segments(self, rows: Segments, context: Any) -> Bulk:
        return distinct_in_bulk.counts(self._template, rows)


class _QuantilesFn(SummaryFn):
    OUTPUT_TYPE = list[Any]
    HAS_BOUNDS = True

    def __init__(
        self, template: QuantileSketch, quantiles: Iterable[float], item_type: str | None
    ) -> None:
        super().__init__(template)
        self._tell_yaml(typehints.List[_item_class(item_type)])
        if not isinstance(quantiles, Iterable):
            raise ValueError(f"quantiles must be a list such as [0.5, 0.99], not {quantiles!r}")
        self._quantiles = [checks.share("a quantile", q, ends=True) for q in quantiles]

    def answer(self, summary: QuantileSketch) -> list:
        return summary.quantiles(self._quantiles)

    def answer_type(self, item_type: pa.DataType) -> pa.DataType:
        return pa.list_(pa.int64() if pa.types.is_boolean(item_type) else item_type)

    def answer_length(self) -> int:
        return len(self._quantiles)

    def bounds(self, summary: QuantileSketch) -> tuple[list, list]:
        pairs = [summary.bounds(q) for q in self._quantiles]
        return [lower for lower, _ in pairs], [upper for _, upper in pairs]

    def answer_segments(self, rows: Segments, context: Any) -> Bulk:
        return None, quantiles_in_bulk.quantiles(rows, context, self._quantiles)

    def display_data(self) -> dict[str, Any]:
        return {**super().display_data(), "quantiles": str(self._quantiles)}


class HyperLogLogFn(_DistinctFn):
    """Outputs the number of distinct items, by `HyperLogLog`."""

    def __init__(self, precision: int = 14) -> None:
        super().__init__(HyperLogLog(precision))


class MisraGriesFn(SummaryFn):
    """Outputs the `top` most frequent items as `HeavyHitter`s, by `MisraGries`."""

    OUTPUT_TYPE = list[HeavyHitter]
    WHY_NO_BOUNDS = ", since each item in its list has its own"

    def __init__(
        self, top: int = 10, capacity: int | None = None, *, item_type: str | None = None
    ) -> None:
        """`capacity` defaults to 1,024, or to ten times `top` if that is more."""
        self._top = checks.whole("top", top, 1)
        usual = max(_LEAST_COUNTERS, _COUNTERS_PER_HITTER * self._top)
        sketch = MisraGries(usual if capacity is None else capacity)
        if self._top > sketch.capacity:
            raise ValueError(f"top={top} is more than capacity={capacity} can hold")
        super().__init__(sketch)
        if item_type is not None:
            fields = [
                ("item", _item_class(item_type)),
                *((n, int) for n in HeavyHitter._fields[1:]),
            ]
            self._tell_yaml(typehints.List[RowTypeConstraint.from_fields(fields)])

    def answer(self, summary: MisraGries) -> list[HeavyHitter]:
        return summary.top(self._top)

    def answer_type(self, item_type: pa.DataType) -> pa.DataType:
        return pa.list_(
            pa.struct(zip(HeavyHitter._fields, [item_type, *[pa.int64()] * 3], strict=True))
        )

    def answer_length(self) -> int:
        return self._top

    def answer_segments(self, rows: Segments, context: Any) -> Bulk:
        return None, frequency_in_bulk.top_lists(self._template, rows, self._top)

    def display_data(self) -> dict[str, Any]:
        return {**super().display_data(), "top": self._top}


class KLLFn(_QuantilesFn):
    """Outputs a list with the value at each of `quantiles`, by `KLL`."""

    def __init__(
        self, quantiles: Iterable[float] = QUARTILES, k: int = 200, *, item_type: str | None = None
    ) -> None:
        super().__init__(KLL(k), quantiles, item_type)


class GreenwaldKhannaFn(_QuantilesFn):
    """Outputs a list with the value at each of `quantiles`, by `GreenwaldKhanna`."""

    def __init__(
        self,
        quantiles: Iterable[float] = QUARTILES,
        epsilon: float = 0.01,
        *,
        item_type: str | None = None,
    ) -> None:
        super().__init__(GreenwaldKhanna(epsilon), quantiles, item_type)


class FlajoletMartinFn(_DistinctFn):
    """Outputs the number of distinct items, by `FlajoletMartin`."""

    def __init__(self, precision: int = 12) -> None:
        super().__init__(FlajoletMartin(precision))


class CountMinFn(SketchValuedFn):
    """Outputs a `CountMin` of the items."""

    def __init__(self, epsilon: float = 0.001, delta: float = 0.01) -> None:
        super().__init__(CountMin(epsilon, delta))


class CountSketchFn(SketchValuedFn):
    """Outputs a `CountSketch` of the items."""

    def __init__(self, epsilon: float = 0.02, delta: float = 0.01) -> None:
        super().__init__(CountSketch(epsilon, delta))


class AMSFn(SummaryFn):
    """Outputs the sum of squared counts, by `AMS`."""

    OUTPUT_TYPE = float
    HAS_BOUNDS = True

    def __init__(self, epsilon: float = 0.05, delta: float = 0.01) -> None:
        super().__init__(AMS(epsilon, delta))

    def answer(self, summary: AMS) -> float:
        return summary.estimate()

    def answer_type(self, item_type: pa.DataType) -> pa.DataType:
        return pa.float64()

    def bounds(self, summary: AMS) -> tuple[float, float]:
        return summary.bounds()


class BloomFilterFn(SketchValuedFn):
    """Outputs a `BloomFilter` of the items."""

    def __init__(self, capacity: int, false_positive_rate: float = 0.01) -> None:
        super().__init__(BloomFilter(capacity, false_positive_rate))


class ReservoirFn(SummaryFn):
    """Outputs a list of `size` elements, or of all if there are fewer, chosen uniformly.

    Every shard draws its own randomness, so `seed` is checked and then ignored.
    """

    OUTPUT_TYPE = list[Any]

    def __init__(self, size: int, seed: int | None = None, *, item_type: str | None = None) -> None:
        super().__init__(Reservoir(size, seed))
        self._tell_yaml(typehints.List[_item_class(item_type)])

    def answer(self, summary: Reservoir) -> list:
        return summary.items

    def answer_type(self, item_type: pa.DataType) -> pa.DataType:
        return pa.list_(item_type)

    def answer_length(self) -> int:
        return self._template.size

    def answer_segments(self, rows: Segments, context: Any) -> Bulk:
        return None, sampling_in_bulk.samples(rows, self._template.size)


class BigQueryHLLFn(SummaryFn):
    """Outputs the bytes that BigQuery's `HLL_COUNT.INIT` would, or no bytes for no input."""

    OUTPUT_TYPE = bytes

    def __init__(self, precision: int = 15) -> None:
        super().__init__(BigQueryHLL(precision))

    def answer(self, summary: BigQueryHLL) -> bytes:
        return bigquery_format.to_bigquery(summary)

    def answer_type(self, item_type: pa.DataType) -> pa.DataType:
        return pa.binary()
