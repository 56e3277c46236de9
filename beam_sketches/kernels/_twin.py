"""The list of kernels, bound to their NumPy versions."""

# ruff: noqa: F401

from beam_sketches.kernels.baskets import (
    count_itemsets,
    count_pairs,
    join_itemsets,
    project_baskets,
    recode_baskets,
)
from beam_sketches.kernels.bits import has_bits, set_bits
from beam_sketches.kernels.buckets import find_buckets
from beam_sketches.kernels.cells import raise_cells, sum_floats, sum_ints
from beam_sketches.kernels.counters import add_counts, read_counts
from beam_sketches.kernels.dictionary import number_slices
from beam_sketches.kernels.fingerprint import fingerprint_slices
from beam_sketches.kernels.grouping import fewest_entries, group_order, number_hashes
from beam_sketches.kernels.hashing import hash_fixed, hash_floats, hash_objects, hash_slices
from beam_sketches.kernels.in_place import count_in_slots, raise_slots
from beam_sketches.kernels.keys import (
    KeyNumbers,
    count_codes,
    count_lengths,
    look_up_small,
    number_small,
    scatter_segments,
    scatter_slices,
    scatter_words,
)
from beam_sketches.kernels.levels import merge_levels, number_range, within_first_two
from beam_sketches.kernels.masks import drop_masked, replace_masked
from beam_sketches.kernels.mining import mine_baskets, mine_bits
from beam_sketches.kernels.pages import (
    split_lengths,
    spread_numbers,
    take_numbers,
    take_slices,
    unpack_runs,
)
from beam_sketches.kernels.quotes import scan_quotes
from beam_sketches.kernels.registers import (
    count_registers,
    mark_bitmaps,
    pack_offsets,
    raise_registers,
    raise_registers_from_top,
    register_tokens,
    unpack_registers,
    word_tokens,
)
from beam_sketches.kernels.rice import unpack_columns
from beam_sketches.kernels.segments import count_distinct, select_ranks, top_tallies
from beam_sketches.kernels.sizes import WaitingList, size_of, sizes_of
from beam_sketches.kernels.sorting import sort_numbers
from beam_sketches.kernels.stored import (
    gather_stored_levels,
    gather_stored_tokens,
    open_stored,
    seal_token_lists,
    unite_stored_registers,
)
from beam_sketches.kernels.tallies import combine_tallies
from beam_sketches.kernels.text import pick_texts, slice_range, sort_text, text_range
from beam_sketches.kernels.thrift import read_thrift
from beam_sketches.kernels.tokens import keep_below, pack_tokens, unite_tokens, unpack_tokens
from beam_sketches.kernels.varints import (
    pack_texts,
    pack_varints,
    unpack_signed,
    unpack_texts,
    unpack_varints,
)
from beam_sketches.kernels.waiting import add_waiting
