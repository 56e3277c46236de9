"""The keys that a buffer has seen, each with its group number."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.engine.input.inputs import OneKey
from beam_sketches.engine.state.keys import KeyHasher, encode_keys
from beam_sketches.engine.state.waiting_rows import BYTES_A_CHUNK
from beam_sketches.values import columns, ordered, segments
from beam_sketches.values.batch import Values
from beam_sketches.values.columns import Column

# Small whole numbers are looked up in an array, not hashed. It takes 4 bytes for every possible
# value, so it grows only as far as there are rows to repay that.
_SMALL_PER_ROW = 16
_SPARE_SMALL = 8  # it grows by an eighth more than is needed, so that it is seldom copied
_LONG_COLUMN_ROWS = 1 << 16  # where one comes, more will, so the array may grow to its limit
_LEAST_ROWS_TO_COMBINE = 4096  # with fewer, hashing a key of several fields is quicker
_MOST_COMBINATIONS = 1 << 22  # beyond which looking one up would wait for memory, as hashing does


class KeyTable:
    """Keys with the same hash are one key, which is kept as it first came.

    `groups_of` may give a small int two groups, one by its value and one by its hash, so a Partial
    may repeat a key. The two meet after the shuffle, where `groups_by_hash` is used alone.
    """

    def __init__(self, hasher: KeyHasher, lookup_bytes: int = 0) -> None:
        self._hasher, self._numbers = hasher, kernels.KeyNumbers()
        self._most_small = lookup_bytes // 4
        self._chunks: list[Values] = []
        self._small = np.empty(0, np.int32)  # each small int's group, or -1
        self._small_type: pa.DataType | None = None
        self._dictionary = pa.nulls(0)  # the latest, which the next rows will probably share
        self._entries = np.empty(0, np.int32)  # its entries' groups, or -1
        self._combinations: _Combinations | None = None
        self._count = self._key_bytes = self._rows = 0

    def __len__(self) -> int:
        return self._count

    @property
    def nbytes(self) -> int:
        lookups = self._numbers, self._small, self._entries, self._combinations
        return self._key_bytes + sum(each.nbytes for each in lookups if each is not None)

    def groups_of(self, keys: Column | OneKey) -> np.ndarray:
        """Each row's group, as int32."""
        self._rows += len(keys)
        if isinstance(keys, OneKey):
            return self.groups_by_hash([keys.key]).repeat(len(keys))
        if isinstance(keys, list):
            different, places = encode_keys(keys)  # so that each is hashed only once
            return self.groups_by_hash(different)[places]
        if pa.types.is_struct(keys.type):
            return self._by_members(keys)
        is_coded = pa.types.is_dictionary(keys.type)
        is_whole = pa.types.is_integer(keys.type) or pa.types.is_date32(keys.type)
        if not (is_coded or is_whole) or keys.null_count == len(keys):
            return self.groups_by_hash(keys)
        stored = keys.indices if is_coded else keys
        numbers, missing = columns.numbers(stored), columns.missing_rows(stored)
        numbers = numbers if numbers.dtype == np.int32 else numbers.astype(np.int64, copy=False)
        if missing is not None:  # for now, they borrow another row's key
            borrowed = numbers.item(missing.argmin())
            numbers = kernels.replace_masked(numbers, missing.view(np.uint8), borrowed)
        groups = self._by_entry(keys, numbers) if is_coded else self._by_value(keys, numbers)
        if missing is not None:
            own = self.groups_by_hash(keys.slice(int(missing.argmax()), 1)).item()
            groups = kernels.replace_masked(groups, missing.view(np.uint8), own)
        return groups

    def groups_by_hash(self, keys: Column) -> np.ndarray:
        groups, firsts = self._numbers.number(self._hasher.hash_column(keys))
        if len(firsts):
            if isinstance(keys, list):
                new = ordered.objects(columns.pick(keys, firsts))
            else:
                new = columns.decoded(
                    keys if len(firsts) == len(keys) else columns.take(keys, firsts)
                )
            self._keep(new)
        return groups

    def _keep(self, new: Values) -> None:
        self._chunks.append(new)
        self._count += len(new)
        self._key_bytes += BYTES_A_CHUNK + segments.size_in_bytes(new)

    def _by_value(self, keys: pa.Array, values: np.ndarray) -> np.ndarray:
        self._small_type = keys.type if self._small_type is None else self._small_type
        if keys.type != self._small_type:  # the int 5 is not the date 5
            return self.groups_by_hash(keys)
        groups, misses = kernels.look_up_small(values, self._small)
        if not len(misses):
            return groups
        values = values[misses]
        largest = int(values.max())
        pays = len(keys) >= _LONG_COLUMN_ROWS or largest < _SMALL_PER_ROW * self._rows
        if values.min() < 0 or largest >= self._most_small or not pays:
            missed = keys if len(misses) == len(keys) else keys.take(misses)
            groups[misses] = self.groups_by_hash(missed)
            return groups
        if largest >= len(self._small):
            size = min(self._most_small, largest + 1 + largest // _SPARE_SMALL)
            more = size - len(self._small)
            self._small = np.concatenate((self._small, np.full(more, -1, np.int32)))
        groups[misses], firsts = kernels.number_small(values, self._small, self._count)
        self._numbers.skip(len(firsts))
        new = values[firsts].astype(columns.numbers(keys).dtype)
        self._keep(columns.from_buffers(keys.type, len(new), new))
        return groups

    def _by_entry(self, keys: pa.Array, indices: np.ndarray) -> np.ndarray:
        if not columns.is_same_array(keys.dictionary, self._dictionary):
            if len(keys.dictionary) > _SMALL_PER_ROW * len(keys):
                return self.groups_by_hash(keys)
            self._dictionary = keys.dictionary
            self._entries = np.full(len(keys.dictionary), -1, np.int32)
            self._number_entries(indices)
        groups, misses = kernels.look_up_small(indices, self._entries)
        if len(misses):
            self._number_entries(missed := indices[misses])
            groups[misses] = self._entries[missed]
        return groups

    def _number_entries(self, indices: np.ndarray) -> None:
        """Only those in use, since the others must not become groups."""
        uses = np.zeros(len(self._entries), np.int64)
        kernels.count_codes(indices.astype(np.int32, copy=False), uses)
        used = np.flatnonzero(uses)
        self._entries[used] = self.groups_by_hash(columns.take(self._dictionary, used))

    def _by_members(self, keys: pa.Array) -> np.ndarray:
        if keys.null_count or len(keys) < _LEAST_ROWS_TO_COMBINE or not keys.type.num_fields:
            return self.groups_by_hash(keys)
        if self._combinations is None:
            most = min(self._most_small // 2, _MOST_COMBINATIONS)
            self._combinations = _Combinations(self._hasher, keys.type.num_fields, most)
        codes = self._combinations.codes_of(keys.flatten())
        if codes is None:
            return self.groups_by_hash(keys)
        known = self._combinations.groups
        groups, misses = kernels.look_up_small(codes, known)
        if len(misses):
            missed = codes[misses]
            firsts = kernels.number_small(missed, known, 0)[1]
            known[missed[firsts]] = self.groups_by_hash(keys.take(misses[firsts]))
            groups[misses] = known[missed]
        return groups

    def keys(self) -> Values:
        """In the order of their groups."""
        if len(self._chunks) != 1:
            self._chunks = [_joined(self._chunks)]
        return self._chunks[0]


class _Combinations:
    """For keys of several fields: each field has its own groups, whose numbers make one code."""

    def __init__(self, hasher: KeyHasher, fields: int, most: int) -> None:
        self._members = [KeyTable(hasher, 4 * most // fields) for _ in range(fields)]
        self._bits, self._most = [0] * fields, most
        self.groups = np.full(1, -1, np.int32)  # for each code, or -1

    @property
    def nbytes(self) -> int:
        return self.groups.nbytes + sum(each.nbytes for each in self._members)

    def codes_of(self, members: list[pa.Array]) -> np.ndarray | None:
        """None once there could be too many."""
        if len(members) != len(self._members):
            return None
        numbers = list(map(KeyTable.groups_of, self._members, members))
        bits = [(len(each) - 1).bit_length() for each in self._members]
        if 1 << sum(bits) > self._most:
            self._members, self.groups = [], self.groups[:0].copy()
            return None
        if bits != self._bits:
            self._bits, self.groups = bits, np.full(1 << sum(bits), -1, np.int32)
        codes = numbers[0]
        for own, width in zip(numbers[1:], bits[1:], strict=True):
            codes <<= width
            codes |= own
        return codes


def _joined(chunks: list[Values]) -> Values:
    """End to end: as Arrow if all are Arrow of one type, and otherwise as Python objects."""
    types = {getattr(each, "type", None) for each in chunks}
    if len(types) == 1 and isinstance(chunks[0], pa.Array):
        return columns.concat(chunks)
    lists: Iterable[list] = (columns.to_list(segments.as_column(each)) for each in chunks)
    return ordered.objects([key for each in lists for key in each])
