"""Each compiled kernel against its twin, and both against bad arguments."""

from itertools import takewhile

import mmh3
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beam_sketches import kernels
from beam_sketches.codec import rice, wire
from beam_sketches.kernels import _compiled, _twin
from tests.kernels.twins import agree, sliced

words = st.lists(st.integers(0, 2**64 - 1)).map(lambda xs: np.array(xs, np.uint64))
any_text = st.text(st.characters(), max_size=12)


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
def test_slices_of_every_length_hash_as_mmh3_does(dtype):
    parts = [np.random.default_rng(size).bytes(size) for size in range(100)]
    hashes = agree("hash_slices", *sliced(parts, dtype), 9001)
    assert hashes.tobytes() == b"".join(mmh3.hash_bytes(part, 9001) for part in parts)


@pytest.mark.parametrize("width", [0, 1, 8, 9, 16, 48])
def test_fixed_rows_hash_as_mmh3_does(width):
    rows = np.random.default_rng(0).integers(256, size=(101, width), dtype=np.uint8)
    expected = b"".join(mmh3.hash_bytes(row.tobytes(), 7) for row in rows)
    assert agree("hash_fixed", rows, 7).tobytes() == expected


@given(st.lists(st.floats() | st.sampled_from([2.0**63, -(2.0**63), -0.0])))
def test_floats(values):
    agree("hash_floats", np.array(values, float), 1, 2)


@pytest.mark.parametrize("offsets", [[0, 5], [-1, 2], [3, 1], [], [0, 2**31 - 1]])
def test_bad_offsets_raise(backend, offsets):
    data, offsets = np.zeros(4, np.uint8), np.array(offsets, np.int32)
    with pytest.raises(ValueError):
        kernels.hash_slices(data, offsets, 0)
    with pytest.raises(ValueError):
        kernels.slice_range(data, offsets)
    with pytest.raises(ValueError):
        kernels.fingerprint_slices(data, offsets)


def test_bad_shapes_raise(backend):
    tokens, counts = np.arange(3, dtype=np.uint64), np.ones(3, np.int64)
    pairs = np.stack([tokens, tokens], 1)
    for call in [
        lambda: kernels.raise_registers(np.zeros(0, np.uint8), tokens),
        lambda: kernels.raise_registers(np.zeros(3, np.uint8), tokens),
        lambda: kernels.register_tokens(np.zeros((3, 1), np.uint64), 42),
        lambda: kernels.number_hashes(np.zeros((4, 1), np.uint64)),
        lambda: kernels.group_order(np.array([0, 2], np.int32), 2),
        lambda: kernels.group_order(np.array([-1], np.int32), 2),
        lambda: kernels.mark_bitmaps(np.zeros(0, np.uint64), tokens),
        lambda: kernels.set_bits(np.zeros(0, np.uint8), tokens, 1),
        lambda: kernels.has_bits(np.zeros(0, np.uint8), tokens, 1),
        lambda: kernels.add_counts(np.zeros((1, 1), np.int64), tokens, np.ones(2, np.int64), False),
        lambda: kernels.read_counts(np.zeros((1, 0), np.int64), tokens, False),
        lambda: kernels.unpack_registers(bytes(6), 9, (3,)),
        lambda: kernels.unpack_registers(b"\x3f\x01\x00", 1, (2,)),
        lambda: kernels.unpack_tokens(bytes(5), 1, 6),
        lambda: kernels.unpack_tokens(bytes(12), 2, 6),
        lambda: kernels.unpack_signed(b"\x01" * 40 + b"\x80", 41),
        lambda: kernels.pick_texts(np.zeros(1, np.uint8), np.arange(2), np.array([1])),
        lambda: kernels.combine_tallies(pairs, counts[:1], counts, pairs, None, None, 1),
        lambda: kernels.combine_tallies(pairs, counts, counts, pairs, counts[:2], None, 1),
        lambda: kernels.unpack_varints(b"\x80", 1),
        lambda: kernels.unpack_varints(b"\x01", 2),
        lambda: kernels.unpack_varints(b"\xff" * 9 + b"\x02", 1),
    ]:
        with pytest.raises(ValueError):
            call()


