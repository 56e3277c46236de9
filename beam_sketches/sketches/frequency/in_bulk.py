"""Exact top lists for many keys at once, with no sketch for each."""

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.sketches.frequency.misra_gries import HeavyHitter, MisraGries
from beam_sketches.values import items, segments
from beam_sketches.values.batch import INT64_MAX
from beam_sketches.values.columns import Column
from beam_sketches.values.segments import Segments


def top_lists(template: MisraGries, rows: Segments, top: int) -> Column | None:
    """A list of heavy hitters for each key, from its items. None if a total might overflow."""
    column = segments.as_column(rows.values)
    batch = template.prepare(column, None if rows.weights is None else pa.array(rows.weights))
    if batch.total() > INT64_MAX:
        return None
    ends = rows.ends if batch.rows is None else np.searchsorted(batch.rows, rows.ends)
    firsts, counts, ends = kernels.top_tallies(batch.values, batch.weights, ends, top)
    firsts = firsts if batch.rows is None else batch.rows[firsts]
    candidates = Segments(rows.values.take(firsts), ends)
    owners = candidates.segment_of_each_row()
    order = np.lexsort((segments.ranks(segments.as_column(candidates.values)), -counts, owners))
    chosen = segments.first_few(owners, order, top, len(rows))
    found, counts = candidates.values.take(chosen.values), counts[chosen.values]
    if isinstance(found, np.ndarray):
        plain = map(items.plain, found.tolist())
        hitters = [
            HeavyHitter(item, n, n, n) for item, n in zip(plain, counts.tolist(), strict=True)
        ]
        return segments.as_lists(hitters, chosen.ends)
    members = pa.StructArray.from_arrays([found, *[pa.array(counts)] * 3], HeavyHitter._fields)
    return segments.as_lists(members, chosen.ends)
