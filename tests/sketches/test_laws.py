"""The laws that every sketch obeys."""

import base64
import copy
import inspect
import json
import pickle
import zlib
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import beam_sketches as bs
from beam_sketches import kernels
from beam_sketches.sketches import randomness
from tests.sketches.registry import SKETCHES, filled, stream
from tools.api_page import public_members

pytestmark = pytest.mark.filterwarnings("ignore:BloomFilter.*capacity")

GOLDEN = Path(__file__).with_name("golden")
DENSE = 4000
streams = st.builds(
    stream,
    st.integers(0, 30) | st.integers(300, DENSE),
    st.sampled_from([int, float, str]),
    st.integers(0, 1000),
)
few = settings(max_examples=15)


@pytest.fixture(params=SKETCHES)
def entry(request):
    return SKETCHES[request.param]


def same_run(build):
    """Builds with the same coins each time."""
    randomness.reseed(1)
    return build()


@few
@given(items=streams)
@example(items=stream(DENSE))
def test_empty_is_the_identity(entry, items):
    assume(entry.refuses not in map(type, items))
    sketch = filled(entry.make, items)
    left, right = entry.make(), sketch.copy()
    left.merge(sketch)
    right.merge(entry.make())
    assert left == sketch == right
    assert (sketch != entry.make()) == bool(items)


@few
@given(items=streams, shards=st.integers(1, 9), random=st.randoms(use_true_random=True))
@example(items=stream(DENSE), shards=9, random=Random(0))
def test_any_split_and_merge_order(entry, items, shards, random):
    assume(entry.refuses not in map(type, items))
    cuts = [0, *sorted(random.randint(0, len(items)) for _ in range(shards - 1)), len(items)]
    parts = [filled(entry.make, items[cuts[i] : cuts[i + 1]]) for i in range(shards)]
    while len(parts) > 1:
        other = parts.pop(random.randrange(len(parts)))
        random.choice(parts).merge(other)
    assert parts[0].n == len(items)
    entry.check(parts[0], items)
    if entry.order_free:
        assert parts[0].to_bytes() == filled(entry.make, items[::-1]).to_bytes()


def batch_types(items):
    arrow = pa.array(items)
    third = len(items) // 3
    yield iter(items)
    yield tuple(items)
    yield np.array(items)
    yield np.repeat(np.array(items), 2)[::2]
    yield np.array(items, object)
    yield pd.Series(items)
    yield pd.Series(items, dtype="category")
    yield arrow
    yield arrow.dictionary_encode()
    yield pa.array(items[:3] + items).slice(len(items[:3]))
    yield pa.chunked_array([arrow[:third], arrow[:0], arrow[third:]])
    yield pa.chunked_array([arrow[:third].dictionary_encode(), arrow[third:].dictionary_encode()])


@pytest.mark.lengthy
@settings(max_examples=8)
@given(items=streams)
@example(items=stream(DENSE, str))
@example(items=stream(40) * 50)
def test_add_equals_update_equals_every_batch_type(entry, items):
    assume(entry.refuses not in map(type, items))

    def one_by_one():
        sketch = entry.make()
        for item in items:
            sketch.add(item)
        return sketch.to_bytes()

    expected = same_run(lambda: filled(entry.make, items))
    assert bs.from_bytes(same_run(one_by_one)) == expected
    for batch in batch_types(items):
        assert same_run(lambda batch=batch: filled(entry.make, batch)) == expected, type(batch)


def test_input_of_many_blocks(entry):
    items = stream(80_000)
    sketch = same_run(lambda: filled(entry.make, np.array(items)))
    assert sketch == same_run(lambda: filled(entry.make, iter(items)))
    entry.check(sketch, items)


