"""Cutting delimited text that has no quotes into columns, and finding a column's equal cells."""

import numpy as np

from beam_sketches.kernels.grouping import number_hashes
from beam_sketches.kernels.hashing import hash_slices

_LINE_FEED = 10


def find_fields(data: np.ndarray, delimiter: int, width: int) -> np.ndarray | None:
    """Where each field starts, and then the end, as int32. None unless every line has `width`
    fields and ends in a line feed."""
    if not (0 < len(data) < 2**31 and width > 0):
        raise ValueError("there must be some text and a column")
    if delimiter in (0, _LINE_FEED):
        return None
    marks = np.flatnonzero((data == delimiter) | (data == _LINE_FEED))
    breaks = np.flatnonzero(data[marks] == _LINE_FEED)
    is_even = np.array_equal(breaks, np.arange(width - 1, len(marks), width))
    return np.append(0, marks + 1).astype(np.int32) if is_even and data[-1] == _LINE_FEED else None


def take_fields(
    data: np.ndarray, starts: np.ndarray, column: int, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """One column of what `find_fields` found, as bytes and int32 offsets."""
    if not (0 <= column < width and len(starts)):
        raise ValueError("there is no such column")
    rows = (len(starts) - 1) // width
    own, after = starts[column::width][:rows], starts[column + 1 :: width][:rows]
    sizes = after.astype(np.int64) - own - 1
    offsets = np.append(0, sizes.cumsum())
    if ((own < offsets[:-1]) | (sizes < 0) | (after > len(data))).any():
        raise ValueError("the fields run backwards or outside the data")
    places = np.repeat(own - offsets[:-1], sizes) + np.arange(offsets[-1])
    return data[places], offsets.astype(np.int32)


def number_slices(data: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers distinct slices as they first appear: each row's number, each number's first row."""
    return number_hashes(hash_slices(data, offsets, 0))
