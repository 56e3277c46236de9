"""The shuffle by partition for streams. A partition's pieces are merged in Beam state as they come.

They go on to a GroupByKey only when a pane may be due, and Beam's own trigger makes the panes. For
accumulating panes that step discards what it has fired, and is sent a numbered copy of all the
state. With allowed lateness it accumulates instead, since Prism clears state at a window's end.

Running jobs hold this state, so the steps' names, the states' ids and the pickles must stay.
"""

# ruff: noqa: B008
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import apache_beam as beam
from apache_beam import typehints
from apache_beam.transforms import window
from apache_beam.transforms.trigger import AccumulationMode
from apache_beam.transforms.userstate import (
    BagStateSpec,
    ReadModifyWriteStateSpec,
    TimerSpec,
    on_timer,
)
from apache_beam.utils.timestamp import Timestamp

from beam_sketches.beam_support import runner_faults, windowing
from beam_sketches.beam_support.by_window import at_end_of
from beam_sketches.engine.aggregates.contract import Pressure
from beam_sketches.engine.shuffle import by_partition
from beam_sketches.engine.shuffle.by_partition import PARTITIONS_A_WINDOW, SENT
from beam_sketches.engine.shuffle.merging import MergePartition, packed
from beam_sketches.engine.state.partial import Partial
from beam_sketches.sketches import randomness

if TYPE_CHECKING:
    from beam_sketches.engine.plan import Plan

_PIECES = BagStateSpec("pieces", beam.coders.BytesCoder())
# The bytes in the bag, those that it had when last merged, how many copies have been sent on, and
# whether a piece has come since.
_SIZES = ReadModifyWriteStateSpec("sizes", beam.coders.TupleCoder([beam.coders.VarIntCoder()] * 4))
_EMPTY = 0, 0, 0, False
_END = TimerSpec("end", beam.TimeDomain.WATERMARK)
_STALE = TimerSpec("stale", beam.TimeDomain.REAL_TIME)
_NUMBERED = typehints.Tuple[int, typehints.Tuple[int, bytes]]

# The bag is merged when it has grown so many times over, so each byte is merged about 1.5 times.
_GROWTH, _LEAST_BYTES_TO_MERGE = 3, 1 << 16
_MOST_PIECE_BYTES = 8 << 20  # a tenth of what Dataflow allows one value
_USUAL_SECONDS = 1.0  # between early panes, for a trigger that does not say


def aggregate(pcoll: beam.PCollection, plan: "Plan") -> beam.PCollection:
    strategy, count = pcoll.windowing, plan.tuning.partitions or PARTITIONS_A_WINDOW
    _check(strategy, plan)
    pieces = pcoll | "Sketch" >> beam.ParDo(
        by_partition.cut(strategy, plan, count)
    ).with_output_types(SENT)
    if not runner_faults.timers_hold_the_watermark(pcoll):
        answer = beam.ParDo(by_partition.Answer(plan, count))
        return pieces | "Panes" >> by_partition.Shuffle(
            answer.with_output_types(plan.output.element_type)
        )
    shuffled = windowing.discarding(strategy) if _sends_copies(strategy) else strategy
    merge = windowing.Rewindowed(_MergeInState(plan, count, strategy), shuffled)
    answer = windowing.Rewindowed(_AnswerNewest(plan, count), strategy)
    return (
        pieces
        | "MergeInState" >> merge.with_output_types(_NUMBERED)
        | "Panes" >> by_partition.Shuffle(answer.with_output_types(plan.output.element_type))
    )


def _sends_copies(strategy: beam.Windowing) -> bool:
    accumulates = strategy.accumulation_mode == AccumulationMode.ACCUMULATING
    return accumulates and not strategy.allowed_lateness > 0


def _check(strategy: beam.Windowing, plan: "Plan") -> None:
    if type(strategy.windowfn) not in (window.FixedWindows, window.SlidingWindows):
        reason = (
            f"{type(strategy.windowfn).__name__} in a stream, but only fixed or sliding windows"
        )
    elif windowing.counts_elements(strategy):
        reason = "a trigger that counts elements"
    elif strategy.timestamp_combiner != window.TimestampCombiner.OUTPUT_AT_EOW:
        reason = "a timestamp combiner"
    elif plan.tuning.fanout > 1:
        reason = "fanout in a stream"
    else:
        return
    raise ValueError(f'shuffle="partitions" cannot serve {reason}: give shuffle="keys"')


