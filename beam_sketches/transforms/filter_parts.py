"""A Bloom filter too large for one element, built and served in parts."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
from mmh3 import mmh3_x64_128_digest

from beam_sketches.sketches import columns
from beam_sketches.sketches.base import from_bytes
from beam_sketches.sketches.batch import Batch
from beam_sketches.sketches.bloom import BloomFilter

PART_BYTES = 32 << 20  # well under any runner's limit on one element


class _Shape(NamedTuple):
    parts: int
    capacity: int  # of each
    rate: float


def _by_part(hashes: np.ndarray, parts: int) -> Iterator[tuple[int, Any]]:
    """Each part's rows. The second half of a hash picks the part, and the first its bits."""
    return columns.rows_by_code(hashes[:, 1] % parts, parts)


def route(hashes: Any, capacity: int, rate: float) -> Iterator[tuple[int, Any]]:
    parts = math.ceil(1.01 * BloomFilter(capacity, rate)._bytes / PART_BYTES)
    shape = tuple(_Shape(parts, math.ceil(capacity / parts), rate))
    for part, rows in _by_part(hashes, parts):
        yield part, (shape, hashes[rows, 0])


class _Part:
    """Holds tokens while they are smaller than the filter, so a bundle shuffles the lesser."""

    def __init__(self, shape: _Shape) -> None:
        self.shape, self.bloom = shape, BloomFilter(shape.capacity, shape.rate)
        self.waiting: list[np.ndarray] = []
        self._bytes = 0

    def add(self, tokens: np.ndarray) -> None:
        self.waiting.append(tokens)
        self._bytes += tokens.nbytes
        if self.bloom._table is not None or self._bytes > self.bloom._bytes:
            self.settle()

    def settle(self) -> None:
        if self.waiting:
            self.bloom._take(Batch(np.concatenate(self.waiting)))
            self.waiting, self._bytes = [], 0


class BuildPart(beam.CombineFn):
    def create_accumulator(self) -> Any:
        return None

    def add_input(self, part: Any, routed: Any) -> Any:
        part = part or _Part(_Shape(*routed[0]))
        part.add(routed[1])
        return part

    def merge_accumulators(self, accumulators: Iterable) -> Any:
        merged: Any = None
        for part in filter(None, accumulators):
            merged = merged or _Part(part.shape)
            merged.bloom.merge(part.bloom)
            for tokens in part.waiting:
                merged.add(tokens)
        return merged

    def extract_output(self, part: Any) -> Any:
        part.settle()
        return part.shape.parts, part.bloom.to_bytes()


def fingerprint(part: Any) -> bytes:
    number, (_, data) = part
    return mmh3_x64_128_digest(data, number)


class Filter:
    def __init__(self, parts: Iterable) -> None:
        self._count, self._filters = 1, {}
        for number, (count, data) in parts:
            self._count, self._filters[number] = count, from_bytes(data)

    def contains(self, hashes: np.ndarray) -> np.ndarray:
        found = np.zeros(len(hashes), bool)
        for part, rows in _by_part(hashes, self._count):
            if part in self._filters:
                found[rows] = self._filters[part]._has_tokens(hashes[rows, 0])
        return found
