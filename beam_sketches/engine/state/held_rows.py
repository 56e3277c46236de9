"""State for aggregates whose accumulators are Python objects, which cost microseconds each.

So a *light* group's rows are held in columns, and only a *heavy* group, which has enough rows to
spread that cost over, gets an accumulator. Some sketches take a heavy group's rows in place.
"""

import math
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.engine.aggregates.contract import Aggregate, GroupsAccumulator, Pressure
from beam_sketches.engine.state.columns import State, is_filled
from beam_sketches.engine.state.slots import Slots
from beam_sketches.engine.state.waiting_rows import Chunk, WaitingRows
from beam_sketches.sketches.in_place import Tables
from beam_sketches.values import columns, ordered, segments
from beam_sketches.values.batch import Batch, are_real
from beam_sketches.values.columns import Column
from beam_sketches.values.segments import Answers, Segments

_ACCUMULATORS = "accumulators"
_HEAVY_ROWS = 32  # pickling a small accumulator costs about as much as shuffling this many rows
_LEAST_HEAVY_SHARE = 1 / 8  # of the rows, for sorting them all out to be worthwhile
# While more rows will come, a sort waits for so many in all, and for so many in each heavy group to
# spread its Python cost over. Where slots take most rows, it is only for those that they do not.
_ROUTINE_ROWS, _ROUTINE_ROWS_WITH_SLOTS, _ROUTINE_ROWS_A_GROUP = 1 << 18, 1 << 22, 8192
_HEAVY_FOR_A_SLOT = 2  # times as heavy; a table that is seldom used is never in the cache
_ROOM_FOR_SLOTS = 1 / 4  # of what is free. Each is copied once, and other aggregates need theirs
_BYTES_AN_ACCUMULATOR = 600  # its Python objects
# A full buffer's rows would otherwise be shuffled, so there a group is heavy with fewer.
_HEAVY_WHEN_FULL = 1 / 4
_USUAL_ACCUMULATOR_BYTES = 1 << 14  # until one has been measured; the default HyperLogLog's
_REMEASURE_GROWTH = 1 / 4  # measuring an accumulator takes time in proportion to its size


class _RowType(NamedTuple):
    """Prepared rows that agree in all these can share a column."""

    values: str | pa.DataType
    context: Hashable
    has_real_weights: bool


