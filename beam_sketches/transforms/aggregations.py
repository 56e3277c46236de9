"""The transforms that give a CombineFn's answer, Globally or PerKey.

All take the options of `Options`, and work under any windowing and trigger.
"""

from collections.abc import Iterable
from typing import TypedDict, Unpack

from beam_sketches import combiners
from beam_sketches.sketches.base import Sketch
from beam_sketches.transforms.aggregate import Aggregate
from beam_sketches.transforms.layout import Fields


class Options(TypedDict, total=False):
    column: Fields | None  # the item's field; a list of names makes a tuple
    key: Fields | None  # the key's field, for PerKey
    weight: str | None  # the weight's field
    batched: bool  # each element is a list or array of items
    fanout: int | None  # merge each key in this many parts first


class _CountDistinct(Aggregate):
    def __init__(self, *, precision: int = 14, **options: Unpack[Options]) -> None:
        super().__init__(combiners.HyperLogLogFn(precision), **options)


class CountDistinct:
    """The number of distinct items, as an int. Exact up to 1,024, then 0.8% standard error."""

    class Globally(_CountDistinct):
        pass

    class PerKey(_CountDistinct):
        _KEYED = True


class _HeavyHitters(Aggregate):
    def __init__(
        self, top: int = 10, *, capacity: int | None = None, **options: Unpack[Options]
    ) -> None:
        super().__init__(combiners.MisraGriesFn(top, capacity), **options)


class HeavyHitters:
    """The `top` most frequent items, as a list of `HeavyHitter`s whose bounds always hold.

    An item rarer than one in `capacity` may be missed, so data with no frequent item may give
    a short or empty list.
    """

    class Globally(_HeavyHitters):
        pass

    class PerKey(_HeavyHitters):
        _KEYED = True


class _Quantiles(Aggregate):
    def __init__(
        self,
        quantiles: Iterable[float] = combiners.QUARTILES,
        *,
        k: int = 200,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(combiners.KLLFn(quantiles, k), **options)


class Quantiles:
    """A list with the value at each of `quantiles`, in the values' own type."""

    class Globally(_Quantiles):
        pass

    class PerKey(_Quantiles):
        _KEYED = True


class _BuildSketch(Aggregate):
    def __init__(self, sketch: Sketch, **options: Unpack[Options]) -> None:
        super().__init__(combiners.SketchFn(sketch), **options)


class BuildSketch:
    """A filled sketch with the kind and parameters of the empty `sketch`."""

    class Globally(_BuildSketch):
        pass

    class PerKey(_BuildSketch):
        _KEYED = True


class _MergeSketches(Aggregate):
    def __init__(self, **options: Unpack[Options]) -> None:
        super().__init__(combiners.MergeSketchesFn(), **options)


class MergeSketches:
    """The merge of sketches, or of their bytes, as a sketch; None if there are none."""

    class Globally(_MergeSketches):
        pass

    class PerKey(_MergeSketches):
        _KEYED = True
