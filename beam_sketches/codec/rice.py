"""Rice coding of bit columns, each of which is mostly ones or mostly zeros."""

import numpy as np

from beam_sketches import kernels
from beam_sketches.codec import wire
from beam_sketches.kernels.rice import remainder_bits


def write_columns(out: wire.Writer, words: np.ndarray) -> None:
    """Writes uint64s as the gaps between the rarer bits of each bit position in turn."""
    size, used = len(words), int(np.bitwise_or.reduce(words)).bit_length()
    as_bytes = words.astype("<u8", copy=False).view(np.uint8).reshape(size, 8)
    bits = np.ascontiguousarray(np.unpackbits(as_bytes, 1, used, "little").T).view(bool)
    ones = bits.sum(axis=1)
    rare = np.minimum(ones, size - ones)
    column, place = np.divmod(np.flatnonzero(bits ^ (rare < ones)[:, None]), size)
    gaps = np.where(np.diff(column, prepend=-1), place, np.diff(place, prepend=0) - 1)
    widths = remainder_bits(rare, size)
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
    return reader.unpacked(kernels.unpack_columns, header, reader.raw(reader.uint()), size)
