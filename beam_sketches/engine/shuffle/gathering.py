"""The step before the shuffle: a bundle's elements go into buffers, within a limit of bytes."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Self

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindow, SlidingWindows
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from beam_sketches import kernels
from beam_sketches.beam_support import counters
from beam_sketches.beam_support.by_window import ListsByWindow, Windows
from beam_sketches.beam_support.projection import Use, UsesFields
from beam_sketches.beam_support.warning import warn_once
from beam_sketches.engine.aggregates.contract import Pressure
from beam_sketches.engine.input.inputs import Inputs
from beam_sketches.engine.state.buffer import Buffer
from beam_sketches.sketches.waiting import MAX_WAITING_ITEMS
from beam_sketches.values.containers import is_table

if TYPE_CHECKING:
    from beam_sketches.engine.plan import Plan

_MAX_LISTS_WAITING = 32  # with many windows, each should still get a long list
_GLOBAL = (GlobalWindow(),)
_YEAR_ONE = Timestamp(-62_135_596_800)  # an element that was given no timestamp has an earlier one


class Gather(ListsByWindow, UsesFields):
    """Elements wait in lists until there are enough to make columns, which go into a buffer for
    each set of windows. A subclass says how a buffer is output, and takes `process` from a class
    below."""

    def __init__(self, plan: "Plan") -> None:
        self._plan = plan
        self._most_waiting, self._piece_bytes = MAX_WAITING_ITEMS, plan.tuning.piece_bytes

    def output(self, windows: Windows, buffer: Buffer) -> Iterable[WindowedValue]:
        raise NotImplementedError

    def use_of_fields(self) -> Use:
        return Use(frozenset(self._plan.reader.names_read()))

    def start_bundle(self) -> None:
        super().start_bundle()
        self.buffers: dict[Windows, Buffer] = {}
        self._global = kernels.WaitingList(self._most_waiting, self._piece_bytes, is_table)
        self._held_bytes = 0

    def finish_bundle(self) -> Iterator[WindowedValue]:
        yield from self.release_all()
        yield from self.flush()

    def teardown(self) -> None:
        self._plan.close()

    def release_all(self) -> Iterator[WindowedValue]:
        if elements := self._global.take():
            self.held[_GLOBAL] = elements
        return super().release_all()

    def release(self, windows: Windows, held: list) -> Iterator[WindowedValue]:
        for inputs in self.read(held):
            yield from self.gather(windows, inputs)

    def read(self, elements: list) -> Iterator[Inputs]:
        for inputs in self._plan.reader.read_inputs(elements):
            pairs = zip(self._plan.aggregates, inputs.arguments, strict=True)
            skipping = (own for aggregate, own in pairs if aggregate.skips_missing)
            counters.ROWS_GROUPED.inc(len(inputs))
            counters.ROWS_SKIPPED.inc(sum(each.count_missing() for each in skipping))
            yield inputs

    def gather(self, windows: Windows, inputs: Inputs) -> Iterator[WindowedValue]:
        for piece in self._plan.pieces(inputs):
            yield from self._add(windows, piece)

    def _add(self, windows: Windows, piece: Inputs) -> Iterator[WindowedValue]:
        limit, buffer = self._plan.tuning.held_bytes, self.buffers.get(windows)
        others = self._held_bytes - (0 if buffer is None else buffer.nbytes)
        if buffer is None:
            buffer = self.buffers[windows] = self._plan.new_buffer()
        buffer.update(piece)
        if buffer.is_worth_compacting:
            buffer.compact(limit - others - buffer.nbytes, Pressure.ROUTINE)
        self._held_bytes = others + buffer.nbytes
        if self._held_bytes > limit:
            self._compact(Pressure.FULL)
            # One key's accumulator is kept whatever its size, since the next would be as large.
            if (
                self._held_bytes > self._plan.tuning.compacted_bytes
                and sum(map(len, self.buffers.values())) > 1
            ):
                counters.SPILLS.inc()
                yield from self._output_all()

    def _compact(self, pressure: Pressure) -> None:
        for buffer in self.buffers.values():
            buffer.compact(self._plan.tuning.growth_bytes / len(self.buffers), pressure)
        self._held_bytes = sum(buffer.nbytes for buffer in self.buffers.values())

    def flush(self) -> Iterator[WindowedValue]:
        """Outputs all the buffers."""
        self._compact(Pressure.LAST)
        return self._output_all()

    def _output_all(self) -> Iterator[WindowedValue]:
        self._held_bytes = 0
        while self.buffers:
            windows, buffer = self.buffers.popitem()
            self._plan.output.check_keys(buffer.keys())
            yield from self.output(windows, buffer)


class InGlobalWindow(Gather):
    """Asks Beam for no window or timestamp, which would cost more than the sketching."""

    def process(self, element: Any) -> Iterator[WindowedValue] | None:
        return self.release_all() if self._global.add(element) else None


class _Slide(tuple):
    """Sliding windows are evenly spaced, so the first and their number tell them all. Comparing
    every one would take longer than the sketching."""

    def __hash__(self) -> int:
        return hash(self[:1])

    def __eq__(self, other: Any) -> bool:
        return len(self) == len(other) and self[:1] == other[:1]

    def __ne__(self, other: Any) -> bool:
        return not self == other


class InAnyWindow(Gather):
    """Asks for an element's windows together, or Beam would call it for each. So a slide of
    sliding windows is sketched once, and then merged into every window that it is in."""

    _as_key: type[tuple] = tuple
    _notes_timestamps = False  # Beam is slow to give one

    def for_windows(self, strategy: beam.Windowing) -> Self:
        if type(strategy.windowfn) is SlidingWindows:
            self._as_key = _Slide
        return self

    def process(
        self, element: Any, whole: Any = beam.DoFn.WindowedValueParam
    ) -> Iterator[WindowedValue] | None:
        windows = self._as_key(whole.windows)
        if self._notes_timestamps:
            self.note_timestamp(element, windows, whole.timestamp)
        # Sliding windows that are shorter than their period leave some elements in none.
        count = self.hold(windows, element) if windows else 0
        is_due = self.bytes_held >= self._piece_bytes or is_table(type(element))
        if not is_due and count >= self._most_waiting:
            is_due = count >= self._most_waiting * min(len(self.held), _MAX_LISTS_WAITING)
        return self.release_all() if is_due else None

    def release_all(self) -> Iterator[WindowedValue]:
        if any(each[0].max_timestamp() < _YEAR_ONE for each in self.held):
            warn_once(
                "rows with no timestamp are all in one window, at the dawn of time: to take each "
                "row's time from a field, use bs.WindowInto(windows, timestamp=field)"
            )
        return super().release_all()

    def note_timestamp(self, element: Any, windows: Windows, stamp: Any) -> None:
        pass
