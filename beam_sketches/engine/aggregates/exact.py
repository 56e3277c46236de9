"""What the exact aggregates share. Their accumulators are built-in values."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pyarrow as pa

from beam_sketches.engine.aggregates.contract import Aggregate, GroupsAccumulator
from beam_sketches.engine.input.inputs import InputType, split_by_type
from beam_sketches.engine.state.held_rows import HeldRows
from beam_sketches.values import columns, items
from beam_sketches.values.columns import UNKNOWN, Column

_FEW_ROWS = 64  # Python adds so few more quickly than columns can be made of them


class Exact(Aggregate):
    """A subclass says how one value becomes an accumulator, and how two of those combine."""

    @abstractmethod
    def accumulator_of(self, value: Any) -> Any:
        """Of one value that is not missing."""

    def in_columns(self, value_type: pa.DataType) -> GroupsAccumulator | None:
        """Optional. Without it, values of this type are added one by one."""
        return None

    def of_list(self, values: list) -> Any:
        """Optional. Their accumulator, if Python has a quick way to it."""
        return None

    def answer(self, accumulator: Any) -> tuple:
        return (accumulator,)

    def answer_rows(self, values: tuple) -> tuple:
        if len(values) == 1 and (value := values[0]) is not None and value == value:
            return self.answer(self.accumulator_of(value))
        return super().answer_rows(values)

    def groups_accumulator(self, given: InputType) -> GroupsAccumulator:
        self.output_types(given)
        return (None if given.values == UNKNOWN else self.in_columns(given.values)) or HeldRows(
            self
        )

    def add(self, accumulator: Any, values: Column, weights: Column | None) -> Any:
        if (
            isinstance(values, list)
            and len(values) > 1
            and (made := self.of_list(values)) is not None
        ):
            return self.combine(accumulator, made)
        if isinstance(values, list) and len(values) <= _FEW_ROWS:
            return self._add_each(accumulator, values)
        for given, _, own, _ in split_by_type(values, None):
            groups = self.groups_accumulator(given)
            if isinstance(groups, HeldRows):
                accumulator = self._add_each(accumulator, columns.to_list(own))
                continue
            groups.update(0, 1, own, None)
            (made,) = groups.accumulators(groups.state(np.arange(1)))
            accumulator = accumulator if made is None else self.combine(accumulator, made)
        return accumulator

    def _add_each(self, accumulator: Any, values: list) -> Any:
        for value in values:
            if type(value) not in (int, str):
                if items.is_missing(value):
                    continue
                value = items.plain(value) if isinstance(value, np.generic) else value
            accumulator = self.combine(accumulator, self.accumulator_of(value))
        return accumulator
