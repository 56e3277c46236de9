"""Google's Fingerprint2011, the hash inside BigQuery's sketches."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from beam_sketches.kernels.hashing import check_slices

_K0, _K1, _K2, _K3 = np.array(
    [0xA5B85C5E198ED849, 0x8D58AC26AFE12E47, 0xC47B6E9E3A970ED3, 0xC6A4A7935BD1E995], np.uint64
)
_Words: TypeAlias = Callable[[int], np.ndarray]  # each row's 8 bytes from an offset


def fingerprint_slices(data: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The 64-bit hash of `data[offsets[i]:offsets[i + 1]]` for each i."""
    check_slices(data, offsets)
    sizes, result = np.diff(offsets), np.empty(len(offsets) - 1, np.uint64)
    windows = np.ndarray(len(data) + 1, "<u8", data.tobytes() + bytes(8), strides=(1,))
    for size in np.unique(sizes).tolist():  # rows of one length take the same steps
        rows = np.flatnonzero(sizes == size)
        result[rows] = _fingerprint(windows, offsets[rows], size)
    return result


def _fingerprint(windows: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    def word(at: int) -> np.ndarray:
        return windows[starts + at]

    core = (_short if size <= 32 else _medium if size <= 64 else _long)(word, size)
    last = word(size - 8) if size > 8 else _K0
    result = _fold(core + last, word(0) if size >= 8 else np.full_like(core, _K0))
    return np.where(result < 2, result - 2, result)


def _mix(x: np.ndarray) -> np.ndarray:
    return x ^ (x >> 47)


def _turn(x: np.ndarray, by: int) -> np.ndarray:
    return (x >> by) | (x << (64 - by))


def _fold(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    return _mix((high ^ _mix((low ^ high) * _K3)) * _K3) * _K3


def _short(word: _Words, size: int) -> np.ndarray:
    state = np.full_like(word(0), size) * _K3 ^ (_K0 ^ _K1 ^ _K2)
    for at in range(0, size - 7, 8):
        state = (state ^ _mix(word(at) * _K3) * _K3) * _K3
    if size % 8:
        state = (state ^ word(size - size % 8) & (1 << 8 * (size % 8)) - 1) * _K3
    return _mix(_mix(state) * _K3)


def _medium(word: _Words, size: int) -> np.ndarray:
    def half(first: np.ndarray, at: int) -> tuple[np.ndarray, np.ndarray]:
        second, last = first + word(at + 8), word(at + 24)
        third = second + word(at + 16)
        turned = _turn(first + last, 52) + _turn(first, 37) + _turn(second, 7) + _turn(third, 31)
        return third + last, turned

    v = half(word(0) + (word(size - 16) + size) * _K0, 0)
    w = half(word(16) + word(size - 32), size - 32)
    return _mix(_mix((v[0] + w[1]) * _K2 + (w[0] + v[1]) * _K0) * _K0 + v[1]) * _K2


def _long(word: _Words, size: int) -> np.ndarray:
    def weak(at: int, a: np.ndarray, b: np.ndarray | np.uint64) -> tuple[np.ndarray, np.ndarray]:
        first, last = a + word(at), word(at + 24)
        total = first + word(at + 8) + word(at + 16)
        return total + last, _turn(b + first + last, 51) + _turn(total, 23) + first

    y, length = word(size - 16) ^ _K1, np.full_like(word(0), size)
    v, w = weak(size - 64, length, y), weak(size - 32, length * _K1, _K0)
    z = (word(size - 56) ^ _K0) + _mix(v[1]) * _K1
    x, y = _turn(z + word(0), 39) * _K1, _turn(y, 33) * _K1
    for at in range(0, (size - 1) // 64 * 64, 64):
        x = _turn(x + y + v[0] + word(at + 16), 37) * _K1 ^ w[1]
        y = _turn(y + v[1] + word(at + 48), 42) * _K1 ^ v[0]
        z = _turn(z ^ w[0], 33)
        v, w = weak(at, v[1] * _K1, x + w[0]), weak(at + 32, z + w[1], y)
        x, z = z, x
    return _fold(_fold(v[0], w[0]) + _mix(y) * _K1 + z, _fold(v[1], w[1]) + x)
