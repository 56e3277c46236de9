"""Finding equal rows."""

import numpy as np


def number_hashes(hashes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers distinct hashes as they first appear: each row's number, each number's first row."""
    if hashes.shape[1] != 2:
        raise ValueError("hashes must be n < 2**30 pairs")
    return _number(hashes.reshape(-1).view("V16"))


def number_small(values: np.ndarray, low: int, span: int) -> tuple[np.ndarray, np.ndarray]:
    """The same for int32s or int64s in `range(low, low + span)`."""
    if len(values) and not low <= int(values.min()) <= int(values.max()) < low + span:
        raise ValueError("a value is outside its range")
    return _number(values)


def _number(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    _, firsts, numbers = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return np.argsort(order).astype(np.int32)[numbers], firsts[order]


def group_order(
    codes: np.ndarray, groups: int, words: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The stable order that sorts int32 codes, and where each code's run ends in it.

    With `words`, an 8-byte number for each code, it gives those in that order instead.
    """
    if groups < 0 or ((codes < 0) | (codes >= groups)).any():
        raise ValueError("a code is outside the groups")
    order = np.argsort(codes, kind="stable")
    return order if words is None else words[order], np.bincount(codes, minlength=groups).cumsum()


def fewest_entries(reach: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """The places that Greenwald-Khanna keeps, from first to last. After each comes the furthest
    whose `cost` is within this one's `reach`, or else the next. Costs never fall."""
    furthest = np.searchsorted(cost, reach, "right") - 1
    visited, last = [0], len(reach) - 1
    while visited[-1] < last:
        visited.append(max(furthest.item(visited[-1]), visited[-1] + 1))
    return np.array(visited, np.int64)