class HeldRows(GroupsAccumulator):
    """It holds the rows as they are. A subclass may prepare them, and answer from them."""

    heavy_rows: float = _HEAVY_ROWS
    may_share_rows = False  # may a light group's rows be added again in each of their windows?

    def __init__(self, aggregate: Aggregate) -> None:
        self.aggregate = aggregate
        self._waiting: dict[Any, WaitingRows] = {}
        self._slots: dict[_RowType, Slots | None] = {}
        self._accumulators: dict[int, Any] = {}
        self._sizes: dict[int, int] = {}
        self._accumulator_bytes = self._unmeasured_bytes = 0

    def prepare(self, values: Column, weights: Column | None) -> Batch:
        """The rows that count, as one-dimensional values with a hashable context."""
        is_list = isinstance(values, list)
        return Batch(ordered.objects(values) if is_list else columns.decoded(values))

    def add_prepared(self, accumulator: Any, batch: Batch) -> Any:
        weights = None if batch.weights is None else pa.array(batch.weights)
        return self.aggregate.add(accumulator, segments.as_column(batch.values), weights)

    def evaluate_rows(self, rows: Segments) -> Answers | None:
        """For groups that have only these rows, at least one each."""
        return None

    def tables_for(self, first: Batch) -> Tables | None:
        """For a sketch that can take prepared rows like these in place."""
        return None

    def add_sketch(self, accumulator: Any, sketch: Any) -> Any:
        """The accumulator, with a sketch from those tables."""
        raise NotImplementedError

    def size_of(self, accumulator: Any) -> int:
        return kernels.size_of(accumulator)

    @property
    def nbytes(self) -> int:  # type: ignore[override]
        waiting = sum(each.nbytes for each in self._waiting.values())
        waiting += sum(each.nbytes for each in self._slots.values() if each)
        return waiting + self._accumulator_bytes + self._unmeasured_bytes

    def update(
        self, groups: np.ndarray | int, count: int, values: Column, weights: Column | None
    ) -> None:
        if isinstance(groups, int):
            self._add_to_one(groups, values, weights)
            return
        batch = self.prepare(values, weights)
        self._hold(Chunk(batch.aligned(groups), batch.values, batch.weights), batch.context, count)

    def _add_to_one(self, group: int, values: Column, weights: Column | None) -> None:
        accumulator = self.aggregate.add(self._accumulators.get(group), values, weights)
        if accumulator is None:
            return
        self._accumulators[group] = accumulator
        given = kernels.sizes_of(values) if isinstance(values, list) else values.nbytes
        self._unmeasured_bytes += given
        if self._unmeasured_bytes > _REMEASURE_GROWTH * self._accumulator_bytes:
            self._unmeasured_bytes = 0
            for each in self._accumulators.items():
                self._keep(*each)

    def _hold(self, chunk: Chunk, context: Hashable, count: int) -> None:
        values = chunk.values
        own = values.dtype.str if isinstance(values, np.ndarray) else values.type
        row_type = _RowType(own, context, are_real(chunk.weights))
        if len(values) and chunk.weights is None and (slots := self._slots.get(row_type)):
            chunk = slots.take(chunk, count)
        if len(chunk.values):
            self._waiting.setdefault(row_type, WaitingRows()).add(chunk, count)

    def _hold_sorted(self, groups: np.ndarray, count: int, rows: Segments) -> None:
        self._hold(Chunk(groups, rows.values, rows.weights, rows.ends), rows.context, count)

    def _keep(self, group: int, accumulator: Any) -> None:
        size = _BYTES_AN_ACCUMULATOR + self.size_of(accumulator)
        self._accumulator_bytes += size - self._sizes.get(group, 0)
        self._accumulators[group], self._sizes[group] = accumulator, size

    def _add_segment(self, accumulator: Any, rows: Segments, place: int) -> Any:
        values, weights = rows.rows(place)
        batch = Batch(values, None, rows.context, weights)
        return self.add_prepared(accumulator, batch) if len(values) else accumulator

    def compact(self, count: int, room: float, pressure: Pressure) -> None:
        for row_type in list(self._waiting):
            if pressure == Pressure.ROUTINE:
                self._give_slots(row_type, count, room, _HEAVY_FOR_A_SLOT * self.heavy_rows)
            elif self._slots.get(row_type):
                self._move_to_slots(row_type, count, room, pressure)
        for row_type in list(self._waiting):
            sizes, least = self._waiting[row_type].counts(count), self.heavy_rows
            if pressure == Pressure.SHARED and not self.may_share_rows:
                self._accumulate(row_type, count, 1, math.inf)
                continue
            if pressure == Pressure.FULL and self._would_fit(
                sizes >= least * _HEAVY_WHEN_FULL, room
            ):
                least *= _HEAVY_WHEN_FULL
            if self._is_worth_sorting(row_type, sizes, sizes[sizes >= least], pressure):
                self._accumulate(row_type, count, least, self._accumulator_bytes + room)

    def _is_worth_sorting(
        self, row_type: _RowType, sizes: np.ndarray, heavy: np.ndarray, pressure: Pressure
    ) -> bool:
        if pressure != Pressure.ROUTINE:
            return heavy.sum() > _LEAST_HEAVY_SHARE * sizes.sum()
        least = _ROUTINE_ROWS_WITH_SLOTS if self._slots.get(row_type) else _ROUTINE_ROWS
        return heavy.sum() > max(least, _ROUTINE_ROWS_A_GROUP * len(heavy), sizes.sum() // 2)

    def _move_to_slots(
        self, row_type: _RowType, count: int, room: float, pressure: Pressure
    ) -> None:
        """Offers the waiting rows again, which spares their sort and the Python for each group."""
        sizes = self._waiting[row_type].counts(count)
        if not self._is_worth_sorting(row_type, sizes, sizes[sizes >= self.heavy_rows], pressure):
            return
        self._give_slots(row_type, count, room, self.heavy_rows)
        for _ in range(2):  # the first ends the new slots' trials, and the second takes those rows
            chunks = self._waiting.pop(row_type, WaitingRows()).chunks[::-1]
            while chunks:
                self._hold(chunks.pop(), row_type.context, count)

    def _give_slots(self, row_type: _RowType, count: int, room: float, least: float) -> None:
        waiting = self._waiting[row_type]
        sizes, first = waiting.counts(count), waiting.chunks[0]
        heavy = np.flatnonzero(sizes >= least)
        if len(heavy) and row_type not in self._slots and first.weights is None:
            tables = self.tables_for(Batch(first.values, None, row_type.context))
            self._slots[row_type] = None if tables is None else Slots(tables)
        if len(heavy) and (slots := self._slots.get(row_type)):
            slots.give(heavy[np.argsort(-sizes[heavy])], count, room * _ROOM_FOR_SLOTS)

    def _accumulate(self, row_type: _RowType, count: int, least: float, most_bytes: float) -> None:
        """Moves the rows of each group that has at least so many into its accumulator."""
        waiting = self._waiting.pop(row_type)
        is_heavy = waiting.counts(count) >= least
        heavy = np.flatnonzero(is_heavy)
        order = np.concatenate((heavy, np.flatnonzero(~is_heavy)), dtype=np.int32)
        rows, done = waiting.sorted(order, row_type.context), 0
        for done, group in enumerate(heavy.tolist(), 1):
            self._keep(group, self._add_segment(self._accumulators.get(group), rows, done - 1))
            if self._accumulator_bytes > most_bytes:
                break
        self._hold_sorted(order[done:], count, rows.slice(done, count).copy())

    def _would_fit(self, heavy: np.ndarray, room: float) -> bool:
        """Might all these groups have accumulators?"""
        known = len(self._sizes)
        usual = self._accumulator_bytes / known if known else _USUAL_ACCUMULATOR_BYTES
        return (int(heavy.sum()) - known) * usual <= room

    def state(self, order: np.ndarray) -> State:
        held: dict = {own: each.sorted(order, own.context) for own, each in self._waiting.items()}
        while self._slots:
            slots = self._slots.popitem()[1]
            for group, sketch in slots.sketches() if slots else ():
                self._accumulators[group] = self.add_sketch(self._accumulators.get(group), sketch)
        if self._accumulators:
            is_heavy = np.zeros(len(order), bool)
            is_heavy[list(self._accumulators)] = True
            held[_ACCUMULATORS] = accumulators = np.empty(len(order), object)  # all None
            for place in np.flatnonzero(is_heavy[order]).tolist():
                accumulators[place] = self._accumulators[order.item(place)]
        return State(len(order), held)

    def merge(self, groups: np.ndarray, count: int, state: State) -> None:
        for column in state.columns.values():
            if isinstance(column, Segments):
                self._hold_sorted(groups, count, column)
                continue
            heavy = is_filled(column)
            for group, other in zip(groups[heavy].tolist(), column[heavy], strict=True):
                self._keep(group, self.aggregate.combine(self._accumulators.get(group), other))

    def evaluate(self, state: State) -> Answers | None:
        """The groups that have nothing but rows of the commonest type."""
        held = [each for each in state.columns.values() if isinstance(each, Segments)]
        if not held:
            return None
        rows = max(held, key=lambda each: len(each.values))
        covered = is_filled(rows)
        for other in state.columns.values():
            if other is not rows:
                covered &= ~is_filled(other)
        answers = self.evaluate_rows(rows.only(covered)) if covered.any() else None
        if answers is not None and answers.covered is not None:
            covered[covered] = answers.covered
        return None if answers is None else Answers(answers.columns, covered)

    def accumulators(self, state: State) -> Iterator[Any]:
        heavy: Any = state.columns.get(_ACCUMULATORS)
        held = [each for each in state.columns.values() if isinstance(each, Segments)]
        for place in range(state.groups):
            accumulator = None if heavy is None else heavy[place]
            for rows in held:
                accumulator = self._add_segment(accumulator, rows, place)
            yield accumulator
