"""The list of kernels, bound to their NumPy versions."""

from beam_sketches.kernels.bits import has_bits, set_bits
from beam_sketches.kernels.counters import add_counts, read_counts
from beam_sketches.kernels.grouping import group_order, number_hashes, number_small
from beam_sketches.kernels.hashing import hash_fixed, hash_floats, hash_objects, hash_slices
from beam_sketches.kernels.quotes import scan_quotes
from beam_sketches.kernels.registers import (
    count_registers,
    mark_bitmaps,
    pack_offsets,
    raise_registers,
    register_tokens,
    unpack_offsets,
)
from beam_sketches.kernels.text import slice_range, sort_text, text_range
from beam_sketches.kernels.varints import pack_varints, unpack_varints

__all__ = [
    "add_counts",
    "count_registers",
    "group_order",
    "has_bits",
    "hash_fixed",
    "hash_floats",
    "hash_objects",
    "hash_slices",
    "mark_bitmaps",
    "number_hashes",
    "number_small",
    "pack_offsets",
    "pack_varints",
    "raise_registers",
    "read_counts",
    "register_tokens",
    "scan_quotes",
    "set_bits",
    "slice_range",
    "sort_text",
    "text_range",
    "unpack_offsets",
    "unpack_varints",
]
