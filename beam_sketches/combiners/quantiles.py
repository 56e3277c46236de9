"""The CombineFns that give quantiles."""

import warnings
from bisect import bisect_left
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
from apache_beam import typehints

from beam_sketches.combiners.base import SummaryFn, item_class, must_be_called
from beam_sketches.sketches.quantiles import in_bulk as quantiles_in_bulk
from beam_sketches.sketches.quantiles.base import QuantileSketch
from beam_sketches.sketches.quantiles.ddsketch import DDSketch
from beam_sketches.sketches.quantiles.greenwald_khanna import GreenwaldKhanna
from beam_sketches.sketches.quantiles.kll import KLL
from beam_sketches.values import checks
from beam_sketches.values.ordered import EXACT_IN_A_FLOAT
from beam_sketches.values.segments import Answers, Segments

QUARTILES = (0.0, 0.25, 0.5, 0.75, 1.0)
_DIGITS = 12  # so that 1 - 0.99 is 0.01
_KLL_ERROR_TIMES_K = 2.4  # its usual `rank_error` is this over k


class _QuantilesFn(SummaryFn):
    OUTPUT_TYPE = list[Any]
    HAS_BOUNDS = _TAKES_A_LIST = True

    def __init__(
        self, template: QuantileSketch, quantiles: Iterable[float], item_type: str | None
    ) -> None:
        super().__init__(template)
        self._declare_type(typehints.List[item_class(item_type)])
        if not isinstance(quantiles, Iterable):
            raise ValueError(f"quantiles must be a list such as [0.5, 0.99], not {quantiles!r}")
        try:
            self._quantiles = [checks.share("a quantile", q, ends=True) for q in quantiles]
        except ValueError as error:  # Beam passes the data here if it is given the class itself
            raise ValueError(f"{error}. If that is data: {must_be_called(type(self))}") from None

    def _warn_of_tails(self, rank_error: float, remedy: str) -> None:
        tails = [q for q in self._quantiles if 0 < round(min(q, 1 - q), _DIGITS) <= rank_error]
        if tails:
            warnings.warn(
                f"the quantile {tails[0]} is finer than {type(self._template).__name__}'s rank "
                f"error of {rank_error:.2%}, so its value may be far off: use DDSketchFn, or "
                f"Quantiles(..., relative_error=0.01), or {remedy}",
                RuntimeWarning,
                stacklevel=3,
            )

    def answer(self, summary: QuantileSketch) -> list:
        return summary.quantiles(self._quantiles)

    def answer_of_few(self, items: list) -> list | None:
        is_plain = set(map(type, items)) in ({float}, {int})
        if not (is_plain and sum(map(abs, items)) < EXACT_IN_A_FLOAT):  # which NaN is not
            return None
        values, count = sorted(items), len(items)
        shares = [rank / count for rank in range(1, count + 1)]
        return [values[bisect_left(shares, q)] + 0 for q in self._quantiles]  # -0.0 becomes 0.0

    def answer_type(self, item_type: pa.DataType) -> pa.DataType:
        return pa.list_(pa.int64() if pa.types.is_boolean(item_type) else item_type)

    def answer_length(self) -> int:
        return len(self._quantiles)

    def bounds(self, summary: QuantileSketch) -> tuple[list, list]:
        pairs = [summary.bounds(q) for q in self._quantiles]
        return [lower for lower, _ in pairs], [upper for _, upper in pairs]

    def evaluate(self, rows: Segments) -> Answers | None:
        return quantiles_in_bulk.evaluate(self._template, rows, self._quantiles)

    def display_data(self) -> dict[str, Any]:
        return {**super().display_data(), "quantiles": str(self._quantiles)}


class KLLFn(_QuantilesFn):
    """Outputs a list with the value at each of `quantiles`, by `KLL`."""

    def __init__(
        self, quantiles: Iterable[float] = QUARTILES, k: int = 200, *, item_type: str | None = None
    ) -> None:
        super().__init__(KLL(k), quantiles, item_type)
        self._warn_of_tails(_KLL_ERROR_TIMES_K / k, "raise k")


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
        self._warn_of_tails(epsilon, "lower epsilon")


class DDSketchFn(_QuantilesFn):
    """Outputs a list with the value at each of `quantiles`, by `DDSketch`; numbers as floats."""

    def __init__(
        self, quantiles: Iterable[float] = QUARTILES, relative_error: float = 0.01
    ) -> None:
        super().__init__(DDSketch(relative_error), quantiles, "float")

    def answer_of_few(self, items: list) -> list | None:
        values = super().answer_of_few(items)
        return None if values is None else list(map(float, values))

    def answer_type(self, item_type: pa.DataType) -> pa.DataType:
        if pa.types.is_duration(item_type):
            return pa.list_(pa.duration("ns"))
        return pa.list_(item_type if pa.types.is_null(item_type) else pa.float64())
