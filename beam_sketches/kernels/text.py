"""Ordering and picking text."""

import numpy as np


def text_range(values: list) -> tuple[str, str] | None:
    """The least and greatest of the values; None if there are none or any is not exactly a str."""
    return (min(values), max(values)) if set(map(type, values)) == {str} else None


def sort_text(values: list) -> list:
    """`sorted(values)`; compiled, it is quicker on text."""
    return sorted(values)


def slice_range(data: np.ndarray, offsets: np.ndarray) -> tuple[int, int]:
    """The first places of the least and the greatest `data[offsets[i]:offsets[i + 1]]`."""
    import pyarrow as pa
    import pyarrow.compute as pc  # a tenth of a second, which `show` cannot spare

    if len(offsets) < 2:
        raise ValueError("there are no slices")
    kind = pa.binary() if offsets.dtype == np.int32 else pa.large_binary()
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    array = pa.Array.from_buffers(kind, len(offsets) - 1, buffers)
    array.validate(full=True)
    low, high = (pc.index(array, end).as_py() for end in pc.min_max(array).values())
    return low, high


def pick_texts(data: np.ndarray, offsets: np.ndarray, rows: np.ndarray) -> list[str]:
    """The UTF-8 slices at some int64 rows."""
    if len(rows) and not 0 <= rows.min() <= rows.max() < len(offsets) - 1:
        raise ValueError("a row is outside the offsets")
    spans = zip(offsets[rows].tolist(), offsets[rows + 1].tolist(), strict=True)
    view = data.data
    return [str(view[start:end], "utf-8") for start, end in spans]
