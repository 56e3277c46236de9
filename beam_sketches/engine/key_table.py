"""The keys that a buffer has seen, each with a number."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.engine.inputs import OneKey
from beam_sketches.engine.keys import KeyHasher, encode_keys
from beam_sketches.engine.waiting_rows import BYTES_A_CHUNK
from beam_sketches.values import columns, ordered, segments
from beam_sketches.values.batch import Values
from beam_sketches.values.columns import Column

# Small whole numbers are looked up in an array, not hashed. It takes 4 bytes for every possible
# value, so it grows only as far as there are rows to repay that, and never past 16 MB.
_MAX_SMALL, _SMALL_PER_ROW = 1 << 22, 16


class KeyTable:
    """Keys with the same hash are one key, which is kept as it first came.

    `number` may give a small whole number two numbers, one by its value and one by its hash. The
    two meet after the shuffle, where `number_different` goes by the hash alone.
    """

    def __init__(self, hasher: KeyHasher) -> None:
        self._hasher, self._numbers = hasher, kernels.KeyNumbers()
        self._chunks: list[Values] = []
        self._small = np.empty(0, np.int32)  # a small whole number's number as a key, or -1
        self._dictionary = pa.nulls(0)  # the latest, which the next rows will probably share
        self._entries = np.empty(0, np.int32)  # its entries' numbers as keys, or -1
        self._count = self._key_bytes = self._rows = 0

    def __len__(self) -> int:
        return self._count

    @property
    def nbytes(self) -> int:
        return self._numbers.nbytes + self._small.nbytes + self._entries.nbytes + self._key_bytes

    def number(self, keys: Column | OneKey) -> np.ndarray:
        """Each row's key's number, as int32."""
        self._rows += len(keys)
        if isinstance(keys, OneKey):
            return self._by_hash([keys.key]).repeat(len(keys))
        if isinstance(keys, list):
            different, codes = encode_keys(keys)  # so that each is hashed only once
            return self._by_hash(different)[codes]
        if pa.types.is_signed_integer(keys.type) and not keys.null_count:
            return self._by_value(keys)
        if (
            pa.types.is_dictionary(keys.type)
            and keys.indices.type == pa.int32()
            and not keys.null_count
        ):
            return self._by_entry(keys)
        return self._by_hash(keys)

    def number_different(self, keys: Values) -> np.ndarray:
        """The same, for keys that seldom repeat."""
        return self._by_hash(segments.as_column(keys))

    def _by_hash(self, keys: Column) -> np.ndarray:
        codes, firsts = self._numbers.number(self._hasher.hash_column(keys))
        if len(firsts):
            if isinstance(keys, list):
                new = ordered.objects(columns.pick(keys, firsts))
            else:
                new = columns.decoded(columns.take(keys, firsts))
            self._keep(new)
        return codes

    def _keep(self, new: Values) -> None:
        self._chunks.append(new)
        self._count += len(new)
        self._key_bytes += BYTES_A_CHUNK + segments.size_in_bytes(new)

    def _by_value(self, keys: pa.Array) -> np.ndarray:
        values = columns.numbers(keys)
        values = values if values.dtype == np.int32 else values.astype(np.int64, copy=False)
        codes, misses = kernels.look_up_small(values, self._small)
        if not len(misses):
            return codes
        values = values[misses]
        largest = int(values.max())
        if values.min() < 0 or largest >= min(_MAX_SMALL, _SMALL_PER_ROW * self._rows):
            codes[misses] = self._by_hash(keys if len(misses) == len(keys) else keys.take(misses))
            return codes
        if largest >= len(self._small):
            more = (1 << largest.bit_length()) - len(self._small)
            self._small = np.concatenate((self._small, np.full(more, -1, np.int32)))
        self._small[values] = misses  # so that each new value has one row, whichever it is
        chosen = self._small[values] == misses
        new = values[chosen]
        self._small[new] = np.arange(self._count, self._count + len(new))
        self._numbers.skip(len(new))
        self._keep(keys.take(misses[chosen]))
        codes[misses] = self._small[values]
        return codes

    def _by_entry(self, keys: pa.Array) -> np.ndarray:
        if len(keys.dictionary) > _SMALL_PER_ROW * len(keys):
            return self._by_hash(keys)
        if not columns.is_same_array(keys.dictionary, self._dictionary):
            self._dictionary = keys.dictionary
            self._entries = np.full(len(keys.dictionary), -1, np.int32)
        indices = columns.numbers(keys.indices)
        codes, misses = kernels.look_up_small(indices, self._entries)
        if len(misses):
            is_new = np.zeros(len(self._entries), bool)
            is_new[indices[misses]] = True
            new = np.flatnonzero(is_new)
            self._entries[new] = self._by_hash(columns.take(keys.dictionary, new))
            codes[misses] = self._entries[indices[misses]]
        return codes

    def keys(self) -> Values:
        """In the order of their numbers."""
        return joined(self._chunks)


def joined(chunks: list[Values]) -> Values:
    """End to end: as Arrow if all are Arrow of one type, and otherwise as Python objects."""
    types = {getattr(each, "type", None) for each in chunks}
    if len(types) == 1 and isinstance(chunks[0], pa.Array):
        return columns.concat(chunks)
    lists: Iterable[list] = (columns.to_list(segments.as_column(each)) for each in chunks)
    return ordered.objects([key for each in lists for key in each])
