"""MurmurHash3 x64-128 over batches. A hash is a row of two uint64s."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from mmh3 import mmh3_x64_128_digest

_C1, _C2 = np.uint64(0x87C37B91114253D5), np.uint64(0x4CF5AD432745937F)


def avalanche(x: np.ndarray) -> np.ndarray:
    """MurmurHash3's finaliser: a bijection in which every bit depends on every other."""
    x = (x ^ (x >> 33)) * np.uint64(0xFF51AFD7ED558CCD)
    x = (x ^ (x >> 33)) * np.uint64(0xC4CEB9FE1A85EC53)
    return x ^ (x >> 33)


def _hash_words(words: np.ndarray, seed: np.ndarray | np.uint64) -> np.ndarray:
    words = words * _C1
    high = seed ^ np.uint64(8)
    low = (high ^ (((words << 31) | (words >> 33)) * _C2)) + high
    high = avalanche(high + low)
    low = avalanche(low) + high
    return np.stack([low, high + low], axis=1)


def _as_rows(digests: Iterable[bytes]) -> np.ndarray:
    return np.frombuffer(bytearray().join(digests), "<u8").reshape(-1, 2)


def hash_fixed(rows: np.ndarray, seed: int) -> np.ndarray:
    """Hashes each row of a uint8 matrix."""
    if rows.shape[1] == 8:
        return _hash_words(rows.reshape(-1).view("<u8"), np.uint64(seed))
    return _as_rows(mmh3_x64_128_digest(row.tobytes(), seed) for row in rows)


def hash_floats(values: np.ndarray, integer_seed: int, real_seed: int) -> np.ndarray:
    """Hashes a float64 as the int64 it equals, or else as its own 8 bytes."""
    with np.errstate(invalid="ignore"):
        whole = (values >= -(2.0**63)) & (values < 2.0**63) & (np.trunc(values) == values)
        words = np.where(whole, values.astype(np.int64), values.view(np.int64))
    seeds = np.where(whole, integer_seed, real_seed).astype(np.uint64)
    return _hash_words(words.view(np.uint64), seeds)


def check_slices(data: np.ndarray, offsets: np.ndarray) -> None:
    if not len(offsets):
        raise ValueError("offsets must not be empty")
    starts, ends = offsets[:-1], offsets[1:]
    if ((starts < 0) | (starts > ends) | (ends > len(data))).any():
        raise ValueError("offsets run backwards or outside the data")


def hash_slices(data: np.ndarray, offsets: np.ndarray, seed: int) -> np.ndarray:
    """Hashes `data[offsets[i]:offsets[i + 1]]` for each i."""
    check_slices(data, offsets)
    view = data.data
    return _as_rows([mmh3_x64_128_digest(view[a:b], seed) for a, b in pairwise(offsets.tolist())])


def hash_objects(
    items: list, seeds: Any, digest: Callable[[Any, Any], bytes | None]
) -> tuple[np.ndarray, list[int]]:
    """Hashes a list as `digest(item, seeds)` does; also gives the places where that is None."""
    found = [digest(item, seeds) for item in items]
    missing = [i for i, value in enumerate(found) if value is None]
    return _as_rows([value or bytes(16) for value in found]), missing
