"""One window's groups and their state, as a worker gathers them."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.engine.aggregates.contract import Aggregate, GroupsAccumulator, Pressure
from beam_sketches.engine.input.inputs import Arguments, Inputs, InputType, OneKey, split_by_type
from beam_sketches.engine.state.cells import present_rows
from beam_sketches.engine.state.key_table import KeyTable
from beam_sketches.engine.state.keys import KeyHasher
from beam_sketches.engine.state.partial import Partial
from beam_sketches.values import columns, segments
from beam_sketches.values.batch import Values

# Seeing what could be compacted takes time for each group, so it waits for this many new rows.
_COMPACT_ROWS_A_GROUP, _COMPACT_ROWS = 4, 1 << 16
_BYTES_A_BUFFER = 4000  # its Python objects


class _ByType(dict[InputType, GroupsAccumulator]):
    """One aggregate's state. Records and untyped tables can bring it values of several types."""

    def __init__(self, aggregate: Aggregate) -> None:
        self.aggregate = aggregate

    def __missing__(self, given: InputType) -> GroupsAccumulator:
        return self.setdefault(given, self.aggregate.groups_accumulator(given))


def _has_some_null_numbers(arguments: Arguments) -> bool:
    values, weights, kept = arguments
    if isinstance(values, list) or weights is not None or kept is not None:
        return False
    return 0 < values.null_count < len(values) and columns.has_words(values.type)


class Buffer:
    """Keys get their group numbers once, for all the aggregates."""

    def __init__(
        self, aggregates: Sequence[Aggregate], hasher: KeyHasher, lookup_bytes: int = 0
    ) -> None:
        self._hasher, self._keys = hasher, KeyTable(hasher, lookup_bytes)
        self._held = list(map(_ByType, aggregates))
        self._new_rows = 0  # since it was last compacted

    def __len__(self) -> int:
        return len(self._keys)

    def _accumulators(self) -> list[GroupsAccumulator]:
        return [each for held in self._held for each in held.values()]

    @property
    def nbytes(self) -> int:
        held = sum(each.nbytes for each in self._accumulators())
        return _BYTES_A_BUFFER + self._keys.nbytes + held

    @property
    def is_worth_compacting(self) -> bool:
        return self._new_rows >= max(_COMPACT_ROWS, _COMPACT_ROWS_A_GROUP * len(self))

    def update(self, inputs: Inputs) -> None:
        groups: Any
        if isinstance(inputs.keys, OneKey) and inputs.keys.is_heavy:
            groups = self._keys.groups_of(OneKey(inputs.keys.key, 1)).item()
        else:
            groups = self._keys.groups_of(inputs.keys)
            self._new_rows += len(groups)
        without_nulls: dict[int, tuple] = {}  # by column, since several aggregates may take one
        for held, arguments in zip(self._held, inputs.arguments, strict=True):
            values, weights = arguments.taken()
            if not len(values):
                continue
            if isinstance(groups, int):
                held[InputType.of(values, weights)].update(groups, len(self), values, weights)
                continue
            kept = groups if arguments.kept is None else groups.compress(arguments.kept)
            if held.aggregate.skips_missing and _has_some_null_numbers(arguments):
                if id(values) not in without_nulls:
                    without_nulls[id(values)] = present_rows(groups, values)
                kept, values = without_nulls[id(values)]
            for given, rows, *own in split_by_type(values, weights):
                if not (isinstance(own[0], pa.NullArray) and held.aggregate.skips_missing):
                    held[given].update(kept if rows is None else kept[rows], len(self), *own)

    def merge(self, partial: Partial) -> None:
        self._merge(self._keys.groups_by_hash(segments.as_column(partial.keys)), partial)

    def _merge(self, groups: np.ndarray, partial: Partial) -> None:
        places, last_place = np.arange(len(groups)), np.empty(len(self), np.int64)
        last_place[groups] = places
        if not (is_last := last_place[groups] == places).all():  # see KeyTable on repeats
            self._merge(groups[~is_last], partial.only(~is_last))
            groups, partial = groups[is_last], partial.only(is_last)
        for held, states in zip(self._held, partial.states, strict=True):
            for given, state in states.items():
                held[given].merge(groups, len(self), state)

    def compact(self, room: float, pressure: Pressure) -> None:
        """Frees what memory it can. Meanwhile it may take `room` more bytes."""
        self._new_rows = 0
        for each in self._accumulators():
            before = each.nbytes
            each.compact(len(self), room, pressure)
            room -= max(0, each.nbytes - before)

    def keys(self) -> Values:
        return self._keys.keys()

    def drain(self) -> Partial:
        """Gives up everything. The buffer must not be used again."""
        return self._in_order(self._keys.keys(), np.arange(len(self)))

    def drain_by_partition(self, partitions: int) -> Iterator[tuple[int, Partial]]:
        """The same, for each partition that has any groups."""
        keys = self._keys.keys()
        order, ends = kernels.group_order(self._hasher.partitions(keys, partitions), partitions)
        whole = self._in_order(segments.taken(keys, order), order)
        for partition, (first, last) in enumerate(pairwise([0, *ends.tolist()])):
            if first < last:
                yield partition, whole.slice(first, last)

    def _in_order(self, keys: Values, order: np.ndarray) -> Partial:
        self._keys, states = KeyTable(self._hasher), []
        while self._held:  # each is freed before the next is sorted
            states.append({given: each.state(order) for given, each in self._held.pop(0).items()})
        return Partial(keys, states)
