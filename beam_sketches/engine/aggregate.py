"""The one mechanism behind every Globally and PerKey transform."""

import random
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from functools import reduce
from typing import Any, ClassVar

import apache_beam as beam
from apache_beam import typehints
from apache_beam.transforms.core import Windowing
from apache_beam.typehints.native_type_compatibility import convert_to_beam_type
from apache_beam.utils.timestamp import MIN_TIMESTAMP

from beam_sketches.combiners import Accumulator, SummaryFn
from beam_sketches.engine import windowing
from beam_sketches.engine.folding import fold_fn
from beam_sketches.engine.keys import KeyHasher, key_type
from beam_sketches.engine.layout import Fields, Layout
from beam_sketches.sketches.base import WeightedSketch
from beam_sketches.values import checks, identity

_SHARD_BYTES = 2  # added to a key's name in the first stage of a fan-out
_MAX_FANOUT = 256**_SHARD_BYTES
_PARTIAL = typehints.Tuple[bytes, typehints.Any]


class Aggregate(beam.PTransform):
    """Sketches each bundle, shuffles the sketches, merges them and gives the CombineFn's answer."""

    KEYED: ClassVar[bool] = False

    def __init__(
        self,
        fn: SummaryFn,
        *,
        column: Fields | None = None,
        key: Fields | None = None,
        weight: str | None = None,
        batched: bool = False,
        fanout: int | None = None,
    ) -> None:
        super().__init__()
        self._fn = fn
        self._layout = Layout(self.KEYED, column, key, weight, batched)
        self._fanout = 1 if fanout is None else checks.whole("fanout", fanout, 1, _MAX_FANOUT)
        if weight is not None and not isinstance(fn.template, WeightedSketch):
            raise ValueError(f"weight= does not apply to {type(fn.template).__name__}")

    def default_label(self) -> str:
        return type(self).__qualname__

    def display_data(self) -> dict[str, Any]:
        options = {name: str(value) for name, value in asdict(self._layout).items() if value}
        return {**self._fn.display_data(), **options, "fanout": self._fanout}

    def _key_type(self, input_type: Any) -> Any:
        return key_type(input_type if self.KEYED and self._layout.column is None else None)

    def infer_output_type(self, input_type: Any) -> Any:
        answer = convert_to_beam_type(self._fn.OUTPUT_TYPE)
        if not self.KEYED:
            return answer
        key = self._key_type(input_type)
        changed = key is float or getattr(key, "__module__", "") == "numpy"  # by plain_key
        simple = isinstance(key, type) and not changed
        return typehints.Tuple[key if simple else typehints.Any, answer]

    def expand(self, pcoll: beam.PCollection) -> beam.PCollection:
        strategy = pcoll.windowing
        hasher = KeyHasher(self._key_type(pcoll.element_type))
        fold = fold_fn(self._fn.template, self._layout, strategy, hasher)
        partials = pcoll | "Sketch" >> beam.ParDo(fold).with_output_types(_PARTIAL)
        # A session could be merged by the second stage only if all its parts came at once, and a
        # trigger that counts must see every element. Those go straight to the one merge.
        if self._fanout > 1 and not (
            strategy.windowfn.is_merging() or windowing.counts_elements(strategy)
        ):
            partials = self._fan_out(partials)
        if not self.KEYED and windowing.is_global(strategy) and windowing.fires_once(pcoll):
            partials = self._with_default(partials)
        return (
            partials
            | "Merge" >> beam.CombinePerKey(_MergePartials(self._fn, final=True))
            | "Answer"
            >> beam.FlatMap(_answer, self.KEYED).with_output_types(
                self.infer_output_type(pcoll.element_type)
            )
        )

    def _fan_out(self, partials: beam.PCollection) -> beam.PCollection:
        # Beam's with_hot_key_fanout resets allowed lateness, and so loses late data.
        strategy = partials.windowing
        spread = windowing.Rewindowed(_Spread(self._fanout), windowing.relay(strategy))
        return (
            partials
            | "Spread" >> spread.with_output_types(_PARTIAL)
            | "MergeShards" >> beam.CombinePerKey(_MergePartials(self._fn, final=False))
            | "Gather" >> windowing.Rewindowed(_Gather(), strategy).with_output_types(_PARTIAL)
        )

    def _with_default(self, partials: beam.PCollection) -> beam.PCollection:
        """One empty partial makes the empty answer, at less cost than Beam's side input."""
        strategy = partials.windowing
        nothing = windowing.Rewindowed(_Nothing(strategy), strategy).with_output_types(_PARTIAL)
        default = partials.pipeline | "Once" >> beam.Impulse() | "Nothing" >> nothing
        return (partials, default) | "WithDefault" >> beam.Flatten()


class _MergePartials(beam.CombineFn):
    """Merges `(key, accumulator)` pairs. Its own accumulator is one too, or None."""

    def __init__(self, fn: SummaryFn, final: bool) -> None:
        super().__init__()
        self._fn, self._final = fn, final

    def create_accumulator(self) -> Any:
        return None

    def add_input(self, merged: Any, partial: Any) -> Any:
        if merged is None:
            return partial[0], partial[1].copy()
        return merged[0], self._fn.merge_accumulators((merged[1], partial[1]))

    def merge_accumulators(self, accumulators: Iterable) -> Any:
        accumulators = iter(accumulators)
        return reduce(self.add_input, filter(None, accumulators), next(accumulators, None))

    def extract_output(self, merged: Any) -> Any:
        if merged is None:
            return None  # a pane with no elements
        key, accumulator = merged
        return key, self._fn.extract_output(accumulator) if self._final else accumulator.copy()


class _Spread(beam.DoFn):
    def __init__(self, fanout: int) -> None:
        self._fanout = fanout

    def start_bundle(self) -> None:
        self._shard = random.SystemRandom().randrange(self._fanout).to_bytes(_SHARD_BYTES, "little")

    def process(self, element: tuple[bytes, Any]) -> Iterator[tuple[bytes, Any]]:
        yield element[0] + self._shard, element[1]


class _Gather(beam.DoFn):
    def process(self, element: tuple[bytes, Any]) -> Iterator[tuple[bytes, Any]]:
        if element[1] is not None:
            yield element[0][:-_SHARD_BYTES], element[1]


class _Nothing(beam.DoFn):
    def __init__(self, strategy: Windowing) -> None:
        # A timestamp that any real element's will win over.
        latest = strategy.timestamp_combiner == beam.window.TimestampCombiner.OUTPUT_AT_LATEST
        self._stamp = MIN_TIMESTAMP if latest else beam.window.GlobalWindow().max_timestamp()

    def process(self, unused: bytes) -> Iterator[Any]:
        partial: tuple = (identity.MISSING, (None, Accumulator()))
        yield beam.window.TimestampedValue(partial, self._stamp)


def _answer(element: tuple[bytes, Any], keyed: bool) -> list:
    result = element[1]
    return [] if result is None else [result if keyed else result[1]]
