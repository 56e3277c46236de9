"""Distinct counts for many keys at once, from their tokens, with no sketch for each."""

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.sketches.distinct.cells import ADDRESS_BITS, VALUE_BITS
from beam_sketches.sketches.distinct.flajolet_martin import FlajoletMartin
from beam_sketches.sketches.distinct.hyperloglog import HyperLogLog
from beam_sketches.values import columns
from beam_sketches.values.segments import Segments

_TOKEN_BITS = ADDRESS_BITS + VALUE_BITS
MAX_SEGMENTS = 1 << (64 - _TOKEN_BITS)  # so that a token and its segment sort as one word


def counts(template: HyperLogLog | FlajoletMartin, tokens: Segments) -> tuple[np.ndarray, pa.Array]:
    """Which keys' sketches would still be exact, and what those would estimate."""
    return exact_counts(tokens, template._store.form.max_tokens)


def exact_counts(tokens: Segments, most: int) -> tuple[np.ndarray, pa.Array]:
    """Which keys have at most so many different tokens, and how many those have."""
    found = kernels.count_distinct(tokens.values, tokens.ends)
    exact = found <= most
    return exact, pa.array(found[exact])


def stored(template: HyperLogLog | FlajoletMartin, tokens: Segments) -> tuple[np.ndarray, pa.Array]:
    """The same keys, and those sketches' stored bytes."""
    exact = counts(template, tokens)[0]
    tokens = tokens.only(exact)
    words = np.sort(tokens.segment_of_each_row().astype(np.uint64) << _TOKEN_BITS | tokens.values)
    words = kernels.unite_tokens(words, words[:0])
    ends = np.bincount((words >> _TOKEN_BITS).astype(np.intp), minlength=len(tokens)).cumsum()
    ending = bytes([ADDRESS_BITS] if isinstance(template, HyperLogLog) else [])
    width = template._store.form.token_bytes
    data, offsets = kernels.seal_token_lists(
        bytes(template._header().data), tokens.sizes, words, ends, width, ending
    )
    return exact, columns.from_buffers(pa.large_binary(), len(tokens), offsets, data).cast(
        pa.binary()
    )
