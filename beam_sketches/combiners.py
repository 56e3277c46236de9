"""The sketches as CombineFns."""

from collections.abc import Iterable
from typing import Any, ClassVar

import apache_beam as beam

from beam_sketches.sketches import checks
from beam_sketches.sketches.base import Sketch
from beam_sketches.sketches.hyperloglog import HyperLogLog
from beam_sketches.sketches.kll import KLL
from beam_sketches.sketches.misra_gries import HeavyHitter, MisraGries
from beam_sketches.sketches.summary import Summary
from beam_sketches.sketches.union import Union

QUARTILES = (0.0, 0.25, 0.5, 0.75, 1.0)
FEW = 32  # items that are cheaper to hold and shuffle as they are than as a sketch


class SummaryFn(beam.CombineFn):
    """Fills copies of an empty summary. Subclasses say what the answer is.

    An accumulator is a list of at most FEW items, or else a summary.
    """

    _OUTPUT: ClassVar[Any] = Any

    def __init__(self, template: Summary) -> None:
        super().__init__()
        self._template = template._spawn()

    def _answer(self, summary: Any) -> Any:
        return summary.copy()  # combining state goes on adding to the accumulator

    def _summary(self, accumulator: Any) -> Any:
        if type(accumulator) is not list:
            return accumulator
        summary = self._template._spawn()
        summary.update(accumulator)
        return summary

    def create_accumulator(self) -> Any:
        return []

    def add_input(self, accumulator: Any, element: Any) -> Any:
        if type(accumulator) is list:
            if len(accumulator) < FEW and type(element) in (str, int, float):
                accumulator.append(element)
                return accumulator
            accumulator = self._summary(accumulator)
        # The common case of `add`, without the cost of calling it.
        waiting = accumulator._waiting
        if type(element) in accumulator._trusted and len(waiting) < accumulator._room:
            waiting.append(element)
        else:
            accumulator.add(element)
        return accumulator

    def add_inputs(self, accumulator: Any, elements: Iterable) -> Any:
        accumulator = self._summary(accumulator)
        accumulator.update(elements)
        return accumulator

    def merge_accumulators(self, accumulators: Iterable) -> Any:
        accumulators = iter(accumulators)
        merged = next(accumulators, [])
        for other in accumulators:
            if type(other) is not list:
                merged = self._summary(merged)
                merged.merge(other)
            elif type(merged) is list and len(merged) + len(other) <= FEW:
                merged += other
            else:
                merged = self._summary(merged)
                for item in other:
                    merged.add(item)
        return merged

    def compact(self, accumulator: Any) -> Any:
        if type(accumulator) is not list:
            accumulator._flush()
        return accumulator

    def extract_output(self, accumulator: Any) -> Any:
        return self._answer(self._summary(accumulator))

    def default_type_hints(self) -> Any:
        return beam.typehints.decorators.IOTypeHints.empty().with_output_types(
            beam.typehints.native_type_compatibility.convert_to_beam_type(self._OUTPUT)
        )

    def display_data(self) -> dict[str, Any]:
        return {"sketch": type(self._template).__name__, **self._template._parameters()}


class SketchFn(SummaryFn):
    """Outputs a filled sketch with the kind and parameters of the empty `sketch`."""

    def __init__(self, sketch: Sketch) -> None:
        if not isinstance(sketch, Sketch):
            raise TypeError(f"expected an empty sketch such as HyperLogLog(), not {sketch!r}")
        if sketch.n:
            raise ValueError(f"expected an empty sketch to use as a template, not {sketch!r}")
        super().__init__(sketch)


class MergeSketchesFn(SummaryFn):
    """Merges sketches, or their bytes, into one sketch. Outputs None if there are none."""

    def __init__(self) -> None:
        super().__init__(Union())

    def _answer(self, summary: Any) -> Any:
        return None if summary.merged is None else summary.merged.copy()


class _DistinctFn(SummaryFn):
    _OUTPUT = int

    def _answer(self, summary: Any) -> int:
        return round(summary.estimate())


class _QuantilesFn(SummaryFn):
    _OUTPUT = list[Any]

    def __init__(self, template: Sketch, quantiles: Iterable[float]) -> None:
        super().__init__(template)
        if not isinstance(quantiles, Iterable):
            raise ValueError(f"quantiles must be a list such as [0.5, 0.99], not {quantiles!r}")
        self._quantiles = [checks.share("a quantile", q, ends=True) for q in quantiles]

    def _answer(self, summary: Any) -> list:
        return summary.quantiles(self._quantiles)

    def display_data(self) -> dict[str, Any]:
        return {**super().display_data(), "quantiles": str(self._quantiles)}


class HyperLogLogFn(_DistinctFn):
    """Outputs the number of distinct items, by `HyperLogLog`."""

    def __init__(self, precision: int = 14) -> None:
        super().__init__(HyperLogLog(precision))


class MisraGriesFn(SummaryFn):
    """Outputs the `top` most frequent items as `HeavyHitter`s, by `MisraGries`."""

    _OUTPUT = list[HeavyHitter]

    def __init__(self, top: int = 10, capacity: int | None = None) -> None:
        """`capacity` defaults to 1,024, or to ten times `top` if that is more."""
        self._top = checks.whole("top", top, 1)
        sketch = MisraGries(max(1024, 10 * self._top) if capacity is None else capacity)
        if self._top > sketch.capacity:
            raise ValueError(f"top={top} is more than capacity={capacity} can hold")
        super().__init__(sketch)

    def _answer(self, summary: Any) -> list[HeavyHitter]:
        return summary.top(self._top)

    def display_data(self) -> dict[str, Any]:
        return {**super().display_data(), "top": self._top}


class KLLFn(_QuantilesFn):
    """Outputs a list with the value at each of `quantiles`, by `KLL`."""

    def __init__(self, quantiles: Iterable[float] = QUARTILES, k: int = 200) -> None:
        super().__init__(KLL(k), quantiles)
