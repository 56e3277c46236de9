"""The pieces stored sketches are made of. docs/format.md gives the layout."""

import struct
import zlib

import numpy as np
from numpy.typing import DTypeLike

from beam_sketches import kernels

MAGIC = b"BSKT"
VERSION = 1
PROFILE_KIND = 100  # what `beam-sketches profile --save` writes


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
        self.data += np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data

    def uints(self, values: np.ndarray) -> None:
        self.data += kernels.pack_varints(np.ascontiguousarray(values).view(np.uint64))

    def sints(self, values: np.ndarray) -> None:
        self.uints((values << 1) ^ (values >> 63))


class Reader:
    """Reads what Writer wrote. Every size is checked against what is left before it is used."""

    def __init__(self, data: bytes | memoryview) -> None:
        self._data = memoryview(data)
        self._at = 0

    @property
    def left(self) -> int:
        return len(self._data) - self._at

    def raw(self, size: int) -> memoryview:
        require(0 <= size <= self.left, "it is cut short")
        self._at += size
        return self._data[self._at - size : self._at]

    def uint(self) -> int:
        value = shift = 0
        for byte in self._data[self._at : self._at + 10]:
            value |= (byte & 127) << shift
            shift += 7
            if byte < 128 and value < 2**64:
                self._at += shift // 7
                return value
        raise damaged("a number is cut short or too wide")

    def flag(self) -> bool:
        value = self.uint()
        require(value <= 1, "its layout is unknown")
        return bool(value)

    def count(self) -> int:
        """The length of something whose members take a byte or more each."""
        count = self.uint()
        require(count <= self.left, "it is cut short")
        return count

    def sint(self) -> int:
        value = self.uint()
        return (value >> 1) ^ -(value & 1)

    def real(self) -> float:
        return struct.unpack("<d", self.raw(8))[0]

    def blob(self) -> bytes:
        return bytes(self.raw(self.uint()))

    def array(self, dtype: DTypeLike, count: int) -> np.ndarray:
        native = np.dtype(dtype)
        data = self.raw(count * native.itemsize)
        return np.frombuffer(data, native.newbyteorder("<")).astype(native)

    def uints(self, count: int) -> np.ndarray:
        require(count <= self.left, "it is cut short")
        values, used = kernels.unpack_varints(self._data[self._at :], count)
        self._at += used
        return values

    def texts(self, most: int, tag: int) -> list:
        values, used = kernels.unpack_texts(self._data[self._at :], most, tag)
        self._at += used
        return values

    def sints(self, count: int) -> np.ndarray:
        values = self.uints(count)
        return (values >> 1).view(np.int64) ^ -(values & 1).view(np.int64)


def damaged(reason: object) -> ValueError:
    return ValueError(f"cannot read the stored sketch: {reason}")


def require(condition: object, reason: str) -> None:
    if not condition:
        raise damaged(reason)


def begin(kind: int) -> Writer:
    out = Writer()
    out.data += MAGIC + bytes([VERSION, kind])
    return out


def seal(out: Writer) -> bytes:
    out.data += zlib.crc32(out.data).to_bytes(4, "little")
    return bytes(out.data)


def unseal(data: bytes) -> tuple[int, Reader]:
    """Checks the envelope; gives the kind and a reader of the body."""
    require(MAGIC.startswith(data[:4]), "it does not start as a beam_sketches sketch does")
    require(len(data) >= 10, "it is cut short")
    if not 1 <= data[4] <= VERSION:
        raise damaged(f"its format is version {data[4]} and this release reads up to {VERSION}")
    view = memoryview(data)
    sound = zlib.crc32(view[:-4]) == int.from_bytes(data[-4:], "little")
    require(sound, "its checksum is wrong, so it was cut short or altered")
    return data[5], Reader(view[6:-4])
