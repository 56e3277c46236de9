"""The transforms that give a CombineFn's answer, Globally or PerKey.

All take the options of `Options`, and work under any windowing and trigger.
"""

import inspect
from collections.abc import Iterable
from typing import Any, Literal, TypedDict, Unpack

from beam_sketches import combiners
from beam_sketches.engine.input.fields import WHOLE_ROW, Fields, OneField, WithId, is_whole_row
from beam_sketches.sketches.base import Sketch
from beam_sketches.transforms.one_answer import OneAnswer
from beam_sketches.values import checks


class Options(TypedDict, total=False):
    """Every aggregation has `.Globally(...)` and `.PerKey(...)`, and takes these options. With none
    of them, each element is an item, or for PerKey a `(key, item)` pair.

    - `column`: the field that holds the item. Elements are then dicts, `beam.Row`s or named tuples,
      or whole Arrow tables, pandas frames or Polars frames. A list of names makes a tuple.
      An Arrow expression or a `bucket` may stand for a name, here and in `key` and `weight`.
    - `key`: for PerKey with `column`, the key's field, or a list of them.
    - `weight`: the field that says how much each row counts, for the sketches that take weights.
    - `batched`: each element is a list or array of items, or a `(key, list)` pair.
    - `fanout`: merges each key in this many parts first, for a key that very many bundles feed.
    - `partitions`: how many pieces a window's keys are shuffled in, in batch.
    - `buffer_bytes`: the most that one worker thread holds; 512 MiB by default.
    - `premerge_seconds`: in streaming, keeps about one sketch in state for each key and window,
      however many bundles there are. An early pane may lag by this long.
    - `shuffle`: `"partitions"` sends a stream's bundles in columns, as batch does. Its cost is
      mostly for each bundle, where that of a stream's default, `"keys"`, is for each key in it.
    """

    column: Fields | None
    key: Fields | None
    weight: OneField | None
    batched: bool
    fanout: int | None
    partitions: int | None
    buffer_bytes: int | None
    premerge_seconds: float | None
    shuffle: Literal["keys", "partitions"] | None


class _TwoWays:
    """Only a home for a transform's `Globally` and `PerKey`."""

    def __init_subclass__(cls) -> None:
        """So that help() on the transform, or on either way, explains every option."""
        cls.__doc__ = "\n\n".join(inspect.cleandoc(each.__doc__ or "") for each in (cls, Options))
        for way in "Globally", "PerKey":
            getattr(cls, way).__doc__ = cls.__doc__

    def __init__(self, *arguments: object, **options: object) -> None:
        name = type(self).__name__
        raise TypeError(
            f"{name} is not a transform: use {name}.Globally(...) or {name}.PerKey(...)"
        )


def _chosen(method: str, methods: dict[str, Any]) -> Any:
    return methods[checks.one_of("method", method, methods)]