class _MergeInState(MergePartition):
    """Late data sets a timer that is already due, so it goes on as soon as its bundle ends."""

    def __init__(self, plan: "Plan", partitions: int, strategy: beam.Windowing) -> None:
        super().__init__(plan, partitions)
        self._sends_copies, self._seconds = _sends_copies(strategy), None
        if windowing.may_fire_early(strategy):
            given = plan.tuning.premerge_seconds or windowing.shortest_delay(strategy)
            self._seconds = given or _USUAL_SECONDS

    def process(
        self,
        piece: tuple[int, bytes],
        own: Any = beam.DoFn.WindowParam,
        pieces: Any = beam.DoFn.StateParam(_PIECES),
        sizes: Any = beam.DoFn.StateParam(_SIZES),
        end: Any = beam.DoFn.TimerParam(_END),
        stale: Any = beam.DoFn.TimerParam(_STALE),
    ) -> None:
        size = len(piece[1])
        if self._seconds is None:
            end.set(own.max_timestamp())
            # A read of state is a round trip. So a small piece is counted only now and then, and
            # then as a large one, which comes to the same on average.
            if size < randomness.generator.uniform(0, _LEAST_BYTES_TO_MERGE):
                pieces.add(piece[1])
                return
            size = max(size, _LEAST_BYTES_TO_MERGE)
        held, when_merged, copies, has_news = sizes.read() or _EMPTY
        if not has_news and self._seconds is not None:
            end.set(own.max_timestamp())
            stale.set(Timestamp.now() + self._seconds)
        held += size
        if held > max(_LEAST_BYTES_TO_MERGE, _GROWTH * when_merged):
            merged = self._merged_pieces(piece[0], [*pieces.read(), piece[1]])
            held = when_merged = _replace(pieces, merged)
        else:
            pieces.add(piece[1])
        sizes.write((held, when_merged, copies, True))

    @on_timer(_END)
    def at_the_end(
        self,
        partition: Any = beam.DoFn.KeyParam,
        own: Any = beam.DoFn.WindowParam,
        pieces: Any = beam.DoFn.StateParam(_PIECES),
        sizes: Any = beam.DoFn.StateParam(_SIZES),
        stale: Any = beam.DoFn.TimerParam(_STALE),
    ) -> Iterator[Any]:
        stale.clear()  # or it would hold the watermark, and so the pane, until it fired
        return self._sent_on(partition, own, pieces, sizes, keep=False)

    @on_timer(_STALE)
    def when_stale(
        self,
        partition: Any = beam.DoFn.KeyParam,
        own: Any = beam.DoFn.WindowParam,
        pieces: Any = beam.DoFn.StateParam(_PIECES),
        sizes: Any = beam.DoFn.StateParam(_SIZES),
    ) -> Iterator[Any]:
        return self._sent_on(partition, own, pieces, sizes, keep=self._sends_copies)

    def _sent_on(self, partition: int, own: Any, pieces: Any, sizes: Any, keep: bool) -> Iterator:
        number = (sizes.read() or _EMPTY)[2] + 1 if self._sends_copies else 0
        merged = list(pieces.read())
        merged = self._merged_pieces(partition, merged) if len(merged) > 1 else merged
        if keep and merged:
            held = _replace(pieces, merged)
            sizes.write((held, held, number, False))
        else:
            pieces.clear()
            sizes.clear()
        return (at_end_of(own, (partition, (number, piece))) for piece in merged)

    def _merged_pieces(self, partition: int, pieces: list[bytes]) -> list[bytes]:
        merged: list[bytes] = []
        for buffers in self.merged(partition, pieces):
            for buffer in buffers.values():
                buffer.compact(self.plan.tuning.growth_bytes, Pressure.LAST)
                merged += _in_small_pieces(buffer.drain())
        return merged


def _replace(pieces: Any, merged: list[bytes]) -> int:
    pieces.clear()
    for piece in merged:
        pieces.add(piece)
    return sum(map(len, merged))


def _in_small_pieces(partial: Partial) -> Iterator[bytes]:
    data, count = packed(partial), len(partial)
    if len(data) <= _MOST_PIECE_BYTES or count == 1:
        yield data
        return
    step = -(-count // (1 + len(data) // _MOST_PIECE_BYTES))
    for first in range(0, count, step):
        yield from _in_small_pieces(partial.slice(first, min(count, first + step)))


class _AnswerNewest(MergePartition):
    """Where no copies are sent, every piece has the number 0."""

    def process(
        self, group: tuple[int, Iterable[Any]], own: Any = beam.DoFn.WindowParam
    ) -> Iterator[Any]:
        newest = max((number for number, _ in group[1]), default=0)
        pieces = [piece for number, piece in group[1] if number == newest]
        yield from self.answers(group[0], pieces, own)
