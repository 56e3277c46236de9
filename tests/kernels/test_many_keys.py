"""The kernels behind GroupBy, against their twins and against plain Python."""

import zlib
from collections import Counter

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import beam_sketches as bs
from beam_sketches import kernels
from beam_sketches.kernels import _compiled, _twin
from beam_sketches.sketches import randomness
from tests.kernels.twins import agree, sliced
from tests.sketches.registry import filled, stream

segments = st.lists(st.lists(st.integers(-3, 40), min_size=1, max_size=90), max_size=6)


def flat(lists, dtype):
    ends = np.cumsum([0, *map(len, lists)])[1:]
    return np.array([value for each in lists for value in each], np.int64).astype(dtype), ends


def hashed(values):
    return _compiled.hash_fixed(values.astype(np.int64).view(np.uint8).reshape(-1, 8), 0)


def test_keys_are_numbered_as_they_first_come():
    tables, known = [_compiled.KeyNumbers(), _twin.KeyNumbers()], {}
    for size in 0, 10, 70_000, 5000:
        values = np.random.default_rng(size).integers(60_000, size=size)
        new = [value for value in dict.fromkeys(values.tolist()) if value not in known]
        expected = [known.setdefault(value, len(known)) for value in values.tolist()]
        for table in tables:
            codes, firsts = table.number(hashed(values))
            assert codes.tolist() == expected and values[firsts].tolist() == new
            table.skip(1)
        known[f"skipped after {size}"] = len(known)


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
def test_small_values_are_looked_up(dtype):
    table = np.array([7, -1, 5], np.int32)
    found, misses = agree("look_up_small", np.array([2, -1, 1, 3, 0], dtype), table)
    assert found.tolist() == [5, -1, -1, -1, 7] and misses.tolist() == [1, 2, 3]


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
def test_small_values_are_numbered_as_they_come(backend, dtype):
    table = np.array([7, -1, -1, -1], np.int32)
    codes, firsts = kernels.number_small(np.array([3, 0, 3, 1], dtype), table, 8)
    assert (codes.tolist(), firsts.tolist(), table.tolist()) == (
        [8, 7, 8, 9],
        [0, 3],
        [7, 9, -1, 8],
    )
    with pytest.raises(ValueError, match="outside the table"):
        kernels.number_small(np.array([4], dtype), table, 10)


