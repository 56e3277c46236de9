"""DoFns that hold something for each window until their bundle ends."""

from collections.abc import Iterable, Iterator
from typing import Any, Generic, TypeVar

import apache_beam as beam
from apache_beam.transforms.window import BoundedWindow
from apache_beam.utils.windowed_value import WindowedValue

Held = TypeVar("Held")
_MAX_PREPARED = 64  # windows; a bundle seldom has more, and each may be large


def at_end_of(window: BoundedWindow, value: object) -> WindowedValue:
    return WindowedValue(value, window.max_timestamp(), (window,))


class HoldsByWindow(beam.DoFn, Generic[Held]):
    """A subclass's `process` puts things in `held`, and its `release` outputs one window's."""

    def release(self, window: BoundedWindow, held: Held) -> Iterable[WindowedValue]:
        return ()

    def start_bundle(self) -> None:
        self._forget()  # a failed bundle may have left some behind

    def finish_bundle(self) -> Iterator[WindowedValue]:
        return self.release_all()

    def release_all(self) -> Iterator[WindowedValue]:
        held = self.held
        self._forget()
        for window, each in held.items():
            yield from self.release(window, each)

    def _forget(self) -> None:
        self.held: dict[BoundedWindow, Held] = {}
        self.elements_held = 0


class ListsByWindow(HoldsByWindow[list]):
    def hold(self, window: BoundedWindow, element: object) -> int:
        """Adds to the window's list. Gives the number of elements in all the lists."""
        self.held.setdefault(window, []).append(element)
        self.elements_held += 1
        return self.elements_held


class Prepared(HoldsByWindow[Held]):
    """Calls `prepare` on its side input once for each window, and `work` for each element."""

    def prepare(self, side: Any) -> Held:
        raise NotImplementedError

    def work(self, element: Any, prepared: Held) -> Iterable:
        raise NotImplementedError

    def process(
        self, element: Any, side: Any, window: BoundedWindow = beam.DoFn.WindowParam
    ) -> Iterable[Any]:
        if window not in self.held:
            if len(self.held) >= _MAX_PREPARED:
                self.held.clear()
            self.held[window] = self.prepare(side)
        return self.work(element, self.held[window])
