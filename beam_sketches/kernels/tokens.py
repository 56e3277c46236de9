"""Sorted sets of uint64 tokens."""

import numpy as np


def unite_tokens(held: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The distinct tokens of two sorted arrays, in order."""
    tokens = np.sort(np.concatenate((held, new)))
    first = np.ones(len(tokens), bool)
    np.not_equal(tokens[1:], tokens[:-1], out=first[1:])
    return tokens[first]


def pack_tokens(tokens: np.ndarray, width: int) -> bytes:
    """The low `width` bytes of each, little-endian."""
    return tokens.astype("<u8", copy=False).view(np.uint8).reshape(-1, 8)[:, :width].tobytes()


def unpack_tokens(data: bytes | memoryview, count: int, width: int) -> tuple[np.ndarray, int]:
    """The first `count` of those, which must rise, and how many bytes they took."""
    if not 0 <= count * width <= len(data):
        raise ValueError("it is cut short")
    padded = np.zeros((count, 8), np.uint8)
    padded[:, :width] = np.frombuffer(data, np.uint8, count * width).reshape(count, width)
    tokens = padded.view("<u8").ravel()
    if not (tokens[1:] > tokens[:-1]).all():
        raise ValueError("its hashes are out of order")
    return tokens, count * width


def keep_below(tokens: np.ndarray, limit: int) -> np.ndarray:
    """The uint64s that are less than the limit."""
    return tokens[tokens < np.uint64(limit)]