@few
@given(items=streams)
@example(items=stream(DENSE))
def test_round_trips(entry, items):
    assume(entry.refuses not in map(type, items))
    sketch = filled(entry.make, items)
    data = sketch.to_bytes()
    for back in bs.from_bytes(data), pickle.loads(pickle.dumps(sketch)), copy.deepcopy(sketch):
        assert back == sketch and back.to_bytes() == data and repr(back) == repr(sketch)
        back.update(items)
        entry.check(back, items * 2)
    assert len(pickle.dumps(sketch)) < len(data) + 100


@pytest.mark.parametrize("sizes", [(0, 5), (5, 5), (0, DENSE), (5, DENSE), (DENSE, DENSE)])
def test_nothing_is_aliased(entry, sizes):
    values = np.array(stream(sizes[1], seed=1))
    left, right = filled(entry.make, stream(sizes[0])), filled(entry.make, values)
    before, twin = right.to_bytes(), copy.copy(right)
    values[:] = 0
    left.merge(right)
    for sketch in left, twin:
        sketch.update(stream(DENSE, seed=2))
    assert right.to_bytes() == before
    before = left.to_bytes()
    right.update(stream(DENSE, seed=3))
    assert left.to_bytes() == before


def test_merging_with_itself(entry):
    sketch = filled(entry.make, stream(DENSE))
    sketch.merge(sketch)
    assert sketch.n == 2 * DENSE
    entry.check(sketch, stream(DENSE) * 2)


@few
@given(items=streams)
@example(items=stream(DENSE, str))
def test_both_back_ends_give_the_same_bytes(entry, items):
    assume(entry.refuses not in map(type, items))

    def build():
        sketch = filled(entry.make, items)
        sketch.merge(bs.from_bytes(filled(entry.make, pa.array(items[::2])).to_bytes()))
        return sketch.to_bytes()

    before, results = bs.backend(), []
    try:
        for name in "compiled", "numpy":
            kernels.select(name)
            results.append(same_run(build))
    finally:
        kernels.select(before)
    assert results[0] == results[1]


def test_weights_are_repeats(entry):
    if not entry.weighted:
        with pytest.raises(TypeError):
            entry.make().update([1], [2])
        return
    items, weights = stream(1000), np.arange(1000) % 7
    sketch = entry.make()
    sketch.update(items[1:], pa.array(weights[1:], pa.float32()))
    sketch.update([None, 1], [0 if isinstance(sketch, bs.PrioritySample) else 5, None])
    sketch.add(items[0], 3)
    expected = np.repeat(items, weights).tolist() + items[:1] * 3
    assert sketch.n == len(expected)
    entry.check(sketch, expected)
    not_a_weight = -0.5 if entry.real_weights else 0.5
    for bad, error in ([1], ValueError), ([1, not_a_weight], ValueError), ([1, "2"], TypeError):
        with pytest.raises(error, match="weight"):
            sketch.update([1, 2], bad)
    sketch.add(1, 2**63 - 1 - sketch.n)
    before = sketch.to_bytes()
    for overflow in (lambda: sketch.add(1), lambda: sketch.merge(sketch)):
        with pytest.raises(OverflowError):
            overflow()
    assert sketch.to_bytes() == before


@pytest.mark.parametrize("name", [name for name, each in SKETCHES.items() if each.real_weights])
@pytest.mark.parametrize("size", [10, DENSE])
def test_real_weights_are_stored_and_merge_with_whole_ones(name, size):
    entry, items, weights = SKETCHES[name], stream(size), (np.arange(size) % 7 + 1) / 4
    real, whole = entry.make(), filled(entry.make, items)
    real.update(items, weights)
    assert (whole.to_bytes()[4], real.to_bytes()[4]) == (1, 2)  # the format's version
    golden = json.loads((GOLDEN / "real_weights_v2.json").read_text())[name][str(size)]
    stored = bs.from_bytes(base64.b64decode(golden))
    assert stored.n == weights.sum() and stored.to_bytes() == base64.b64decode(golden)
    for first, second in (whole, real), (real, whole), (stored, whole):
        merged = pickle.loads(pickle.dumps(first))
        merged.merge(second)
        assert merged.n == size + weights.sum() and bs.from_bytes(merged.to_bytes()) == merged