def test_tokens_of_every_value():
    hashes = np.array([[5, (1 << 64 >> z + 1)] for z in range(65)], np.uint64)
    tokens = agree("register_tokens", hashes, 42)
    assert tokens.tolist() == [5 << 6 | min(z, 62) + 1 for z in range(65)]


def agree_or_refuse(name, *arguments):
    try:
        getattr(_twin, name)(*arguments)
    except ValueError:
        with pytest.raises(ValueError):
            getattr(_compiled, name)(*arguments)
    else:
        agree(name, *arguments)


@given(words)
def test_tokens_straight_from_words(values):
    agree("word_tokens", values.view(np.int64), 9001, 42)


@pytest.mark.parametrize("start", [0, 4])
def test_raising_empty_and_full_registers(start):
    tokens = np.random.default_rng(0).integers(2**48, size=100, dtype=np.uint64)
    ours, twin = np.full((2, 64), start, np.uint8)
    _compiled.raise_registers(ours, tokens)
    _twin.raise_registers(twin, tokens)
    assert (ours == twin).all()


@given(st.integers(0, 300), st.integers(0, 63), st.integers(1, 7), st.integers(0, 999))
def test_register_offsets_round_trip(size, base, bits, seed):
    registers = np.random.default_rng(seed).integers(64, size=size, dtype=np.uint8)
    assert agree("count_registers", registers)[base] == (registers == base).sum()
    planes, escaped = agree("pack_offsets", registers, base, bits)
    data = bytes([base]) + planes.tobytes() + escaped.tobytes()
    found = agree("unpack_registers", data + b"x", size, (bits,))
    np.testing.assert_equal(found, (registers, len(data)))
    agree_or_refuse("unpack_registers", data, size, (3, 4))


@pytest.mark.parametrize("size", [16, 1024])
def test_rice_columns_whole_and_damaged(size):
    random = np.random.default_rng(size)
    for _ in range(60):
        chances = 1 / (1 + 2.0 ** (np.arange(20) - random.uniform(0, 12)))
        values = ((random.random((size, 20)) < chances) @ (1 << np.arange(20))).astype(np.uint64)
        rice.write_columns(out := wire.Writer(), values)
        reader = wire.Reader(bytes(out.data))
        header, unary = reader.uints(reader.uint()), bytearray(reader.blob())
        rest = bytearray(reader.raw(reader.left))
        found = agree("unpack_columns", rest, header, unary, size)
        np.testing.assert_equal(found, (values, len(rest)))
        for part in unary, rest:
            random.shuffle(np.frombuffer(part, np.uint8))
        agree_or_refuse("unpack_columns", rest, header, unary, size)
        agree_or_refuse("unpack_columns", rest[1:], header, unary[1:], size)


@given(st.lists(st.integers(0, 40)), st.lists(st.integers(0, 40)), st.sampled_from([6, 8]))
def test_token_sets(one, two, width):
    arrays = [np.array(sorted(side), np.uint64) << (8 * width - 6) for side in (one, two)]
    united = agree("unite_tokens", *arrays)
    assert united.tolist() == sorted(set(np.concatenate(arrays).tolist()))
    data = agree("pack_tokens", united, width)
    np.testing.assert_equal(agree("unpack_tokens", data, len(united), width), (united, len(data)))


levels = st.lists(st.lists(st.integers(-30, 30), max_size=30), max_size=4)


@settings(max_examples=150)
@given(levels, levels, st.integers(0, 60), st.integers(0, 63), st.sampled_from([np.int64, float]))
def test_levels_keep_their_weight(mine, theirs, budget, coins, dtype):
    def weight(levels):
        return sum(len(level) << height for height, level in enumerate(levels))

    sides = [[np.array(level, dtype) for level in side] for side in (mine, theirs)]
    merged, _ = agree("merge_levels", *sides, [2, 3, 4, 5, 6], budget, coins)
    assert weight(merged) == weight(mine) + weight(theirs)


@pytest.mark.parametrize("dtype", [np.int64, float, object])
def test_values_within_their_ends(dtype):
    assert agree("within_first_two", np.array([-2, 5, -2, 0, 5], dtype))
    for outside in [-3, 6] + [np.nan] * (dtype is float):
        assert not agree("within_first_two", np.array([-2, 5, 0, outside], dtype))


