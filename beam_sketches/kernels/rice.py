"""Decoding bit columns that are stored as Rice-coded gaps."""

import numpy as np

# The best Rice parameter for geometric gaps is near log2 of ln(golden ratio) times the mean gap,
# and that logarithm is 0.481.
# Whole numbers make every machine agree. Stored bytes depend on them, so they can never change.
SCALE_TOP, SCALE_BOTTOM = 481, 2000  # 0.481 / 2, as `remainder_bits` works on twice the mean gap


def remainder_bits(rare: np.ndarray, size: int) -> np.ndarray:
    """For each rare bit, the best Rice parameter for its column's mean gap."""
    scaled = (SCALE_TOP * (2 * size - each) // (SCALE_BOTTOM * each or 1) for each in rare.tolist())
    best = [gap.bit_length() for gap in scaled]
    return np.repeat(np.array(best, np.int64), rare)


def unpack_columns(
    data: bytes | memoryview, header: np.ndarray, unary: bytes | memoryview, size: int
) -> tuple[np.ndarray, int]:
    """`size` uint64s, and how many bytes of `data` their gaps' remainders took.

    `header` has twice each column's count of rare bits, plus one if those are its zeros. `unary`
    has the gaps' quotients.
    """
    if len(header) > 64:
        raise ValueError("a bitmap is too wide")
    if (header > size + 1).any():
        raise ValueError("a column has too many bits")
    rare, flipped = (header >> 1).astype(np.int64), header & 1
    widths = remainder_bits(rare, size)
    starts, used = np.cumsum(widths) - widths, (int(widths.sum()) + 7) // 8
    if used > len(data):
        raise ValueError("it is cut short")
    stops = np.flatnonzero(np.unpackbits(np.frombuffer(unary, np.uint8), bitorder="little"))
    if len(stops) != rare.sum():
        raise ValueError("its gaps do not add up")
    windows = np.ndarray(used + 1, "<u4", bytes(data[:used]) + bytes(4), strides=(1,))
    remainders = windows[starts >> 3] >> (starts & 7) & (1 << widths) - 1
    ends = np.cumsum(((np.diff(stops, prepend=-1) - 1) << widths) + remainders + 1)
    places = ends - 1 - np.repeat(np.append(0, ends)[np.cumsum(rare) - rare], rare)
    if places.max(initial=0) >= size:
        raise ValueError("a bit is outside its column")
    values = np.uint64(1) << np.arange(len(header), dtype=np.uint64)
    words = np.zeros(size, np.uint64)
    np.add.at(words, places, np.repeat(values, rare))
    return words ^ (values * flipped).sum(), used
