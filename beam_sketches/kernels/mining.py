"""Searching depth first for the frequent sets that start with one item.

A set's partners are the items that it may still gain. Closed sets come by closure extension, and
maximal ones with look-ahead too, as in LCM (Uno, Kiyomi and Arimura, 2004). Sets come back as
`(codes, offsets, counts)`, each with its first item first, or as None if the budget ran out.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from beam_sketches.kernels.baskets import basket_of_each_code

_Sets = tuple[np.ndarray, np.ndarray, np.ndarray]
_Partner = tuple[int, int]  # its code, and its baskets as the bits of an int
_Node = tuple[list[int], int, int, list[_Partner], list[_Partner]]


class Goal(NamedTuple):
    kind: str
    least: int  # items in a set
    most: int
    unbudgeted: int  # sets with no more items than this cost nothing
    budget: int  # the most sets to visit, for one first item


class _Search:
    def __init__(self, goal: Goal, top: int = 0) -> None:
        self.goal, self.top, self.threshold = Goal(*goal), top, 1
        self.best: list[int] = []
        self.found: list[tuple[list[int], int]] = []

    def fits_budget(self, root: _Node) -> bool:
        self._spent, stack = 0, [self._visit(*root)]
        while stack and self._spent <= self.goal.budget:
            if child := next(stack[-1], None):
                stack.append(self._visit(*child))
            else:
                stack.pop()
        return self._spent <= self.goal.budget

    def _visit(
        self, head: list[int], cover: int, count: int, earlier: list, later: list
    ) -> Iterator[_Node]:
        """Keeps the set if it is wanted, and gives its extensions. `cover` has its baskets. Other
        branches find the sets that have one of the `earlier` partners."""
        kind, least, most, unbudgeted, _ = self.goal
        earlier = [] if kind == "all" else self._frequent(cover, earlier)
        later = self._frequent(cover, later)
        if kind != "all":
            if any(shared == count for shared, _ in earlier):
                return
            head = head + [code for shared, (code, _) in later if shared == count]
            later = [each for each in later if each[0] < count]
        if len(head) > most or len(head) + len(later) < least:
            return
        self._spent += len(head) > unbudgeted
        if len(head) >= least and not (kind == "maximal" and (earlier or later)):
            self._keep(head, count)
        if len(head) == most or not later:
            return
        later.sort()
        before, ahead = [partner for _, partner in earlier], []
        if kind == "maximal":
            # Take all that still fit together. Any other maximal set has one of the rest.
            inner = cover
            for each in reversed(later.copy()):
                if (inner & each[1][1]).bit_count() >= self.threshold:
                    inner &= each[1][1]
                    later.remove(each)
                    ahead.append(each[1])
            others = before + [partner for _, partner in later]
            yield head + [code for code, _ in ahead], inner, inner.bit_count(), others, []
        partners = [partner for _, partner in later]
        for i, (shared, (code, bits)) in reversed(list(enumerate(later))):
            if shared >= self.threshold:
                after = partners[i + 1 :] + ahead
                yield [*head, code], cover & bits, shared, before + partners[:i], after

    def _frequent(self, cover: int, partners: list[_Partner]) -> list[tuple[int, _Partner]]:
        counted = (((cover & partner[1]).bit_count(), partner) for partner in partners)
        return [each for each in counted if each[0] >= self.threshold]

    def _keep(self, head: list[int], count: int) -> None:
        self.found.append((head, count))
        if self.top:
            (heapq.heappush if len(self.best) < self.top else heapq.heapreplace)(self.best, count)
            if len(self.best) == self.top:
                self.threshold = self.best[0] + 1

    def take(self) -> _Sets:
        found, self.found = self.found, []
        return (
            np.fromiter(chain.from_iterable(head for head, _ in found), np.int32),
            np.cumsum([0, *(len(head) for head, _ in found)]),
            np.array([count for _, count in found], np.int64),
        )


def mine_bits(
    bits: np.ndarray, names: np.ndarray, first: int, count: int, threshold: int, goal: Goal
) -> _Sets | None:
    """Row i of `bits` marks which of the first item's `count` baskets hold code `names[i]`. Sets
    are closed or maximal among these codes only."""
    if len(names) != len(bits) or threshold < 1:
        raise ValueError("the partners do not fit")
    search = _Search(goal)
    search.threshold = threshold
    rows = (int.from_bytes(row.tobytes(), "little") for row in bits)
    root: _Node = [first], -1, count, [], list(zip(names.tolist(), rows, strict=True))
    return search.take() if search.fits_budget(root) else None


def mine_baskets(
    codes: np.ndarray,
    offsets: np.ndarray,
    groups: np.ndarray,
    thresholds: np.ndarray,
    goal: Goal,
    top: int,
    enough: int,
) -> Iterator[_Sets | None]:
    """All the sets in some baskets, in runs that end once they have `enough`.

    Each code has a group and a threshold. A group's codes are neighbours, and share no basket with
    other groups. With `top`, a group's threshold rises above the `top`th highest count so far: then
    the sets include that many with the highest counts, but not all their ties.
    """
    owners = basket_of_each_code(codes, offsets, len(groups))
    if top < 0 or len(thresholds) != len(groups) or (thresholds < 1).any():
        raise ValueError("each code needs a threshold above 0")
    baskets = [each.tolist() for each in np.split(codes, offsets[1:-1])]
    own: dict[int, list] = defaultdict(list)
    for code, basket in zip(codes.tolist(), owners.tolist(), strict=True):
        own[code].append(baskets[basket])
    search = _Search(goal, top)
    for first in reversed(range(len(groups))):
        if not top or first + 1 == len(groups) or groups[first] != groups[first + 1]:
            search.threshold, search.best = int(thresholds[first]), []
        if len(own[first]) >= search.threshold and not search.fits_budget(_root(first, own[first])):
            yield None
            return
        if not first or len(search.found) >= max(enough, 1):
            yield search.take()


def _root(first: int, baskets: list[list[int]]) -> _Node:
    bits: dict[int, bytearray] = defaultdict(lambda: bytearray(len(baskets) // 8 + 1))
    for place, basket in enumerate(baskets):
        for code in basket:
            bits[code][place >> 3] |= 1 << (place & 7)
    partners = [(code, int.from_bytes(row, "little")) for code, row in bits.items()]
    earlier, later = [p for p in partners if p[0] < first], [p for p in partners if p[0] > first]
    return [first], -1, len(baskets), earlier, later
