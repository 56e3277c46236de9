"""Bloom filters' bit arrays, as uint8 with the low bit first."""

from collections.abc import Iterator

import numpy as np

_MULTIPLIER = np.uint64(0xD1342543DE82EF95)


def positions(tokens: np.ndarray, size: int, hashes: int) -> Iterator[np.ndarray]:
    """Each token's places among `size` bits: `state * size >> 64`, for a few steps of an LCG."""
    if size <= 0:
        raise ValueError("there must be some bits")
    low, high = size & 0xFFFFFFFF, size >> 32
    for _ in range(hashes):
        bottom, top = tokens & 0xFFFFFFFF, tokens >> 32
        middle = top * low + (bottom * low >> 32)
        yield top * high + (middle >> 32) + ((middle & 0xFFFFFFFF) + bottom * high >> 32)
        tokens = tokens * _MULTIPLIER + 1


def set_bits(bits: np.ndarray, tokens: np.ndarray, hashes: int) -> None:
    """Sets every token's bits."""
    for places in positions(tokens, 8 * len(bits), hashes):
        np.bitwise_or.at(bits, (places >> 3).astype(np.intp), (1 << (places & 7)).astype(np.uint8))


def has_bits(bits: np.ndarray, tokens: np.ndarray, hashes: int) -> np.ndarray:
    """Whether all of each token's bits are set."""
    found = np.ones(len(tokens), bool)
    for places in positions(tokens, 8 * len(bits), hashes):
        found &= bits[places >> 3] >> (places & 7) & 1 == 1
    return found
