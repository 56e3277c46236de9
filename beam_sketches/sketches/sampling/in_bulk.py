"""Uniform samples for many keys at once, with no sketch for each."""

import numpy as np

from beam_sketches.sketches import randomness
from beam_sketches.values import segments
from beam_sketches.values.columns import Column
from beam_sketches.values.segments import Segments


def samples(rows: Segments, size: int) -> Column:
    """A list for each key, of `size` of its rows or all of them."""
    if rows.sizes.max(initial=0) <= size:
        return segments.as_lists(segments.as_column(rows.values), rows.ends)
    owners = rows.segment_of_each_row()
    shuffled = randomness.generator.permutation(len(owners))
    order = shuffled[np.argsort(owners[shuffled], kind="stable")]
    chosen = segments.first_few(owners, order, size, len(rows))
    return segments.as_lists(segments.as_column(rows.values.take(chosen.values)), chosen.ends)
