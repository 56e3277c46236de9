"""State that is a few numbers for each group, updated in place."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.engine.aggregates.contract import GroupsAccumulator
from beam_sketches.engine.state.columns import State
from beam_sketches.values import columns
from beam_sketches.values.columns import Column
from beam_sketches.values.segments import Answers

_CELLS = "cells"
_SPARE_SHARE = 4  # the array grows by a quarter more than is needed, so that it is seldom copied


class Cells(GroupsAccumulator):
    """Holds a row of `width` numbers for each group. They are all zero until it has a value."""

    skips_missing = True

    def __init__(self, dtype: type, width: int) -> None:
        self._cells: np.ndarray = np.zeros((0, width), dtype)

    @abstractmethod
    def add_values(self, cells: np.ndarray, groups: np.ndarray, values: pa.Array) -> None:
        """Adds each value into its group's row. None is missing."""

    @abstractmethod
    def combined(self, cells: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Two states of the same groups as one. It may change and give back the first."""

    @abstractmethod
    def as_accumulators(self, cells: np.ndarray) -> Iterable[Any]: ...

    def as_answers(self, cells: np.ndarray) -> pa.Array | None:
        """Optional. Without it, each group is answered from its accumulator."""
        return None

    @property
    def nbytes(self) -> int:  # type: ignore[override]
        return self._cells.nbytes

    def _for_groups(self, count: int) -> np.ndarray:
        if len(old := self._cells) < count:
            self._cells = np.zeros((count + count // _SPARE_SHARE, old.shape[1]), old.dtype)
            self._cells[: len(old)] = old
        return self._cells[:count]

    def update(self, groups: np.ndarray | int, count: int, values: Any, weights: Any) -> None:
        groups, values = present_rows(groups, values, self.skips_missing)
        self.add_values(self._for_groups(count), groups, values)

    def state(self, order: np.ndarray) -> State:
        return State(len(order), {_CELLS: self._for_groups(len(order)).take(order, axis=0)})

    def merge(self, groups: np.ndarray, count: int, state: State) -> None:
        cells, others = self._for_groups(count), state.columns[_CELLS]
        cells[groups] = self.combined(cells.take(groups, axis=0), np.asarray(others))

    def evaluate(self, state: State) -> Answers | None:
        answers = self.as_answers(np.asarray(state.columns[_CELLS]))
        return None if answers is None else Answers([answers])

    def accumulators(self, state: State) -> Iterable[Any]:
        cells, filled = np.asarray(state.columns[_CELLS]), state.has_rows()
        made = iter(self.as_accumulators(cells[filled]))
        return [next(made) if has_rows else None for has_rows in filled.tolist()]


def present_rows(
    groups: np.ndarray | int, values: Column, skips_missing: bool = True
) -> tuple[np.ndarray, pa.Array]:
    """Each row's group and its decoded value, without the rows whose value is missing."""
    if isinstance(groups, int):
        groups = np.full(len(values), groups, np.int32)
    if not skips_missing:
        return groups, values
    array = columns.decoded(values)
    missing = columns.missing_rows(array)
    if missing is None:
        return groups, array
    mask = missing.view(np.uint8)
    groups = kernels.drop_masked(np.ascontiguousarray(groups), mask)
    if columns.has_words(array.type):
        words = columns.numbers(array).view(f"i{array.type.byte_width}")
        kept = kernels.drop_masked(words, mask)
        return groups, columns.from_buffers(array.type, len(kept), kept)
    return groups, columns.take(array, np.flatnonzero(~missing))
