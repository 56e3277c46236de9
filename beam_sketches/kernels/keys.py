"""Numbering the keys of a stream of rows."""

import numpy as np

from beam_sketches.kernels.grouping import number_hashes

_BYTES_AN_ENTRY = 150  # of a dict from bytes to an int


class KeyNumbers:
    """Gives each different 128-bit hash the next number. It compares 96 of the bits."""

    def __init__(self) -> None:
        self._numbers: dict[bytes, int] = {}
        self._skipped = 0

    def skip(self, count: int) -> None:
        """Leaves out the next numbers, which the caller has given to other keys."""
        self._skipped += count

    @property
    def nbytes(self) -> int:
        return _BYTES_AN_ENTRY * len(self._numbers)

    def number(self, hashes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's number as int32, and the first row of each number that is new."""
        hashes = hashes & np.array([2**64 - 1, 2**32 - 1], np.uint64)
        local, firsts = number_hashes(hashes)
        known, before = self._numbers, len(self._numbers) + self._skipped
        names = hashes[firsts].reshape(-1).view("V16").tolist()
        numbers = np.array(
            [known.setdefault(name, len(known) + self._skipped) for name in names], np.int32
        )
        return numbers[local], firsts[numbers >= before]


def look_up_small(values: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The int32 table's entry for each int32 or int64, and the rows with none.

    A row has none if its value is outside the table or its entry is negative, and then gets -1.
    """
    inside = (values >= 0) & (values < len(table))
    found = np.full(len(values), -1, np.int32)
    found[inside] = np.maximum(table[values[inside]], -1)
    return found, np.flatnonzero(found < 0)


def number_small(
    values: np.ndarray, table: np.ndarray, first: int
) -> tuple[np.ndarray, np.ndarray]:
    """Gives each value with no entry in that table the next number, from `first` on.

    The results are each row's number, and the rows where the new values first came.
    """
    if ((values < 0) | (values >= len(table))).any():
        raise ValueError("a value is outside the table")
    firsts = np.sort(np.unique(values, return_index=True)[1])
    firsts = firsts[table[values[firsts]] < 0]
    table[values[firsts]] = np.arange(first, first + len(firsts))
    return table[values], firsts


def count_codes(codes: np.ndarray, counts: np.ndarray) -> None:
    """Adds one to the int64 count at each int32 code."""
    if len(codes) and not 0 <= codes.min() <= codes.max() < len(counts):
        raise ValueError("a code is outside the groups")
    np.add.at(counts, codes, 1)


def scatter_words(
    codes: np.ndarray, words: np.ndarray, cursors: np.ndarray, out: np.ndarray
) -> None:
    """Puts each 8-byte word in `out` at its code's int64 cursor, which then moves on by one."""
    if len(codes) != len(words) or not ((codes >= 0) & (codes < len(cursors))).all():
        raise ValueError("a code is outside the groups")
    order = np.argsort(codes, kind="stable")
    in_order = codes[order]
    places = cursors[in_order] + np.arange(len(codes)) - np.searchsorted(in_order, in_order)
    if not ((places >= 0) & (places < len(out))).all():
        raise ValueError("a cursor is outside the output")
    out[places] = words[order]
    np.add.at(cursors, codes, 1)


def _lengths(codes: np.ndarray, groups: int, offsets: np.ndarray) -> np.ndarray:
    lengths = np.diff(offsets)
    if len(codes) != len(offsets) - 1 or not ((codes >= 0) & (codes < groups)).all():
        raise ValueError("a code is outside the groups")
    if (lengths < 0).any() or offsets[0] < 0:
        raise ValueError("offsets run backwards or outside the data")
    return lengths


def count_lengths(codes: np.ndarray, offsets: np.ndarray, totals: np.ndarray) -> None:
    """Adds the length of each string, which has int32 offsets, to its code's int64 total."""
    np.add.at(totals, codes, _lengths(codes, len(totals), offsets).astype(np.int64))


def scatter_slices(
    codes: np.ndarray,
    data: np.ndarray,
    offsets: np.ndarray,
    cursors: np.ndarray,
    out: np.ndarray,
    out_offsets: np.ndarray,
) -> None:
    """`scatter_words` for such strings. A cursor is a row of `out_offsets`, which gets where the
    string starts, and that byte of `out`."""
    lengths = _lengths(codes, len(cursors), offsets)
    if offsets[-1] > len(data):
        raise ValueError("offsets run backwards or outside the data")
    order = np.argsort(codes, kind="stable")
    in_order, passed = codes[order], lengths[order].cumsum() - lengths[order]
    starts = np.empty(len(codes), np.int32)
    starts[order] = cursors[in_order, 1] + passed - passed[np.searchsorted(in_order, in_order)]
    scatter_words(codes, starts, cursors[:, 0], out_offsets)
    scatter_words(np.repeat(codes, lengths), data[offsets[0] : offsets[-1]], cursors[:, 1], out)


def scatter_segments(
    codes: np.ndarray, ends: np.ndarray, words: np.ndarray, cursors: np.ndarray, out: np.ndarray
) -> None:
    """`scatter_words`, where each code stands for the words up to its end."""
    scatter_words(np.repeat(codes, np.diff(ends, prepend=0)), words, cursors, out)