@given(st.lists(st.integers(-99, 99), min_size=1), st.sampled_from([np.int64, float]))
def test_number_range(values, dtype):
    assert agree("number_range", np.array(values, dtype)).tolist() == [min(values), max(values)]


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=1))
def test_hops(steps):
    reach, cost = np.array(steps).cumsum(axis=0).T.copy()
    assert agree("fewest_entries", reach, cost)[-1] == len(steps) - 1


@pytest.mark.parametrize("capacity", [1, 20, 500])
def test_tallies(capacity):
    random = np.random.default_rng(capacity)
    state = np.empty((0, 2), np.uint64), np.empty(0, np.int64), np.empty(0, np.int64)
    weights = random.integers(1, 9, 300)
    for extra in (None, None), (weights, None), (weights, weights + 1):
        hashes = _compiled.hash_fixed((random.zipf(1.3, (300, 1)) % 256).astype(np.uint8), 0)
        state = agree("combine_tallies", *state, hashes, *extra, capacity)[:3]
        assert 0 < len(state[0]) <= capacity


@given(st.lists(st.tuples(st.integers(-(2**63), 2**63 - 1), st.integers(0, 70)), max_size=5))
def test_signed_varints_round_trip(runs):
    values = np.array([x for large, small in runs for x in [large, *range(-small, 5)]], np.int64)
    (out := wire.Writer()).sints(values)
    (found, reach), used = agree("unpack_signed", out.data + bytes(50), len(values))
    assert found.tolist() == values.tolist() and used == len(out.data)
    assert all(abs(value) <= reach for value in values.tolist())


@pytest.mark.lengthy
@given(st.lists(st.text(), min_size=1), st.sampled_from([np.int32, np.int64]))
def test_picking_texts(texts, dtype):
    rows = np.arange(len(texts))[::-2].copy()
    assert agree("pick_texts", *sliced([t.encode() for t in texts], dtype), rows) == texts[::-2]


@pytest.mark.parametrize("distinct", [1, 50, 40_000])
def test_numbering_and_grouping(distinct):
    values = np.random.default_rng(0).integers(distinct, size=60_000)
    hashes = _compiled.hash_fixed(values.view(np.uint8).reshape(-1, 8), 0)
    numbers, firsts = agree("number_hashes", hashes)
    assert (values[firsts][numbers] == values).all()
    order, ends = agree("group_order", numbers, len(firsts))
    assert (np.diff(numbers[order]) >= 0).all() and ends[-1] == len(values)


@given(words)
def test_varints_round_trip(values):
    data = agree("pack_varints", values)
    np.testing.assert_equal(
        agree("unpack_varints", data + b"\xff", len(values)), (values, len(data))
    )


@given(st.lists(any_text | st.just("long" * 40)))
def test_texts_round_trip(values):
    data = agree("pack_texts", values, 6)
    found, used = agree("unpack_texts", data, len(values), 6)
    assert found == list(takewhile(lambda value: len(value) < 128, values))
    assert data[:used] == agree("pack_texts", found, 6)
    assert agree("pack_texts", [*values, 1], 6) is None
    agree("unpack_texts", data[:-1], len(values), 6)


@given(any_text, st.lists(any_text, min_size=1), st.sampled_from([1, 70]))
def test_text_order(prefix, tails, repeats):
    values = [prefix + tail for tail in tails] * repeats
    assert agree("sort_text", values) == sorted(values)
    assert agree("text_range", values) == (min(values), max(values))
    assert agree("text_range", [*values, 1]) is None
    parts = [value.encode(errors="surrogatepass") for value in values]
    low, high = agree("slice_range", *sliced(parts, np.int32))
    assert (values[low], values[high]) == (min(values), max(values))


@settings(max_examples=600)
@given(st.text('a,"\n\r ', max_size=25), st.sampled_from([4, 100]), st.booleans())
def test_quotes(text, longest, final):
    agree("scan_quotes", text.encode(), ord(","), longest, final)


def test_an_unknown_backend_is_refused():
    with pytest.raises(ValueError, match="'compiled' or 'numpy', not 'fast'"):
        kernels.select("fast")
