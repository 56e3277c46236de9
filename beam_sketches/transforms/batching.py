"""Gathering a bundle's elements into lists, by window."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.windowed_value import WindowedValue

from beam_sketches.transforms import windowing
from beam_sketches.transforms.layout import is_table


class InLists(beam.PTransform):
    """Lists of up to `size` elements of one window. A table ends a list. Timestamps are lost."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self._size = size

    def expand(self, pcoll: beam.PCollection) -> beam.PCollection:
        gather = _GatherGlobal if windowing.is_global(pcoll.windowing) else _GatherWindows
        return pcoll | beam.ParDo(gather(self._size)).with_output_types(Any)


class _GatherGlobal(beam.DoFn):
    def __init__(self, size: int) -> None:
        self._size = size

    def start_bundle(self) -> None:
        self._elements: list = []

    def process(self, element: Any) -> Iterator | None:
        self._elements.append(element)
        due = len(self._elements) >= self._size or is_table(type(element))
        return self.finish_bundle() if due else None

    def finish_bundle(self) -> Iterator:
        elements, self._elements = self._elements, []
        if elements:
            yield GlobalWindows.windowed_value_at_end_of_window(elements)


class _GatherWindows(beam.DoFn):
    def __init__(self, size: int) -> None:
        self._size = size

    def start_bundle(self) -> None:
        self._lists: dict[Any, list] = defaultdict(list)
        self._count = 0

    def process(self, element: Any, window: Any = beam.DoFn.WindowParam) -> Iterator | None:
        self._lists[window].append(element)
        self._count += 1
        return (
            self.finish_bundle() if self._count >= self._size or is_table(type(element)) else None
        )

    def finish_bundle(self) -> Iterator:
        lists = self._lists
        self.start_bundle()
        for window, elements in lists.items():
            yield WindowedValue(elements, window.max_timestamp(), (window,))
