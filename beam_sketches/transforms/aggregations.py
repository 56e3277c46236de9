"""The transforms that give a CombineFn's answer, Globally or PerKey.

All take the options of `Options`, and work under any windowing and trigger.
"""

from collections.abc import Iterable
from typing import Any, Literal, TypedDict, Unpack

from beam_sketches import combiners
from beam_sketches.engine.aggregate import Aggregate
from beam_sketches.engine.layout import WHOLE_ROW, Fields, WithId
from beam_sketches.sketches.base import Sketch
from beam_sketches.values import checks


class Options(TypedDict, total=False):
    column: Fields | None  # the item's field; a list of names makes a tuple
    key: Fields | None  # the key's field, for PerKey
    weight: str | None  # the weight's field
    batched: bool  # each element is a list or array of items
    fanout: int | None  # merge each key in this many parts first
    partitions: int | None  # shuffle a window's keys in this many pieces
    buffer_bytes: int | None  # the most that a worker thread holds
    premerge_seconds: float | None  # in streaming, merge in state; early panes lag by this much


class _TwoWays:
    """Only a home for a transform's `Globally` and `PerKey`."""

    def __init__(self, *arguments: object, **options: object) -> None:
        name = type(self).__name__
        raise TypeError(
            f"{name} is not a transform: use {name}.Globally(...) or {name}.PerKey(...)"
        )


def _chosen(method: str, methods: dict[str, Any]) -> Any:
    return methods[checks.one_of("method", method, methods)]


class _CountDistinct(Aggregate):
    def __init__(
        self,
        *,
        method: Literal["hyperloglog", "flajolet_martin"] = "hyperloglog",
        precision: int | None = None,
        error: float | None = None,
        **options: Unpack[Options],
    ) -> None:
        fns = {
            "hyperloglog": combiners.HyperLogLogFn,
            "flajolet_martin": combiners.FlajoletMartinFn,
        }
        fn = _chosen(method, fns)
        if error is not None:
            if precision is not None:
                raise ValueError("give precision or error, not both")
            precision = fn().template.precision_for(error)
        super().__init__(fn() if precision is None else fn(precision), **options)


class CountDistinct(_TwoWays):
    """The number of distinct items, as an int. Exact up to 1,024, then 0.8% standard error.

    `error=0.01` picks the least precision that is within 1% of the truth 95 times in 100.
    """

    class Globally(_CountDistinct):
        pass

    class PerKey(_CountDistinct):
        KEYED = True


class _HeavyHitters(Aggregate):
    def __init__(
        self, top: int = 10, *, capacity: int | None = None, **options: Unpack[Options]
    ) -> None:
        super().__init__(combiners.MisraGriesFn(top, capacity), **options)


class HeavyHitters(_TwoWays):
    """The `top` most frequent items, as a list of `HeavyHitter`s whose bounds always hold.

    An item rarer than one in `capacity` may be missed, so data with no frequent item may give
    a short or empty list.
    """

    class Globally(_HeavyHitters):
        pass

    class PerKey(_HeavyHitters):
        KEYED = True


class _Quantiles(Aggregate):
    def __init__(
        self,
        quantiles: Iterable[float] = combiners.QUARTILES,
        *,
        method: Literal["kll", "greenwald_khanna", "ddsketch"] = "kll",
        k: int | None = None,
        epsilon: float | None = None,
        relative_error: float | None = None,
        **options: Unpack[Options],
    ) -> None:
        if relative_error is not None and method == "kll":
            method = "ddsketch"
        methods = {
            "kll": (combiners.KLLFn, k),
            "greenwald_khanna": (combiners.GreenwaldKhannaFn, epsilon),
            "ddsketch": (combiners.DDSketchFn, relative_error),
        }
        fn, size = _chosen(method, methods)
        if any(other is not None for name, (_, other) in methods.items() if name != method):
            raise ValueError(
                "k is for method='kll', and epsilon for method='greenwald_khanna'; "
                "relative_error selects DDSketch, and goes with neither"
            )
        super().__init__(fn(quantiles) if size is None else fn(quantiles, size), **options)


class Quantiles(_TwoWays):
    """A list with the value at each of `quantiles`, in the values' own type.

    By default each is right to about 1% in rank, which says little about a tail. For p99 and
    beyond, give `relative_error=0.01`: each is then within 1% of the true value, by `DDSketch`.
    """

    class Globally(_Quantiles):
        pass

    class PerKey(_Quantiles):
        KEYED = True


class _Sample(Aggregate):
    def __init__(
        self,
        size: int,
        *,
        id: Fields | None = None,
        seed: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        if seed is not None and id is None:
            raise ValueError("seed= needs id=, a field to draw from: shards cannot share a seed")
        weighted, column = options.get("weight") is not None, options.get("column")
        names_fields = weighted or id is not None or options.get("key") is not None
        self._reads_records = column == WHOLE_ROW or (column is None and names_fields)
        column = WHOLE_ROW if self._reads_records else column
        fn: Any = (combiners.PrioritySampleFn if weighted else combiners.ReservoirFn)(size, seed)
        if id is not None or self._reads_records:
            fn = combiners.RowSampleFn(fn, id is not None, self._reads_records)
        options["column"] = column if id is None else WithId(id, column)
        super().__init__(fn, **options)

    def _takes_pairs(self, key: Fields | None) -> bool:
        return self.KEYED and key is None and self._reads_records


class Sample(_TwoWays):
    """A list of `size` elements, or of all if there are fewer, uniform however they are sharded.

    With `weight=` it is a `PrioritySample`, which favours heavy rows. With `id=` each row is drawn
    by a hash of that field and of `seed`, so the sample is the same on every run, runner and split.
    Rows that share an id are drawn together, and a missing id is an error.

    `column="*"` samples whole rows, and gives a table's as dicts. That is the default when
    `weight=`, `id=` or `key=` names a field.
    """

    class Globally(_Sample):
        pass

    class PerKey(_Sample):
        KEYED = True


class _BuildSketch(Aggregate):
    def __init__(self, sketch: Sketch, **options: Unpack[Options]) -> None:
        super().__init__(combiners.SketchFn(sketch), **options)


class BuildSketch(_TwoWays):
    """A filled sketch with the kind and parameters of the empty `sketch`."""

    class Globally(_BuildSketch):
        pass

    class PerKey(_BuildSketch):
        KEYED = True


class _MergeSketches(Aggregate):
    def __init__(self, **options: Unpack[Options]) -> None:
        super().__init__(combiners.MergeSketchesFn(), **options)


class MergeSketches(_TwoWays):
    """The merge of sketches, or of their bytes, as a sketch; None if there are none."""

    class Globally(_MergeSketches):
        pass

    class PerKey(_MergeSketches):
        KEYED = True