@pytest.mark.parametrize("size", [10, 70_000])
def test_a_failed_update_changes_nothing(entry, size):
    def failing():
        yield from range(size)
        raise OSError

    sketch = filled(entry.make, stream(500))
    before = sketch.to_bytes()
    with pytest.raises(OSError):
        sketch.update(failing())
    assert sketch.to_bytes() == before


def test_other_kinds_do_not_merge(entry):
    for other in SKETCHES.values():
        if other is not entry:
            names = f"{type(other.make()).__name__}.*{type(entry.make()).__name__}"
            with pytest.raises(ValueError, match=names):
                entry.make().merge(other.make())


def test_small_data_is_small(entry):
    assert len(filled(entry.make, [1, 2, 3]).to_bytes()) < 120


@pytest.mark.lengthy
@pytest.mark.parametrize("size", [0, 20, DENSE])
def test_damaged_bytes_raise_value_error(entry, size):
    data = filled(entry.make, stream(size, float if entry.refuses is str else str)).to_bytes()
    random = np.random.default_rng(size)
    for cut in {0, 3, 6, len(data) // 2, len(data) - 1}:
        with pytest.raises(ValueError):
            bs.from_bytes(data[:cut])
    with pytest.raises(ValueError, match="version 200"):
        bs.from_bytes(data[:4] + bytes([200]) + data[5:])
    for _ in range(300):
        altered = bytearray(data)
        altered[random.integers(min(len(data) - 4, random.choice([40, 10**6])))] ^= int(
            random.integers(1, 256)
        )
        with pytest.raises(ValueError):
            bs.from_bytes(altered)
        altered[-4:] = zlib.crc32(altered[:-4]).to_bytes(4, "little")
        try:  # with its checksum mended it may be a sketch, but then it must be a usable one
            sketch = bs.from_bytes(altered)
        except ValueError:
            continue
        assert bs.from_bytes(sketch.to_bytes()) == sketch and repr(sketch)


@pytest.mark.parametrize("name", SKETCHES)
@pytest.mark.parametrize("version", sorted(GOLDEN.glob("v*.json")), ids=lambda path: path.stem)
def test_golden_bytes(name, version, backend):
    """Released bytes open for good. Add to these files; never change what is in them."""
    entry = SKETCHES[name]
    for case, encoded in json.loads(version.read_text()).get(name, {}).items():
        kind, size = case.split()
        items = stream(int(size), {"int": int, "float": float, "str": str}[kind])
        data = base64.b64decode(encoded)
        sketch = bs.from_bytes(data)
        assert sketch.n == len(items) and sketch.to_bytes() == data
        entry.check(sketch, items)
        if entry.order_free:
            assert filled(entry.make, items).to_bytes() == data


def test_every_query_sees_the_items_that_wait(entry):
    items = stream(25)
    expected = same_run(lambda: filled(entry.make, items))
    asked = {"item": items[0], "items": items, "q": 0.5, "qs": [0.5], "x": 9, "edges": [0, 9]}
    asked |= {"fraction": 0.05, "group_size": 1, "predicate": bool, "error": 0.1}
    for name in set(public_members(type(expected))) - {"add", "update", "merge"}:
        waiting, other = entry.make(), entry.make()
        for item in items:
            waiting.add(item)
            other.add(item)
        randomness.reseed(1)
        answers = [getattr(sketch, name) for sketch in (waiting, expected)]
        if callable(answers[0]):
            wanted = inspect.signature(answers[0]).parameters
            answers = [
                query(
                    **{
                        key: value
                        for key, value in (asked | {"other": its}).items()
                        if key in wanted
                    }
                )
                for query, its in zip(answers, (other, expected), strict=True)
            ]
        assert repr(answers[0]) == repr(answers[1]), name
