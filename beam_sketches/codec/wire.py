"""The pieces stored sketches are made of. docs/format.md gives the layout."""

import struct
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from beam_sketches import kernels

_MAX_VARINT_BITS = 70  # ten bytes, of which the last holds one bit


class Writer:
    def __init__(self) -> None:
        self.data = bytearray()

    def uint(self, value: int) -> None:
        while value > 127:
            self.data.append(value & 127 | 128)
            value >>= 7
        self.data.append(value)

    def sint(self, value: int) -> None:
        self.uint(2 * value if value >= 0 else ~(2 * value))

    def real(self, value: float) -> None:
        self.data += struct.pack("<d", value)

    def blob(self, value: bytes) -> None:
        self.uint(len(value))
        self.data += value

    def array(self, values: np.ndarray) -> None:
        self.data += np.ascontiguousarray(values, _byte_orders(values.dtype)[1]).data

    def uints(self, values: np.ndarray) -> None:
        self.data += kernels.pack_varints(np.ascontiguousarray(values).view(np.uint64))

    def weights(self, values: np.ndarray) -> None:
        (self.array if values.dtype.kind == "f" else self.uints)(values)

    def sints(self, values: np.ndarray) -> None:
        self.uints((values << 1) ^ (values >> 63))


class Reader:
    """Reads what Writer wrote. Every size is checked against what is left before it is used."""

    __slots__ = ("_at", "_data", "_end")

    def __init__(self, data: bytes | memoryview) -> None:
        self._data = memoryview(data)
        self._at, self._end = 0, len(self._data)

    @property
    def left(self) -> int:
        return self._end - self._at

    def raw(self, size: int) -> memoryview:
        at = self._at
        if not 0 <= size <= self._end - at:
            raise damaged("it is cut short")
        self._at = at + size
        return self._data[at : at + size]

    def uint(self) -> int:
        data, at = self._data, self._at
        value = shift = 0
        while at < self._end and shift < _MAX_VARINT_BITS:
            byte = data[at]
            at += 1
            if byte < 128:
                if shift == 63 and byte > 1:
                    break
                self._at = at
                return value + (byte << shift) if shift else byte
            value += byte - 128 << shift
            shift += 7
        raise damaged("a number is cut short or too wide")

    def flag(self) -> bool:
        value = self.uint()
        if value > 1:
            raise damaged("its layout is unknown")
        return value == 1

    def count(self) -> int:
        """The length of something whose members take a byte or more each."""
        count = self.uint()
        if count > self._end - self._at:
            raise damaged("it is cut short")
        return count

    def sint(self) -> int:
        value = self.uint()
        return (value >> 1) ^ -(value & 1)

    def real(self) -> float:
        return struct.unpack("<d", self.raw(8))[0]

    def blob(self) -> bytes:
        return bytes(self.raw(self.uint()))

    def array(self, dtype: type | np.dtype, count: int) -> np.ndarray:
        native, stored = _byte_orders(dtype)
        return np.frombuffer(self.raw(count * native.itemsize), stored).astype(native)

    def unpacked(self, kernel: Callable[..., tuple[Any, int]], *arguments: Any) -> Any:
        """What a kernel makes of the next bytes. It also says how many it used."""
        try:
            values, used = kernel(self._data[self._at :], *arguments)
        except ValueError as error:
            raise damaged(error) from None
        self._at += used
        return values

    def uints(self, count: int) -> np.ndarray:
        return self.unpacked(kernels.unpack_varints, count)

    def weights(self, count: int, real: bool) -> np.ndarray:
        """Each is finite and above zero."""
        values = self.array(np.float64, count) if real else self.uints(count).view(np.int64)
        require(((values > 0) & (values < np.inf)).all(), "a weight is impossible")
        return values


@cache
def _byte_orders(dtype: type | np.dtype) -> tuple[np.dtype, np.dtype]:
    return np.dtype(dtype), np.dtype(dtype).newbyteorder("<")


def damaged(reason: object) -> ValueError:
    return ValueError(f"cannot read the stored sketch: {reason}")


def require(condition: object, reason: str) -> None:
    if not condition:
        raise damaged(reason)
