"""Rows of one type that wait, in the order they came, to be sorted by group."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.values import columns, segments
from beam_sketches.values.batch import Values, are_real
from beam_sketches.values.segments import Segments

BYTES_A_CHUNK = 400  # the Python and Arrow objects round an array
_MAX_TEXT_BYTES = 2**31 - 1  # under 32-bit offsets


class Chunk(NamedTuple):
    groups: np.ndarray  # each row's; or with `ends`, each segment's, no two the same
    values: Values
    weights: np.ndarray | None
    ends: np.ndarray | None = None

    def group_of_each_row(self) -> np.ndarray:
        return (
            self.groups if self.ends is None else self.groups.repeat(np.diff(self.ends, prepend=0))
        )


class WaitingRows:
    def __init__(self) -> None:
        self.chunks: list[Chunk] = []
        self._counts = np.zeros(0, np.int64)
        self._chunk_bytes = 0

    @property
    def nbytes(self) -> int:
        return self._chunk_bytes + self._counts.nbytes

    def counts(self, count: int) -> np.ndarray:
        """How many rows each group has."""
        if len(self._counts) < count:
            more = max(count - len(self._counts), len(self._counts))
            self._counts = np.concatenate((self._counts, np.zeros(more, np.int64)))
        return self._counts[:count]

    def add(self, chunk: Chunk, count: int) -> None:
        if chunk.ends is None:
            kernels.count_codes(chunk.groups, self.counts(count))
        else:
            self.counts(count)[chunk.groups] += np.diff(chunk.ends, prepend=0)
            self._chunk_bytes += chunk.ends.nbytes
        self.chunks.append(chunk)
        self._chunk_bytes += BYTES_A_CHUNK + chunk.groups.nbytes
        self._chunk_bytes += segments.size_in_bytes(chunk.values)
        self._chunk_bytes += 0 if chunk.weights is None else chunk.weights.nbytes

    def sorted(self, order: np.ndarray, context: Hashable) -> Segments:
        """Gives up the rows, with the groups' segments in this order."""
        first = self.chunks[0]
        if len(self.chunks) == 1 and first.ends is not None and np.array_equal(first.groups, order):
            return Segments(first.values, first.ends, first.weights, context)
        sizes = self.counts(len(order))[order]
        sorter, self.chunks = _Sorter(self.chunks, order, sizes), []
        weights = sorter.weights()
        return Segments(sorter.values(), sizes.cumsum(), weights, context)


class _Sorter:
    """A counting sort, straight from the chunks to the result."""

    def __init__(self, chunks: list[Chunk], order: np.ndarray, sizes: np.ndarray) -> None:
        self._chunks, self._order, self._rows = chunks, order, int(sizes.sum())
        self._starts = self._starts_for(sizes)

    def _starts_for(self, sizes: np.ndarray) -> np.ndarray:
        """By group number, from sizes that are in the order of the result."""
        starts = np.empty(len(sizes), np.int64)
        starts[self._order] = sizes.cumsum() - sizes
        return starts

    def weights(self) -> np.ndarray | None:
        if all(chunk.weights is None for chunk in self._chunks):
            return None
        each = (
            np.ones(len(c.values), np.int64) if c.weights is None else c.weights
            for c in self._chunks
        )
        return self._words(each, np.dtype(float if are_real(self._chunks[0].weights) else np.int64))

    def values(self) -> Values:
        arrays = [chunk.values for chunk in self._chunks]
        if isinstance(arrays[0], np.ndarray) and not arrays[0].dtype.hasobject:
            return self._words(arrays, arrays[0].dtype)
        if (
            all(map(columns.has_plain_slices, arrays))
            and sum(each.nbytes for each in arrays) <= _MAX_TEXT_BYTES
        ):
            return self._text(arrays)
        passed = np.cumsum([0, *map(len, arrays)])
        rows = self._words(map(np.arange, passed[:-1], passed[1:]), np.dtype(np.int64))
        whole = (np.concatenate if isinstance(arrays[0], np.ndarray) else columns.concat)(arrays)
        del arrays[:], self._chunks[:]  # so that there are never three copies
        return whole.take(rows)

    def _words(self, words: Iterable[np.ndarray], dtype: np.dtype) -> np.ndarray:
        out, cursors = np.empty(self._rows, dtype), self._starts.copy()
        for chunk, own in zip(self._chunks, words, strict=True):
            own = np.ascontiguousarray(own)
            if chunk.ends is None:
                kernels.scatter_words(chunk.groups, own, cursors, out)
            else:
                kernels.scatter_segments(chunk.groups, chunk.ends, own, cursors, out)
        return out

    def _text(self, arrays: list[pa.Array]) -> pa.Array:
        lengths = np.zeros(len(self._order), np.int64)
        for chunk in self._chunks:
            own_offsets = columns.slices(chunk.values)[1]
            kernels.count_lengths(chunk.group_of_each_row(), own_offsets, lengths)
        cursors = np.column_stack((self._starts, self._starts_for(lengths[self._order])))
        data, offsets = np.empty(lengths.sum(), np.uint8), np.empty(self._rows + 1, np.int32)
        offsets[-1] = len(data)
        for chunk in self._chunks:
            groups = chunk.group_of_each_row()
            kernels.scatter_slices(groups, *columns.slices(chunk.values), cursors, data, offsets)
        return columns.from_buffers(arrays[0].type, self._rows, offsets, data)
