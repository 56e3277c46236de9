"""Telling an item's first appearance in a stream from its repeats."""

import math
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec

from beam_sketches.beam_support import element_types, runner_faults
from beam_sketches.engine.input import fields
from beam_sketches.engine.input.fields import Field, keyed_records
from beam_sketches.engine.state.keys import KeyHasher
from beam_sketches.transforms.membership.carrying import Carrier, record_type
from beam_sketches.transforms.membership.recent_keys import FILTERS_ASKED, SplitRecent
from beam_sketches.transforms.membership.shards import Shard
from beam_sketches.values import checks


class SplitFirstSeen(beam.PTransform):
    """Splits elements into the outputs `first` and `repeat`, within each window.

    ```python
    with beam.Pipeline("FnApiRunner") as p:
        split = p | beam.Create(["ann", "bob", "ann"]) | bs.SplitFirstSeen(capacity=1000)
        split.repeat | beam.Map(print)
    ```
    ```text
    ann
    ```

    `first` never has the same key twice. A new key goes to `repeat` by mistake at no more than
    about `false_positive_rate`, while a window has at most `capacity` distinct keys. Beyond that
    the rate climbs towards 1, so an endless stream needs `ttl`, or windows other than sessions.
    Once a window is about a quarter over, there is a warning, and the elements at risk are counted
    in the metric `beam_sketches/first_seen_over_capacity`. "First" is in the order of processing.

    With `ttl`, a key is a repeat if it was seen within that many seconds of event time, before or
    after. It is forgotten at most `2 * ttl` after it was last seen, and idle state is cleared.
    `capacity` is then the keys in one `ttl`. An element may be behind the watermark by `ttl`, or by
    the allowed lateness if that is more; a later one may be called first though it is a repeat.

    `key` is a function of an element, or field names; without it an element is its own key. With
    field names, elements may be whole tables, whose rows come out as dicts.

    The state is a Bloom filter cut into shards of about 350 bytes, each under its own Beam key.
    An element reads one shard, and writes it only if its key is new.
    """

    def __init__(
        self,
        capacity: int,
        key: Field | None = None,
        false_positive_rate: float = 0.01,
        *,
        ttl: float | None = None,
    ) -> None:
        super().__init__()
        self._capacity = checks.whole("capacity", capacity, 1)
        self._key = fields.checked("key=", key, function=True)
        self._rate = checks.share("false_positive_rate", false_positive_rate)
        if ttl is not None and not (checks.is_number(ttl) and 0 < ttl < math.inf):
            raise ValueError(f"ttl must be a number of seconds above 0, not {ttl!r}")
        self._ttl = ttl
        self._shard = Shard(self._capacity, self._rate / (1 if ttl is None else FILTERS_ASKED))

    def display_data(self) -> dict[str, Any]:
        shown = {"capacity": self._capacity, "false_positive_rate": self._rate}
        return shown if self._ttl is None else shown | {"ttl": self._ttl}

    def expand(self, pcoll: beam.PCollection) -> Any:
        if pcoll.windowing.windowfn.is_merging():
            raise ValueError("SplitFirstSeen keeps state, which Beam cannot merge across sessions")
        runner_faults.check_stream(pcoll)
        runner_faults.check_late_state(
            pcoll, "SplitFirstSeen calls a late repeat first: give it ttl=, before WindowInto"
        )
        hasher = KeyHasher(pcoll.element_type if self._key is None else beam.typehints.Any)
        hint = record_type(pcoll)
        carrier = Carrier(hint)
        if self._ttl is None:
            split = beam.ParDo(_Split(self._shard, carrier))
        else:
            micros = math.ceil(self._ttl * 1e6), pcoll.windowing.allowed_lateness.micros
            split = beam.ParDo(SplitRecent(self._shard, carrier, *micros))
        outputs = (
            pcoll
            | "Shard" >> beam.FlatMap(_sharded, self._key, hasher, self._shard.count, carrier)
            | "Split" >> split.with_output_types(hint).with_outputs("repeat", main="first")
        )
        if hint == pcoll.element_type:
            element_types.of_same_type(outputs.repeat, pcoll)
        return outputs


def _sharded(
    element: Any, key: Field | None, hasher: KeyHasher, shards: int, carrier: Carrier
) -> Iterator[tuple[int, Any]]:
    for own, record in keyed_records(element, key):
        digest = hasher.digest(own)
        yield int.from_bytes(digest[8:], "little") % shards, (digest[:8], carrier.pack(record))


class _Split(beam.DoFn):
    BITS = ReadModifyWriteStateSpec("bits", beam.coders.BytesCoder())

    def __init__(self, shard: Shard, carrier: Carrier) -> None:
        self._shard, self._carrier = shard, carrier

    def process(
        self,
        sharded: tuple[int, Any],
        state: Any = beam.DoFn.StateParam(BITS),  # noqa: B008
    ) -> Iterator[Any]:
        token, element = sharded[1][0], self._carrier.unpack(sharded[1][1])
        bits = np.frombuffer(bytearray(state.read() or self._shard.size), np.uint8)
        self._shard.check_load(bits, "a window")
        if self._shard.add(bits, token):
            state.write(bits.tobytes())
            yield element
        else:
            yield beam.pvalue.TaggedOutput("repeat", element)
