"""The number of rows, missing or not."""

from typing import Any

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.engine.aggregates.contract import Aggregate, GroupsAccumulator
from beam_sketches.engine.input.inputs import InputType
from beam_sketches.engine.state.cells import Cells


class Count(Aggregate):
    reads_values = skips_missing = False

    def output_types(self, given: InputType) -> list[pa.DataType]:
        return [pa.int64()]

    def groups_accumulator(self, given: InputType) -> GroupsAccumulator:
        return _Counts(np.int64, 1)

    def add(self, accumulator: int | None, values: Any, weights: Any) -> int:
        return (accumulator or 0) + len(values)

    def combine(self, accumulator: int | None, other: int) -> int:
        return (accumulator or 0) + other

    def answer(self, accumulator: int | None) -> tuple:
        return (accumulator or 0,)

    def answer_rows(self, values: tuple) -> tuple:
        return (len(values) - values.count(None),)  # None is a row that `where` left out


class _Counts(Cells):
    skips_missing = False

    def add_values(self, cells: np.ndarray, groups: np.ndarray, values: pa.Array) -> None:
        kernels.count_codes(groups, cells.reshape(-1))

    def combined(self, cells: np.ndarray, others: np.ndarray) -> np.ndarray:
        return cells + others

    def as_accumulators(self, cells: np.ndarray) -> list:
        return cells[:, 0].tolist()

    def as_answers(self, cells: np.ndarray) -> pa.Array:
        return pa.array(cells[:, 0])
