"""Baskets and itemsets as int32 codes.

Basket i is `codes[offsets[i]:offsets[i + 1]]`. Itemsets of one size are the sorted rows of a
matrix, each row itself rising.
"""

from collections.abc import Iterator
from itertools import combinations, groupby

import numpy as np


def basket_of_each_code(codes: np.ndarray, offsets: np.ndarray, items: int) -> np.ndarray:
    if not len(offsets) or offsets[0] or offsets[-1] != len(codes) or (np.diff(offsets) < 0).any():
        raise ValueError("the offsets do not fit the codes")
    if ((codes < 0) | (codes >= items)).any():
        raise ValueError("a code is out of range")
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def recode_baskets(
    codes: np.ndarray, offsets: np.ndarray, mapping: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Maps each code, drops those mapped below zero, and sorts each basket without repeats."""
    owners, mapped = basket_of_each_code(codes, offsets, len(mapping)), mapping[codes]
    pairs = np.sort((owners << 32 | mapped)[mapped >= 0])
    pairs = pairs[np.diff(pairs, prepend=-1) > 0]
    return pairs.astype(np.int32), np.searchsorted(pairs, np.arange(len(offsets)) << 32)


def basket_pairs(codes: np.ndarray, offsets: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Every earlier and later code of a basket, about a million pairs at a time."""
    later = np.repeat(offsets[1:], np.diff(offsets)) - np.arange(len(codes)) - 1
    cuts = np.flatnonzero(np.diff(later.cumsum() >> 20)) + 1
    for places in np.split(np.arange(len(codes)), cuts):
        counts = later[places]
        firsts = np.repeat(places, counts)
        steps = np.arange(len(firsts)) - np.repeat(counts.cumsum() - counts, counts)
        yield codes[firsts].astype(np.int64), codes[firsts + steps + 1].astype(np.int64)


def count_pairs(counts: np.ndarray, codes: np.ndarray, offsets: np.ndarray, items: int) -> None:
    """Adds each pair a < b of sorted baskets to `counts[b * (b - 1) // 2 + a]`."""
    basket_of_each_code(codes, offsets, items)
    if len(counts) != items * (items - 1) // 2:
        raise ValueError("there must be one count for each pair")
    for a, b in basket_pairs(codes, offsets):
        if (a >= b).any():
            raise ValueError("a basket is not sorted")
        np.add.at(counts, b * (b - 1) // 2 + a, 1)


def project_baskets(
    codes: np.ndarray, starts: np.ndarray, ends: np.ndarray, row_of: np.ndarray, rows: int
) -> np.ndarray:
    """A uint64 bit matrix with a column for each `codes[starts[i]:ends[i]]`.

    A code sets its bit in row `row_of[code]`, unless that is negative.
    """
    if len(starts) != len(ends) or ((starts < 0) | (starts > ends) | (ends > len(codes))).any():
        raise ValueError("the offsets do not fit the codes")
    sizes = ends - starts
    column = np.repeat(np.arange(len(starts)), sizes)
    found = codes[np.arange(len(column)) + np.repeat(starts - (sizes.cumsum() - sizes), sizes)]
    if ((found < 0) | (found >= len(row_of))).any() or (row_of[found] >= rows).any():
        raise ValueError("a code is out of range")
    row = row_of[found]
    bits = np.zeros((rows, -(-len(starts) // 64) * 64), bool)
    bits[row[row >= 0], column[row >= 0]] = True
    return np.packbits(bits, axis=1, bitorder="little").view("<u8")


def count_itemsets(bits: np.ndarray, itemsets: np.ndarray) -> np.ndarray:
    """For each itemset, the columns in which all of its rows of `bits` are set."""
    if not itemsets.shape[1] or ((itemsets < 0) | (itemsets >= len(bits))).any():
        raise ValueError("a code is out of range")
    counts, step = np.empty(len(itemsets), np.int64), 1 + (1 << 18) // (1 + bits.shape[1])
    for start in range(0, len(itemsets), step):
        first, *others = itemsets[start : start + step].T
        common = bits[first]
        for rows in others:
            common &= bits[rows]
        counts[start : start + step] = np.bitwise_count(common).sum(axis=1)
    return counts


def join_itemsets(itemsets: np.ndarray, most: int) -> np.ndarray:
    """A-Priori's candidates: the sets one larger whose subsets are all here. Stops at `most`."""
    if not itemsets.shape[1]:
        raise ValueError("itemsets must not be empty")
    rows = list(map(tuple, itemsets.tolist()))
    known, size = set(rows), itemsets.shape[1]

    def candidates() -> Iterator[tuple]:
        for prefix, group in groupby(rows, key=lambda row: row[:-1]):
            for pair in combinations([row[-1] for row in group], 2):
                if all(prefix[:i] + prefix[i + 1 :] + pair in known for i in range(size - 1)):
                    yield prefix + pair

    found = [row for _, row in zip(range(most), candidates(), strict=False)]
    return np.array(found, np.int32).reshape(len(found), size + 1)
