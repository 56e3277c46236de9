"""The list of kernels, bound to their NumPy versions."""

from beam_sketches.kernels.grouping import group_order, number_hashes, number_small
from beam_sketches.kernels.hashing import hash_fixed, hash_floats, hash_objects, hash_slices
from beam_sketches.kernels.quotes import scan_quotes
from beam_sketches.kernels.registers import (
    count_registers,
    pack_offsets,
    raise_registers,
    register_tokens,
    unpack_offsets,
)
from beam_sketches.kernels.text import slice_range, sort_text, text_range
from beam_sketches.kernels.varints import pack_varints, unpack_varints

__all__ = [
    "count_registers",
    "group_order",
    "hash_fixed",
    "hash_floats",
    "hash_objects",
    "hash_slices",
    "number_hashes",
    "number_small",
    "pack_offsets",
    "pack_varints",
    "raise_registers",
    "register_tokens",
    "scan_quotes",
    "slice_range",
    "sort_text",
    "text_range",
    "unpack_offsets",
    "unpack_varints",
]
