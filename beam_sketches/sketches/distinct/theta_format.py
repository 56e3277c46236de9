"""DataSketches' compact Theta: version 3, and for reading the compressed version 4."""

import struct

import numpy as np

from beam_sketches.codec import wire
from beam_sketches.sketches.distinct.theta import (
    DEFAULT_PRECISION,
    EVERYTHING,
    PRECISIONS,
    Theta,
    check_hashes,
)

FAMILY = 3
_PLAIN, _COMPRESSED = 3, 4
_READ_ONLY, _EMPTY, _COMPACT, _ORDERED = 2, 4, 8, 16
_SEED_MARK = b"\xcc\x93"  # a hash of the default seed, 9001
_PREAMBLE_MASK = 0x3F


def write(sketch: Theta, item_type: str | None) -> bytes:
    count, flags = len(sketch._hashes), _READ_ONLY | _COMPACT | _ORDERED
    if sketch._limit < EVERYTHING:
        more = struct.pack("<I4xQ", count, sketch._limit)
    else:
        more, flags = struct.pack("<I4x", count) * (count > 1), flags | _EMPTY * (not count)
    start = bytes([1 + len(more) // 8, _PLAIN, FAMILY, 0, 0, flags]) + _SEED_MARK
    return start + more + sketch._hashes.astype("<u8").tobytes()


def read(header: bytes, reader: wire.Reader, item_type: str | None) -> Theta:
    words, version, flags = header[0] & _PREAMBLE_MASK, header[1], header[5]
    known = (version, words) in {
        (_PLAIN, 1),
        (_PLAIN, 2),
        (_PLAIN, 3),
        (_COMPRESSED, 1),
        (_COMPRESSED, 2),
    }
    wire.require(known, "it is not a compact Theta image of version 3 or 4")
    if flags & _EMPTY:
        wire.require(reader.left == 8 * (words - 1), "it is marked empty, and is not")
        return Theta()
    wire.require(header[6:] == _SEED_MARK, "it was hashed with a seed other than the default, 9001")
    hashes, limit = (
        _plain(words, reader) if version == _PLAIN else _compressed(words, header, reader)
    )
    wire.require(not reader.left, "it has bytes left over")
    check_hashes(hashes, limit)
    precision = max(DEFAULT_PRECISION, (len(hashes) - 1).bit_length())  # the image has none
    wire.require(precision <= PRECISIONS[1], "it has too many hashes")
    sketch = Theta(precision)
    sketch._start_from(hashes, limit)
    return sketch


def _plain(words: int, reader: wire.Reader) -> tuple[np.ndarray, int]:
    count = struct.unpack("<I4x", reader.raw(8))[0] if words > 1 else 1
    limit = int.from_bytes(reader.raw(8), "little") if words > 2 else EVERYTHING
    return np.sort(reader.array(np.uint64, count)), limit


def _compressed(words: int, header: bytes, reader: wire.Reader) -> tuple[np.ndarray, int]:
    """The gaps between hashes all have one width, and are packed high bit first."""
    width, count_bytes = header[3:5]
    wire.require(0 < width < 64 and count_bytes <= 4, "its widths are impossible")
    limit = int.from_bytes(reader.raw(8), "little") if words > 1 else EVERYTHING
    count = int.from_bytes(reader.raw(count_bytes), "little")
    packed = reader.array(np.uint8, -(-count * width // 8))
    gaps = np.zeros(count, np.uint64)
    for bits in np.unpackbits(packed, count=count * width).reshape(count, width).T:
        gaps = gaps << np.uint64(1) | bits
    return gaps.cumsum(), limit