def test_rows_are_scattered_stably(backend):
    codes = np.random.default_rng(0).integers(50, size=999).astype(np.int32)
    counts, out = np.zeros(50, np.int64), np.empty(999)
    kernels.count_codes(codes, counts)
    cursors = counts.cumsum() - counts
    for rows in np.split(np.arange(999), [500]):
        kernels.scatter_words(codes[rows], rows.astype(float), cursors, out)
    assert (out == np.argsort(codes, kind="stable")).all()
    words = [b"a", b"bc", b"", b"de", b"f", *(bytes(range(size)) for size in range(3, 20))]
    codes, strings = np.arange(len(words), dtype=np.int32) % 2, sliced(words, np.int32)
    wanted = words[1::2] + words[::2]
    for twin in _compiled, _twin:
        lengths = np.zeros(2, np.int64)
        twin.count_lengths(codes, strings[1], lengths)
        text, starts = np.zeros(lengths.sum(), np.uint8), np.zeros(len(words), np.int32)
        cursors = np.array([[len(words) // 2, lengths[1]], [0, 0]])
        twin.scatter_slices(codes, *strings, cursors, text, starts)
        assert [each.tobytes() for each in np.split(text, starts[1:])] == wanted


@given(st.lists(st.tuples(st.integers(-(2**31), 2**31 - 1), st.integers(0, 2))))
def test_masks(rows):
    for dtype in np.int32, np.int64:
        values = np.array([value for value, _ in rows], dtype)
        mask = np.array([flag for _, flag in rows], np.uint8)
        assert agree("drop_masked", values, mask).tolist() == [v for v, flag in rows if not flag]
        replaced = agree("replace_masked", values, mask, -7)
        assert replaced.tolist() == [-7 if flag else value for value, flag in rows]


@given(segments)
def test_distinct_counts(lists):
    lists = [*lists, []]
    found = agree("count_distinct", *flat(lists, np.uint64))
    assert found.tolist() == [len(set(each)) for each in lists]


@given(segments, st.sampled_from([np.int64, float]), st.lists(st.floats(0, 0.999), max_size=4))
def test_ranks(lists, dtype, shares):
    ranks = np.array([[int(q * len(each)) for q in shares] for each in lists], np.int64)
    ranks = ranks.reshape(len(lists), len(shares))
    found = agree("select_ranks", *flat(lists, dtype), ranks)
    assert found.tolist() == [
        [sorted(e)[r] for r in own] for e, own in zip(lists, ranks, strict=True)
    ]


@given(segments, st.integers(1, 5), st.booleans())
def test_top_tallies_keep_ties(lists, top, weighted):
    values, ends = flat([[], *lists], np.int64)
    weights = values % 3 + 1 if weighted else None
    firsts, totals, ends = agree("top_tallies", hashed(values), weights, ends, top)
    for own, start, end in zip(lists, ends[:-1], ends[1:], strict=True):
        counts = {v: n * (v % 3 + 1 if weighted else 1) for v, n in Counter(own).items()}
        least = sorted(counts.values())[-top:][0]
        expected = [(value, count) for value, count in counts.items() if count >= least]
        assert list(zip(values[firsts[start:end]], totals[start:end], strict=True)) == expected


def test_sizes_see_inside_and_end():
    text, cycle = "x" * 10**6, []
    cycle += [cycle] * 9
    holders = [
        text,
        {"a": [(text,)]},
        beam.Row(a=text),
        {text},
        np.zeros(10**6, "u1")[:],
        pa.array([text]),
    ]
    for holder in *holders, filled(lambda: bs.Reservoir(1), [text]):
        assert 10**6 <= agree("size_of", holder) < 1.01 * 10**6
    assert agree("sizes_of", [cycle, None, len]) < 10**7


def test_the_checksum_is_zlibs_at_every_length():
    bodies = [b"\x02" + np.random.default_rng(size).bytes(size) for size in range(300)]
    sealed = [body + zlib.crc32(body).to_bytes(4, "little") for body in bodies]
    assert agree("open_stored", *sliced(sealed, np.int64), b"")[:, 0].all()
    assert not agree("open_stored", *sliced([b"\x04" + s[1:] for s in sealed], np.int64), b"").any()


def merged_in_bulk(stored):
    fn = bs.MergeSketchesFn()
    return fn.extract_output(fn.add_inputs(fn.create_accumulator(), pa.array(stored)))


def merged_singly(stored):
    first, *others = map(bs.from_bytes, stored)
    for other in others:
        first.merge(other)
    return first


def test_stored_hyperloglogs_merge_in_bulk_as_they_do_singly(backend):
    for sizes, precisions in (
        ([9] * 9, [10] * 9),
        ([9, 0, 900] * 4, [10] * 12),
        ([900, 9] * 6, [11, 10, 12] * 4),
    ):
        stored = [
            filled(lambda p=precision: bs.HyperLogLog(p), stream(size, seed=seed)).to_bytes()
            for seed, (size, precision) in enumerate(zip(sizes, precisions, strict=True))
        ]
        assert merged_in_bulk(stored).to_bytes() == merged_singly(stored).to_bytes()


@pytest.mark.parametrize("kinds", [[int], [float], [int, float]])
def test_stored_klls_merge_in_bulk_within_their_bounds(kinds):
    shards = [stream(seed * 97, kinds[seed % len(kinds)], seed) for seed in range(1, 40)]
    stored = [filled(lambda: bs.KLL(50), shard).to_bytes() for shard in shards]
    values, before, found = np.sort(np.concatenate(shards)), bs.backend(), []
    try:
        for name in "compiled", "numpy":
            kernels.select(name)
            randomness.reseed(1)
            found.append(merged_in_bulk(stored))
    finally:
        kernels.select(before)
    sketch, least_error = (
        found[0],
        np.hypot.reduce([s.rank_error * s.n for s in map(bs.from_bytes, stored)]),
    )
    assert sketch == found[1] == bs.from_bytes(sketch.to_bytes())
    assert (sketch.n, sketch.min, sketch.max) == (len(values), values[0], values[-1])
    assert least_error / sketch.n < sketch.rank_error < 1.5 * merged_singly(stored).rank_error
    for q in 0.6, 0.75, 0.9:
        assert abs(np.mean(values <= sketch.quantile(q)) - q) <= sketch.rank_error


def test_stored_klls_bring_their_error_with_them():
    exact, rough = filled(bs.KLL, [1]), filled(bs.KLL, stream(50_000))
    merged = merged_in_bulk([exact.to_bytes()] * 20 + [rough.to_bytes()])
    assert merged.rank_error > 0.99 * rough.rank_error > 0


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "make, size", [(bs.HyperLogLog, 20), (lambda: bs.HyperLogLog(6), 2000), (lambda: bs.KLL(8), 99)]
)
def test_damage_is_treated_in_bulk_as_it_is_singly(backend, make, size):
    def outcome(merge, stored):
        try:
            merged = merge(stored)
        except (ValueError, TypeError):
            return None
        return merged.n, bs.from_bytes(merged.to_bytes()).n

    good, random = filled(make, stream(size)).to_bytes(), np.random.default_rng(size)
    for trial in range(200):
        bad = bytearray(good)
        bad[random.integers(len(good) - 4)] ^= int(random.integers(1, 256))
        if trial % 9:
            bad[-4:] = zlib.crc32(bad[:-4]).to_bytes(4, "little")
        stored = [good] * 8 + [bytes(bad)]
        assert outcome(merged_in_bulk, stored) == outcome(merged_singly, stored)


def test_bad_arguments_are_refused(backend):
    two, codes = np.zeros(2, np.int64), np.array([0, 2], np.int32)
    for call in [
        lambda: kernels.count_codes(codes, two),
        lambda: kernels.scatter_slices(
            codes * 0,
            *sliced([b"a", b"b"], np.int32),
            np.zeros((1, 2), np.int64),
            np.zeros(1, np.uint8),
            np.zeros(2, np.int32),
        ),
        lambda: kernels.count_lengths(codes, np.arange(3, dtype=np.int32), two),
        lambda: kernels.drop_masked(two, np.zeros(1, np.uint8)),
        lambda: kernels.replace_masked(two, np.zeros(1, np.uint8), 0),
        lambda: kernels.scatter_words(codes, two, two.copy(), two.copy()),
        lambda: kernels.scatter_words(codes * 0, two, two + 1, two.copy()),
        lambda: kernels.count_distinct(two.view(np.uint64), np.array([3])),
        lambda: kernels.count_distinct(two.view(np.uint64), np.array([2, 1, 2])),
        lambda: kernels.select_ranks(two, np.array([2]), np.array([[2]])),
        lambda: kernels.top_tallies(hashed(two), None, np.array([1]), 1),
        lambda: kernels.open_stored(np.zeros(3, np.uint8), np.array([0, 4]), b""),
    ]:
        with pytest.raises(ValueError):
            call()
