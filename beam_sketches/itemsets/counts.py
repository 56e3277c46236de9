"""Counters for candidates, cut into ranges so that no one key of a shuffle gets them all."""

from collections.abc import Iterator

import numpy as np

from beam_sketches import kernels

_RANGES = 64  # then a range of the largest default table is about 250 kB
_LEAST_RANGE = 1 << 16  # counters; fewer are not worth an element
_SPARSE_SHARE = 0.25  # of counters in use, below which their places cost less than the zeros


def _range_size(size: int) -> int:
    return max(_LEAST_RANGE, -(-size // _RANGES))


class Counts:
    """Counters `start` to `start + size`: all of them, or only those at the rising `places`."""

    def __init__(self, size: int, *, sparse: bool = False, start: int = 0) -> None:
        self.start, self.size = start, size
        self.places: np.ndarray | None = np.zeros(0, np.int64) if sparse else None
        self.values = np.zeros(0 if sparse else size, np.int64)

    def add(self, places: np.ndarray, values: np.ndarray) -> None:
        """The places must rise."""
        if self.places is None:
            self.values[places - self.start] += values
        elif len(places):
            places = np.concatenate((self.places, places))
            order = np.argsort(places, kind="stable")
            firsts = np.flatnonzero(np.diff(places[order], prepend=-1))
            self.values = np.add.reduceat(np.concatenate((self.values, values))[order], firsts)
            self.places = places[order[firsts]]

    def merge(self, other: "Counts") -> None:
        if other.places is not None:
            self.add(other.places, other.values)
        elif self.places is None:
            self.values += other.values
        else:
            own, self.places, self.values = (self.places, self.values), None, other.values.copy()
            self.add(*own)

    def at_least(self, threshold: int) -> tuple[np.ndarray, np.ndarray]:
        """Those counters' places and values."""
        kept = np.flatnonzero(self.values >= threshold)
        return kept + self.start if self.places is None else self.places[kept], self.values[kept]

    def ranges(self) -> Iterator[tuple[int, "Counts"]]:
        """Each range that is not all zero, with its number. The first always comes."""
        width = _range_size(self.size)
        for number, start in enumerate(range(0, max(self.size, 1), width)):
            part = Counts(min(width, self.size - start), sparse=True, start=start)
            if self.places is not None:
                own = slice(*np.searchsorted(self.places, [start, start + width]))
                part.places, part.values = self.places[own], self.values[own]
            else:
                part.places, part.values = None, self.values[start : start + width]
                if np.count_nonzero(part.values) < _SPARSE_SHARE * part.size:
                    part.places, part.values = part.at_least(1)
            if len(part.values) or not number:
                yield number, part

    def __getstate__(self) -> tuple:
        gaps = None if self.places is None else _packed(np.diff(self.places, prepend=self.start))
        return self.start, self.size, len(self.values), _packed(self.values), gaps

    def __setstate__(self, state: tuple) -> None:
        self.start, self.size, count, values, gaps = state
        self.values = _unpacked(values, count)
        self.places = None if gaps is None else _unpacked(gaps, count).cumsum() + self.start


def _packed(values: np.ndarray) -> bytes:
    return kernels.pack_varints(values.view(np.uint64))


def _unpacked(data: bytes, count: int) -> np.ndarray:
    return kernels.unpack_varints(data, count)[0].view(np.int64)
