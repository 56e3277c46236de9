"""An exact join that keeps most of the large side out of the shuffle."""

from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import apache_beam as beam
from apache_beam import typehints
from apache_beam.transforms.trigger import DefaultTrigger

from beam_sketches.engine import windowing
from beam_sketches.engine.keys import KeyHasher, key_type, plain_key
from beam_sketches.transforms.membership import FilterByMembership
from beam_sketches.values import checks


class BloomJoin(beam.PTransform):
    """The exact inner join of two keyed PCollections, as `(key, (large_value, small_value))`.

    The large side is filtered by the small side's keys before it is shuffled. Of its pairs that
    match nothing, only `false_positive_rate` are shuffled, and none is output. `capacity` is as
    for FilterByMembership. Keys that are equal in Python match, and None matches None.

    `small` must be bounded, and windowed as the large side is. The large side may be a stream,
    with the default trigger and no late data. One matching key's values, from both sides, must fit
    in memory.
    """

    def __init__(
        self,
        small: beam.PCollection,
        false_positive_rate: float = 0.01,
        capacity: int | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(small, beam.PCollection):
            raise TypeError(f"small must be a PCollection, not {type(small).__name__}")
        self._small, self._capacity = small, capacity
        self._rate = checks.share("false_positive_rate", false_positive_rate)

    def display_data(self) -> dict[str, Any]:
        return {"false_positive_rate": self._rate, "capacity": str(self._capacity or "counted")}

    def expand(self, large: beam.PCollection) -> beam.PCollection:
        small = self._small
        windowing.require_batch(small, "BloomJoin's small side", merging=True)
        windowing.require_same_windows(large, small, "BloomJoin")
        strategy = large.windowing
        if not isinstance(strategy.triggerfn, DefaultTrigger) or strategy.allowed_lateness > 0:
            raise ValueError(
                "BloomJoin's large side must have the default trigger and no allowed lateness: "
                "with several panes, the small side would be in only one"
            )
        # The keys of all windows: more than any one window needs, which is safe.
        keys = small | beam.Keys() | beam.WindowInto(beam.window.GlobalWindows())
        likely = large | FilterByMembership(keys, itemgetter(0), self._rate, self._capacity)
        hasher = KeyHasher(key_type(small.element_type))
        sides = (
            likely | "NameLarge" >> beam.Map(_named, hasher),
            small | "NameSmall" >> beam.Map(_named, hasher),
        )
        joined = typehints.Tuple[typehints.Any, typehints.Tuple[typehints.Any, typehints.Any]]
        return (
            sides | beam.CoGroupByKey() | "Pair" >> beam.FlatMap(_pairs).with_output_types(joined)
        )


def _named(pair: Any, hasher: KeyHasher) -> tuple[bytes, Any]:
    key, value = pair
    return hasher.digest(key), (key, value)


def _pairs(group: Any) -> Iterator[Any]:
    _, (large, small) = group
    values = [value for _, value in small]
    for key, large_value in large if values else ():
        for small_value in values:
            yield plain_key(key), (large_value, small_value)
