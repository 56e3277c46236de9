"""Exact quantiles for many keys at once, with no sketch for each."""

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.values import segments
from beam_sketches.values.batch import INT64_MAX, exact_sum
from beam_sketches.values.ordered import Domain
from beam_sketches.values.segments import Segments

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
