"""Batches of baskets as arrays of integers."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_sketches import kernels
from beam_sketches.values import columns, identity
from beam_sketches.values.columns import Column
from beam_sketches.values.items import is_missing

BATCH = 65536  # baskets; a whole number of 64-bit words in a projection, and a few megabytes


class Baskets(NamedTuple):
    """Basket i is `codes[offsets[i]:offsets[i + 1]]`, rising."""

    codes: np.ndarray
    offsets: np.ndarray

    @property
    def size(self) -> int:
        return len(self.offsets) - 1

    def __reduce__(self) -> tuple:
        # Runners store the baskets between passes, so they travel in the narrowest type.
        return _widened, tuple(map(_narrowed, (self.codes, np.diff(self.offsets))))

    def recoded(self, mapping: np.ndarray) -> "Baskets":
        return Baskets(*kernels.recode_baskets(self.codes, self.offsets, mapping))

    def projections(self, partners: dict[int, np.ndarray], items: int) -> Iterator[tuple[int, Any]]:
        """For each first item, a bit matrix of its partners (rows) in its own baskets (columns).

        Leaving out the other baskets makes sparse data dense, so bitsets suit both kinds.
        """
        order, stops = kernels.group_order(self.codes, items)
        ends = np.repeat(self.offsets[1:], np.diff(self.offsets))[order]
        order += 1
        row_of = np.full(items, -1, np.int32)
        for first, others in partners.items():
            own = slice(stops[first - 1] if first else 0, stops[first])
            row_of[others] = np.arange(len(others))
            yield (
                first,
                kernels.project_baskets(self.codes, order[own], ends[own], row_of, len(others)),
            )
            row_of[others] = -1


def _narrowed(values: np.ndarray) -> np.ndarray:
    return values.astype(np.min_scalar_type(values.max(initial=0)))


def _widened(codes: np.ndarray, sizes: np.ndarray) -> Baskets:
    return Baskets(codes.astype(np.int32), np.append(0, sizes.cumsum(dtype=np.int64)))


class RawBaskets(NamedTuple):
    """Baskets whose codes are places in their own column of items."""

    items: Column
    baskets: Baskets

    def counts(self) -> np.ndarray:
        return np.bincount(self.baskets.codes, minlength=len(self.items))


def encode(batch: Column) -> Iterator[RawBaskets]:
    for start in range(0, len(batch), BATCH):
        part = batch[start : start + BATCH]
        flat, sizes = _flatten_list(part) if isinstance(part, list) else _flatten_arrow(part)
        if isinstance(flat, pa.DictionaryArray) and not flat.null_count:
            flat, codes = (
                flat.dictionary,
                columns.numbers(flat.indices).astype(np.int32, copy=False),
            )
        else:
            codes = np.arange(len(flat), dtype=np.int32)
        hashes, missing = identity.hash_column(flat, identity.STRICT)
        mapping, firsts = kernels.number_hashes(hashes)
        if missing is not None:
            mapping[missing] = -1
        items = columns.take(flat, firsts)
        yield RawBaskets(items, Baskets(codes, np.append(0, sizes).cumsum()).recoded(mapping))


def _flatten_list(baskets: list) -> tuple[list, list[int]]:
    if not set(map(type, baskets)) <= {list, tuple, set, frozenset}:
        baskets = list(map(_as_list, baskets))
    return list(chain.from_iterable(baskets)), list(map(len, baskets))


def _as_list(basket: Any) -> list:
    if is_missing(basket):
        return []
    if isinstance(basket, str | bytes | Mapping) or not isinstance(basket, Iterable):
        raise TypeError(
            f"a basket must be a list, tuple or set of items, not {type(basket).__name__}"
        )
    return columns.to_list(columns.as_column(basket))


def _flatten_arrow(baskets: pa.Array) -> tuple[Any, np.ndarray]:
    if not hasattr(baskets, "value_lengths"):
        raise TypeError(f"a column of baskets must hold lists, not {baskets.type}")
    baskets.validate(full=True)
    sizes = columns.numbers(pc.list_value_length(baskets).fill_null(0))
    return columns.as_column(baskets.flatten()), sizes
