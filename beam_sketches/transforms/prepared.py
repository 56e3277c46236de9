"""A DoFn that works from something it derives from a side input."""

from collections.abc import Iterable
from typing import Any

import apache_beam as beam


class Prepared(beam.DoFn):
    """Calls `prepare` for each window of a bundle, and `work` for each element."""

    def prepare(self, side: Any) -> Any:
        raise NotImplementedError

    def work(self, element: Any, prepared: Any) -> Iterable:
        raise NotImplementedError

    def start_bundle(self) -> None:
        self._prepared: dict[Any, Any] = {}

    def process(
        self, element: Any, side: Any, window: Any = beam.DoFn.WindowParam
    ) -> Iterable[Any]:
        if window not in self._prepared:
            if len(self._prepared) >= 64:
                self._prepared.clear()
            self._prepared[window] = self.prepare(side)
        return self.work(element, self._prepared[window])
