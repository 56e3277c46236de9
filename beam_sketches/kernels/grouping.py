"""Finding equal rows."""

import numpy as np


def number_hashes(hashes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers distinct hashes as they first appear: each row's number, each number's first row."""
    if hashes.shape[1] != 2:
        raise ValueError("hashes must be n < 2**30 pairs")
    values = hashes.reshape(-1).view("V16")
    _, firsts, numbers = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return np.argsort(order).astype(np.int32)[numbers], firsts[order]


def group_order(codes: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """The stable order that sorts int32 codes, and where each code's run ends in it."""
    if groups < 0 or ((codes < 0) | (codes >= groups)).any():
        raise ValueError("a code is outside the groups")
    return np.argsort(codes, kind="stable"), np.bincount(codes, minlength=groups).cumsum()


def fewest_entries(reach: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """The places that Greenwald-Khanna keeps, from first to last. After each comes the furthest
    whose `cost` is within this one's `reach`, or else the next. Costs never fall."""
    furthest = np.searchsorted(cost, reach, "right") - 1
    visited, last = [0], len(reach) - 1
    while visited[-1] < last:
        visited.append(max(furthest.item(visited[-1]), visited[-1] + 1))
    return np.array(visited, np.int64)
