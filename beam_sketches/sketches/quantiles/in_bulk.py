"""Exact quantiles for many keys at once, with no sketch for each."""

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.values import segments
from beam_sketches.values.batch import INT64_MAX, are_real, exact_sum
from beam_sketches.values.ordered import Domain
from beam_sketches.values.segments import Segments

_EXTRA_ROUNDINGS = 4  # beside one for each row: scaling, and finding the wanted weight
_ARROW_TYPES = {
    Domain.DATES: pa.date32(),
    Domain.NAIVE_DATETIMES: pa.timestamp("ns"),
    Domain.AWARE_DATETIMES: pa.timestamp("ns", "UTC"),
    Domain.DURATIONS: pa.duration("ns"),
    Domain.TIMES_OF_DAY: pa.time64("ns"),
}


def quantiles(rows: Segments, domain: Domain, shares: list[float]) -> pa.Array | None:
    """A list for each key, none of which is empty. None if these values need sketches."""
    values = rows.values
    if isinstance(values, np.ndarray) and values.dtype.hasobject:
        return None
    if domain == Domain.BEAM_TIMESTAMPS:  # Arrow has no such type
        return None
    if rows.weights is not None and exact_sum(rows.weights) > INT64_MAX:
        return None
    sortable = values if isinstance(values, np.ndarray) else segments.ranks(values)
    found = _select(Segments(sortable, rows.ends, rows.weights), np.array(shares)).ravel()
    if domain == Domain.TEXT:
        members = values.take(np.argsort(sortable)[found])
    elif domain == Domain.NUMBERS:
        members = pa.array(found + 0)  # as in a sketch, -0.0 becomes 0.0
    else:
        narrowed = found.astype(np.int32) if domain == Domain.DATES else found
        members = pa.array(narrowed).view(_ARROW_TYPES[domain])
    return segments.as_lists(members, np.arange(1, len(rows) + 1) * len(shares))


def float_quantiles(
    rows: Segments, domain: Domain, shares: list[float]
) -> tuple[np.ndarray | None, pa.Array | None]:
    """The same with numbers as floats, and for real weights too. Says which keys it answered."""
    if not shares or rows.values.dtype.hasobject:
        return None, None
    covered = None
    if are_real(rows.weights):
        covered, rows = _clear_of_rounding(rows, np.array(shares))
        members = pa.array(rows.values + 0)
        found: pa.Array | None = segments.as_lists(
            members if domain == Domain.NUMBERS else members.view(_ARROW_TYPES[domain]), rows.ends
        )
    else:
        found = quantiles(rows, domain, shares)
    if found is None or domain != Domain.NUMBERS:
        return covered, found
    try:
        return covered, found.cast(pa.list_(pa.float64()))
    except pa.ArrowInvalid:  # whole numbers that a float would round
        return None, None


def _clear_of_rounding(rows: Segments, shares: np.ndarray) -> tuple[np.ndarray, Segments]:
    """The keys whose quantiles no rounding of their weights could change, and those quantiles."""
    assert rows.weights is not None
    owners = rows.segment_of_each_row()
    order = np.lexsort((rows.values, owners))
    # Each key's weights are scaled to add up to 1, so that a large key cannot swamp a small one.
    scaled = rows.weights / np.bincount(owners, rows.weights)[owners]
    passed = np.append(0, scaled[order].cumsum())
    slack = (rows.sizes[:, None] + _EXTRA_ROUNDINGS) * (2 * len(rows) * np.finfo(float).eps)
    first, last, wanted = (
        rows.starts[:, None],
        rows.ends[:, None] - 1,
        passed[rows.starts, None] + shares,
    )
    low, high = (
        np.where(
            shares == 0,
            first,
            np.where(shares == 1, last, (passed.searchsorted(each) - 1).clip(first, last)),
        )
        for each in (wanted - slack, wanted + slack)
    )
    found = rows.values[order[low]]
    clear = (found == rows.values[order[high]]).all(axis=1)
    return clear, Segments(found[clear].ravel(), np.arange(1, clear.sum() + 1) * len(shares))


def _select(rows: Segments, shares: np.ndarray) -> np.ndarray:
    """For each key and share, the least value with that share of the weight at or below it."""
    if rows.weights is None:
        sizes = rows.sizes[:, None]
        ranks = np.ceil(shares * sizes).astype(np.int64).clip(1, sizes) - 1
        return kernels.select_ranks(np.ascontiguousarray(rows.values), rows.ends, ranks)
    order = np.lexsort((rows.values, rows.segment_of_each_row()))
    passed = np.append(0, rows.weights[order].cumsum())
    before, totals = passed[rows.starts, None], (passed[rows.ends] - passed[rows.starts])[:, None]
    wanted = np.ceil(shares * totals).astype(np.uint64).clip(1, totals.astype(np.uint64))
    wanted = np.where(shares == 1, totals, wanted.astype(np.int64))  # a float may round them down
    return rows.values[order[np.searchsorted(passed, before + wanted) - 1]]
