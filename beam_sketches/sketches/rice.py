"""Rice coding of bit columns, each of which is mostly ones or mostly zeros."""

import numpy as np

from beam_sketches.sketches import wire


def _remainder_bits(rare: np.ndarray, size: int) -> np.ndarray:
    """For each rare bit, the best Rice parameter for its column's mean gap."""
    best = [(481 * (2 * size - each) // (2000 * each or 1)).bit_length() for each in rare.tolist()]
    return np.repeat(np.array(best, np.int64), rare)


def write_columns(out: wire.Writer, words: np.ndarray) -> None:
    """Writes uint64s as the gaps between the rarer bits of each bit position in turn."""
    size, used = len(words), int(np.bitwise_or.reduce(words)).bit_length()
    as_bytes = words.astype("<u8", copy=False).view(np.uint8).reshape(size, 8)
    bits = np.ascontiguousarray(np.unpackbits(as_bytes, 1, used, "little").T).view(bool)
    ones = bits.sum(axis=1)
    rare = np.minimum(ones, size - ones)
    column, place = np.divmod(np.flatnonzero(bits ^ (rare < ones)[:, None]), size)
    gaps = np.where(np.diff(column, prepend=-1), place, np.diff(place, prepend=0) - 1)
    widths = _remainder_bits(rare, size)
    stops = np.cumsum((gaps >> widths) + 1)
    unary = np.zeros(stops.max(initial=0), np.uint8)
    unary[stops - 1] = 1
    shifts = np.arange(widths.sum()) - np.repeat(np.cumsum(widths) - widths, widths)
    out.uint(used)
    out.uints(2 * rare + (rare < ones))
    out.blob(np.packbits(unary, bitorder="little").tobytes())
    out.array(np.packbits(np.repeat(gaps, widths) >> shifts & 1, bitorder="little"))


def read_columns(reader: wire.Reader, size: int, most_used: int) -> np.ndarray:
    used = reader.uint()
    wire.require(used <= most_used, "a bitmap is too wide")
    header = reader.uints(used)
    wire.require((header <= size + 1).all(), "a column has too many bits")
    rare, flipped = (header >> 1).astype(np.int64), header & 1
    unary = np.unpackbits(reader.array(np.uint8, reader.count()), bitorder="little")
    stops = np.flatnonzero(unary.view(bool))
    wire.require(len(stops) == rare.sum(), "its gaps do not add up")
    widths = _remainder_bits(rare, size)
    starts = np.cumsum(widths) - widths
    packed = bytes(reader.raw((int(widths.sum()) + 7) // 8))
    windows = np.ndarray(len(packed) + 1, "<u4", packed + bytes(4), strides=(1,))
    remainders = windows[starts >> 3] >> (starts & 7) & (1 << widths) - 1
    ends = np.cumsum(((np.diff(stops, prepend=-1) - 1) << widths) + remainders + 1)
    places = ends - 1 - np.repeat(np.append(0, ends)[np.cumsum(rare) - rare], rare)
    wire.require(places.max(initial=0) < size, "a bit is outside its column")
    values = np.uint64(1) << np.arange(used, dtype=np.uint64)
    words = np.zeros(size, np.uint64)
    np.add.at(words, places, np.repeat(values, rare))
    return words ^ (values * flipped).sum()
