"""The contract of an aggregate, such as a sum, a sketch or a user's CombineFn.

The engine turns keys into group numbers: 0, 1, 2 and so on. It makes a `GroupsAccumulator` for
each type of input that it meets, and calls `update` with each batch, `state` before the shuffle,
and `merge` and `evaluate` after it. The design is DataFusion's.

Triggers and sessions act on each key, so there a group travels alone, as an *accumulator*: a Python
value that running jobs store, and that must stay readable. None stands for no rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from enum import Enum
from typing import Any

import numpy as np
import pyarrow as pa

from beam_sketches.engine.input.inputs import InputType
from beam_sketches.engine.state.columns import State
from beam_sketches.values.columns import Column
from beam_sketches.values.segments import Answers


class Pressure(Enum):
    ROUTINE = "more rows will come"
    FULL = "the buffer is full"
    LAST = "the state is about to be shuffled"
    SHARED = "the state is about to be merged into many windows"


class GroupsAccumulator(ABC):
    """One aggregate's state for all groups. `count` is how many groups there are so far."""

    nbytes: int  # roughly the memory that it holds

    @abstractmethod
    def update(
        self, groups: np.ndarray | int, count: int, values: Column, weights: Column | None
    ) -> None:
        """Adds each row to its group. `groups` is int32s, or one number for all the rows."""

    @abstractmethod
    def state(self, order: np.ndarray) -> State:
        """Gives up the state of every group, in this order."""

    @abstractmethod
    def merge(self, groups: np.ndarray, count: int, state: State) -> None:
        """Takes in another's state. Its groups have these numbers here, no two the same."""

    @abstractmethod
    def evaluate(self, state: State) -> Answers | None:
        """The answers that can be had in columns. Other groups are answered one by one."""

    @abstractmethod
    def accumulators(self, state: State) -> Iterable[Any]:
        """Each group's accumulator."""

    def compact(self, count: int, room: float, pressure: Pressure) -> None:  # noqa: B027
        """Does work that it has put off, to free memory. It may take `room` more bytes for that."""


class Aggregate(ABC):
    reads_values = True  # a count of rows does not
    skips_missing = True

    @abstractmethod
    def output_types(self, given: InputType) -> list[pa.DataType]:
        """The answer's type, then any bounds'. Raises TypeError if it cannot take such input."""

    @abstractmethod
    def groups_accumulator(self, given: InputType) -> GroupsAccumulator: ...

    @abstractmethod
    def add(self, accumulator: Any, values: Column, weights: Column | None) -> Any:
        """One group's accumulator, with these rows too."""

    @abstractmethod
    def combine(self, accumulator: Any, other: Any) -> Any:
        """The accumulator with `other`, which is not None, and is neither changed nor shared."""

    @abstractmethod
    def answer(self, accumulator: Any) -> tuple:
        """One group's value for each output."""

    def answer_rows(self, values: tuple) -> tuple:
        """The answer of a group with just these plain values. A subclass may be quicker."""
        return self.answer(self.add(None, list(values), None))

    def close(self) -> None:  # noqa: B027
        """Called when a worker has finished with it."""
