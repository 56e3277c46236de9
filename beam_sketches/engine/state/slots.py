"""Which groups have their sketch in a table that is updated in place."""

from collections.abc import Iterator

import numpy as np

from beam_sketches.engine.state.waiting_rows import Chunk
from beam_sketches.sketches.base import Summary
from beam_sketches.sketches.in_place import Tables

_SPARE_SHARE = 8  # the array grows by an eighth more than is needed, so that it is seldom copied


class Slots:
    def __init__(self, tables: Tables) -> None:
        self.tables, self._slots = tables, np.empty(0, np.int32)

    @property
    def nbytes(self) -> int:
        return self._slots.nbytes + len(self.tables) * self.tables.slot_bytes

    def _of_groups(self, count: int) -> np.ndarray:
        if (more := count - len(self._slots)) > 0:
            more += count // _SPARE_SHARE
            self._slots = np.append(self._slots, np.full(more, -1, np.int32))
        return self._slots

    def give(self, groups: np.ndarray, count: int, room: float) -> None:
        """Gives slots to these groups, in order, as far as `room` bytes allow."""
        slots = self._of_groups(count)
        new = groups[slots[groups] < 0]
        new = new[: int(min(len(new), max(0, room) / self.tables.slot_bytes))]
        slots[new] = np.arange(len(self.tables), len(self.tables) + len(new))
        self.tables.add_slots(len(new))

    def take(self, chunk: Chunk, count: int) -> Chunk:
        """Gives back the rows that no slot took."""
        if not len(self.tables):
            return chunk
        groups = chunk.group_of_each_row()
        left = self.tables.add(self._of_groups(count), groups, np.ascontiguousarray(chunk.values))
        if len(left) == len(groups):
            return chunk
        return Chunk(groups.take(left, mode="clip"), chunk.values.take(left, mode="clip"), None)

    def sketches(self) -> Iterator[tuple[int, Summary]]:
        """Each group whose slot took any rows, with its sketch."""
        groups = np.flatnonzero(self._slots >= 0)
        for group, slot in zip(groups.tolist(), self._slots[groups].tolist(), strict=True):
            if (sketch := self.tables.sketch(slot)).n:
                yield group, sketch