class _CountDistinct(OneAnswer):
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

    ```python
    with beam.Pipeline("FnApiRunner") as p:
        p | beam.Create(["ann", "bob", "ann"]) | bs.CountDistinct.Globally() | beam.Map(print)
    ```
    ```text
    2
    ```

    - `method`: `"hyperloglog"`, or `"flajolet_martin"`, which is smaller and slower.
    - `precision`: the sketch has 2**precision cells. Two more halve the error.
    - `error`: in place of `precision`. 0.01 means within 1% of the truth 95 times in 100.
    """

    class Globally(_CountDistinct):
        pass

    class PerKey(_CountDistinct):
        KEYED = True


class _HeavyHitters(OneAnswer):
    def __init__(
        self, top: int = 10, *, capacity: int | None = None, **options: Unpack[Options]
    ) -> None:
        super().__init__(combiners.MisraGriesFn(top, capacity), **options)


class HeavyHitters(_TwoWays):
    """The `top` most frequent items, as a list of `HeavyHitter`s whose bounds always hold.

    ```python
    with beam.Pipeline("FnApiRunner") as p:
        pages = p | beam.Create(["/a", "/b", "/a"])
        pages | bs.HeavyHitters.Globally(top=1) | beam.Map(print)
    ```
    ```text
    [HeavyHitter(item='/a', count=2, lower=2, upper=2)]
    ```

    - `top`: how many items to give.
    - `capacity`: how many to keep count of. An item rarer than one in `capacity` may be missed, so
      data with no frequent item may give a short or empty list.
    """

    class Globally(_HeavyHitters):
        pass

    class PerKey(_HeavyHitters):
        KEYED = True


class _Quantiles(OneAnswer):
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

    ```python
    with beam.Pipeline("FnApiRunner") as p:
        times = p | beam.Create([("/a", 10), ("/a", 30), ("/a", 20), ("/b", 5)])
        times | bs.Quantiles.PerKey([0.5, 1]) | beam.Map(print)
    ```
    ```text
    ('/a', [20, 30])
    ('/b', [5, 5])
    ```

    - `quantiles`: shares from 0 to 1, such as 0.5 for the median.
    - `relative_error`: selects `DDSketch`. With 0.01, each answer is within 1% of the true value.
      Use it for p99 and beyond. The other methods are right to about 1% in rank, which says little
      about a tail.
    - `method`: `"kll"`, `"greenwald_khanna"`, which has no randomness, or `"ddsketch"`.
    - `k`: the size of a `KLL`, 200 by default. Twice the size halves the rank error.
    - `epsilon`: the rank error of a `GreenwaldKhanna`, 0.01 by default.
    """

    class Globally(_Quantiles):
        pass

    class PerKey(_Quantiles):
        KEYED = True


class _Sample(OneAnswer):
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
        self._reads_records = names_fields if column is None else is_whole_row(column)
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

    ```python
    with beam.Pipeline("FnApiRunner") as p:
        orders = p | beam.Create([{"order": n} for n in range(100)])
        orders | bs.Sample.Globally(2, id="order", seed=1) | beam.Map(print)
    ```
    ```text
    [{'order': 1}, {'order': 41}]
    ```

    - `size`: how many to draw.
    - `id`: a field whose hash draws each row, so that the sample is the same on every run, runner
      and split. Rows that share an id are drawn together, and a missing id is an error.
    - `seed`: with `id`, another seed gives another sample.

    With `weight=` it is a `PrioritySample`, which favours heavy rows. `column="url"` samples that
    field's values. `column="*"` samples whole rows, and gives a table's as dicts. That is the
    default when `weight=`, `id=` or `key=` names a field.
    """

    class Globally(_Sample):
        pass

    class PerKey(_Sample):
        KEYED = True


class _BuildSketch(OneAnswer):
    def __init__(self, sketch: Sketch, **options: Unpack[Options]) -> None:
        super().__init__(combiners.SketchFn(sketch), **options)


class BuildSketch(_TwoWays):
    """A filled sketch with the kind and parameters of the empty `sketch`, to store or query.

    ```python
    with beam.Pipeline("FnApiRunner") as p:
        sketch = p | beam.Create(range(5000)) | bs.BuildSketch.Globally(bs.HyperLogLog())
        sketch | beam.Map(lambda found: print([round(end) for end in found.bounds()]))
    ```
    ```text
    [4895, 5000]
    ```
    """

    class Globally(_BuildSketch):
        pass

    class PerKey(_BuildSketch):
        KEYED = True


class _MergeSketches(OneAnswer):
    def __init__(self, **options: Unpack[Options]) -> None:
        super().__init__(combiners.MergeSketchesFn(), **options)


class MergeSketches(_TwoWays):
    """The merge of sketches, or of their bytes, as a sketch; None if there are none.

    ```python
    with beam.Pipeline("FnApiRunner") as p:
        visits = p | beam.Create([("mon", "ann"), ("tue", "ann"), ("tue", "bob")])
        days = visits | bs.BuildSketch.PerKey(bs.HyperLogLog()) | beam.Values()
        days | bs.MergeSketches.Globally() | beam.Map(lambda week: print(round(week.estimate())))
    ```
    ```text
    2
    ```
    """

    class Globally(_MergeSketches):
        pass

    class PerKey(_MergeSketches):
        KEYED = True
