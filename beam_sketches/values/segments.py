"""The rows of many keys in one column, each key's together."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.values import columns, items
from beam_sketches.values.batch import Values
from beam_sketches.values.columns import Column

_POINTER_BYTES = 8


@dataclass(slots=True)
class Segments:
    """Key i has the rows `values[ends[i - 1]:ends[i]]`, which may be none."""

    values: Values  # NumPy numbers, NumPy objects or Arrow
    ends: np.ndarray
    weights: np.ndarray | None = None  # as in a Batch, one for each row
    context: Hashable = None  # the Batch's

    def __len__(self) -> int:
        return len(self.ends)

    @property
    def sizes(self) -> np.ndarray:
        sizes = self.ends.copy()
        sizes[1:] -= self.ends[:-1]
        return sizes

    @property
    def starts(self) -> np.ndarray:
        return self.ends - self.sizes

    def segment_of_each_row(self) -> np.ndarray:
        return np.repeat(np.arange(len(self), dtype=np.int32), self.sizes)

    def rows(self, segment: int) -> tuple[Values, np.ndarray | None]:
        """One key's values and weights."""
        own = slice(self.ends.item(segment - 1) if segment else 0, self.ends.item(segment))
        return self.values[own], None if self.weights is None else self.weights[own]

    def slice(self, first: int, last: int) -> Self:
        start = self.ends.item(first - 1) if first else 0
        own = slice(start, self.ends.item(last - 1))
        weights = None if self.weights is None else self.weights[own]
        return type(self)(self.values[own], self.ends[first:last] - start, weights, self.context)

    def copy(self) -> Self:
        """So that a slice does not keep the rest in memory."""
        values = self.values.copy() if isinstance(self.values, np.ndarray) else self.values
        weights = None if self.weights is None else self.weights.copy()
        return type(self)(detached(values), self.ends, weights, self.context)

    def only(self, kept: np.ndarray) -> Self:
        """The segments where a mask is true."""
        if kept.all():
            return self
        sizes = self.sizes
        rows = np.repeat(kept, sizes)
        weights = None if self.weights is None else self.weights[rows]
        return type(self)(filtered(self.values, rows), sizes[kept].cumsum(), weights, self.context)

    def __reduce__(self) -> tuple:
        sizes = self.sizes
        narrow = sizes.astype(np.min_scalar_type(sizes.max(initial=0)))
        return _unpickled, (detached(self.values), narrow, self.weights, self.context)


class Answers(NamedTuple):
    """A column for each output, with a row for each covered segment."""

    columns: list[Column]
    covered: np.ndarray | None = None  # a mask over the segments; None for all


def _unpickled(values: Values, sizes: np.ndarray, *weights_and_context: Any) -> Segments:
    return Segments(values, sizes.cumsum(dtype=np.int64), *weights_and_context)


def filtered(values: Values, mask: np.ndarray) -> Values:
    return values[mask] if isinstance(values, np.ndarray) else values.filter(mask)


def taken(values: Values, rows: np.ndarray) -> Values:
    return values.take(rows) if isinstance(values, np.ndarray) else columns.take(values, rows)


def detached(values: Values) -> Values:
    """A copy of only these rows. An Arrow slice would keep, and pickle, its whole array."""
    return values if isinstance(values, np.ndarray) else pa.concat_arrays([values])


def as_column(values: Values) -> Column:
    return values.tolist() if isinstance(values, np.ndarray) else values


def size_in_bytes(values: Values) -> int:
    if isinstance(values, np.ndarray) and values.dtype.hasobject:
        return _POINTER_BYTES * len(values) + kernels.sizes_of(values.tolist())
    return values.nbytes


def ranks(column: Column) -> np.ndarray:
    """Each item's place in the items' own order. Equal ones take neighbouring places."""
    if isinstance(column, list) or pa.types.is_nested(column.type) or column.type == pa.uuid():
        keys = [items.sort_key(items.plain(item)) for item in columns.to_list(column)]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)
    else:
        import pyarrow.compute as pc  # slow to import

        order = columns.numbers(pc.sort_indices(column))
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(len(order))
    return places


def first_few(segments: np.ndarray, order: np.ndarray, most: int, count: int) -> Segments:
    """The first `most` rows of each of `count` segments, in an order that sorts by segment first.

    `segments` gives each row's segment. The values of the result are row numbers.
    """
    sizes = np.bincount(segments, minlength=count)
    places = np.arange(len(order)) - np.repeat(sizes.cumsum() - sizes, sizes)
    return Segments(order[places < most], np.minimum(sizes, min(most, len(order))).cumsum())


def as_lists(members: Column, ends: np.ndarray) -> Column:
    """A column with a list for each segment."""
    if isinstance(members, list):
        return [members[a:b] for a, b in zip([0, *ends.tolist()], ends.tolist(), strict=False)]
    return pa.ListArray.from_arrays(pa.array(np.append(0, ends), pa.int32()), members)
