"""The DoFns that turn a bundle's elements into one partial result for each window and key."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.core import Windowing
from apache_beam.transforms.window import BoundedWindow, GlobalWindow, TimestampCombiner
from apache_beam.utils.windowed_value import WindowedValue

from beam_sketches.engine import windowing
from beam_sketches.engine.by_window import ListsByWindow
from beam_sketches.engine.keys import KeyHasher, encode_keys, plain_key
from beam_sketches.engine.layout import Layout, is_table
from beam_sketches.engine.partials import Partials
from beam_sketches.sketches.base import Summary
from beam_sketches.sketches.union import Union
from beam_sketches.sketches.waiting import MAX_WAITING_ITEMS

_MAX_STORED_BYTES = 1 << 20  # of stored sketches that wait to be merged together
_PICKS = {TimestampCombiner.OUTPUT_AT_EOW: None, TimestampCombiner.OUTPUT_AT_LATEST: max}


def fold_fn(template: Summary, layout: Layout, strategy: Windowing, hasher: KeyHasher) -> beam.DoFn:
    simple = (
        windowing.is_global(strategy)
        and strategy.timestamp_combiner == TimestampCombiner.OUTPUT_AT_EOW
    )
    return (_FoldGlobal if simple else _FoldWindows)(template, layout, strategy, hasher)


class _Fold(ListsByWindow):
    """Outputs `(key as bytes, (key, accumulator))`."""

    def __init__(
        self, template: Summary, layout: Layout, strategy: Windowing, hasher: KeyHasher
    ) -> None:
        self._template, self._layout, self._hasher = template, layout, hasher
        self._eager = windowing.counts_elements(strategy)
        self._pick = _PICKS.get(strategy.timestamp_combiner, min)
        self._room = 1 if self._eager or layout.batched else MAX_WAITING_ITEMS
        self._takes_sketches = isinstance(template, Union)
        self._watched = self._takes_sketches or layout.column is not None

    def start_bundle(self) -> None:
        super().start_bundle()
        self._partials = Partials(self._template)
        self._stored_bytes = 0
        self._stamps: dict[tuple, Any] = {}

    def finish_bundle(self) -> Iterator[WindowedValue]:
        return self._fold(last=True)

    def _cannot_wait(self, element: Any) -> bool:
        """Tables cannot, nor sketches, except a megabyte of them as bytes."""
        if not self._takes_sketches:
            return is_table(type(element))
        stored = element[1] if type(element) is tuple and len(element) == 2 else element
        self._stored_bytes += len(stored) if type(stored) is bytes else _MAX_STORED_BYTES
        return self._stored_bytes >= _MAX_STORED_BYTES

    def release(self, window: BoundedWindow, held: list) -> tuple:
        for key, rows in self._layout.read(held):
            self._partials.add(window, key, rows)
        return ()

    def _fold(self, last: bool = False) -> Iterator[WindowedValue]:
        self._stored_bytes = 0
        yield from self.release_all()
        if not (last or self._eager or self._partials.full):
            return
        stamps, self._stamps = self._stamps, {}
        for window, key, accumulator in self._partials.drain():
            name = self._hasher.digest(key)
            stamp = stamps[window, name] if self._pick else window.max_timestamp()
            yield WindowedValue((name, (plain_key(key), accumulator)), stamp, (window,))


class _FoldGlobal(_Fold):
    """Asks Beam for no window or timestamp, which would cost more than the sketching."""

    def start_bundle(self) -> None:
        super().start_bundle()
        self._elements: list = []

    def process(self, element: Any) -> Iterator[WindowedValue] | None:
        elements = self._elements
        elements.append(element)
        due = len(elements) >= self._room or (self._watched and self._cannot_wait(element))
        return self._fold() if due else None

    def _fold(self, last: bool = False) -> Iterator[WindowedValue]:
        if self._elements:
            self.held[GlobalWindow()], self._elements = self._elements, []
        return super()._fold(last)


class _FoldWindows(_Fold):
    def process(
        self,
        element: Any,
        window: Any = beam.DoFn.WindowParam,
        stamp: Any = beam.DoFn.TimestampParam,
    ) -> Iterator[WindowedValue] | None:
        count = self.hold(window, element)
        if self._pick:
            self._note(element, window, stamp)
        due = count >= self._room or (self._watched and self._cannot_wait(element))
        return self._fold() if due else None

    def _note(self, element: Any, window: Any, stamp: Any) -> None:
        assert self._pick
        for key, rows in self._layout.read([element]):
            for each in [key] if rows.keys is None else encode_keys(rows.keys)[0]:
                group = window, self._hasher.digest(each)
                self._stamps[group] = self._pick(self._stamps.get(group, stamp), stamp)
