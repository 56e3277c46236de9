"""What a worker holds during a bundle, and what it sends to the shuffle."""

import tracemalloc
from collections import Counter, defaultdict
from functools import partial
from random import Random

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest

import beam_sketches as bs
from tests.running import through
from tests.sketches.registry import filled
from tests.steps import Bundle, answers, around_the_shuffle, input_coder, outputs

PAIRS, COLUMNS = {}, {"key": "k", "column": "v"}
LIMIT = 4 << 20


def peak_bytes(steps, elements):
    """Of Python's and NumPy's memory. Arrow's is added as it stands at each output."""
    before, arrow = pa.total_allocated_bytes(), 0

    def measure(unused_output):
        nonlocal arrow
        arrow = max(arrow, pa.total_allocated_bytes() - before)

    bundle = Bundle(steps, measure)
    tracemalloc.start()
    try:
        bundle.run(elements)
        return tracemalloc.get_traced_memory()[1] + arrow
    finally:
        tracemalloc.stop()


def tables(count, keys, values=lambda numbers: numbers):
    for start in range(0, count, 10_000):
        numbers = np.arange(start, start + 10_000)
        yield pa.table({"k": keys(numbers), "v": values(numbers)})


DENSE = filled(bs.HyperLogLog, range(5000))
# Each would hold many times the limit if nothing were let go.
FLOODS = {
    "large records": (
        partial(bs.Sample.PerKey, 10),
        PAIRS,
        lambda: ((i % 999, {"text": "x" * 20_000 + str(i)}) for i in range(2000)),
    ),
    "a few huge records": (
        partial(bs.Sample.PerKey, 10),
        PAIRS,
        lambda: ((i, bytes(1 + 200_000 * (i % 100 == 7))) for i in range(20_000)),
    ),
    "large samples": (
        partial(bs.Sample.PerKey, 64),
        PAIRS,
        lambda: ((i // 128, bytes(2000 + i % 2)) for i in range(30_000)),
    ),
    "ever new keys": (bs.CountDistinct.PerKey, COLUMNS, lambda: tables(10**6, lambda n: n * 7919)),
    "long keys": (
        bs.CountDistinct.PerKey,
        PAIRS,
        lambda: ((f"{i:2000}", i) for i in range(20_000)),
    ),
    "light keys": (bs.Quantiles.PerKey, COLUMNS, lambda: tables(3 * 10**6, lambda n: n % 10_000)),
    "large sketches": (
        partial(bs.BuildSketch.PerKey, bs.CountSketch(0.04)),
        COLUMNS,
        lambda: tables(500_000, lambda n: n // 5000),
    ),
    "sketches as items": (
        bs.MergeSketches.PerKey,
        PAIRS,
        lambda: ((i, DENSE.copy()) for i in range(2000)),
    ),
    "stored sketches": (
        bs.MergeSketches.PerKey,
        PAIRS,
        lambda: ((i, DENSE.to_bytes()) for i in range(5000)),
    ),
}


@pytest.mark.lengthy
@pytest.mark.parametrize("flood", FLOODS)
def test_a_worker_keeps_to_its_limit(flood):
    make, fields, elements = FLOODS[flood]

    def peak(limit):
        before, _, _ = around_the_shuffle(make(**fields, buffer_bytes=limit, partitions=4))
        return peak_bytes(before, elements())

    assert peak(LIMIT) < LIMIT < peak(100 * LIMIT) / 2


def test_a_table_larger_than_the_limit_is_taken_in_pieces():
    table = pa.table(
        {"k": np.arange(40_000), "v": pa.array(["x" * 1000] * 40_000).dictionary_encode()}
    )
    sample = bs.Sample.PerKey(3, **COLUMNS, buffer_bytes=LIMIT, partitions=4)
    before, _, _ = around_the_shuffle(sample)
    assert peak_bytes(before, [table]) < LIMIT


@pytest.mark.lengthy
def test_a_partition_larger_than_the_limit_is_answered_a_slice_at_a_time(caplog):
    count = bs.CountDistinct.PerKey(**COLUMNS, buffer_bytes=LIMIT, partitions=1)
    before, _, after = around_the_shuffle(count)
    sent = outputs(before, tables(300_000, lambda n: n % 100_000))
    (partition,) = {partition for partition, _ in sent}
    grouped = [(partition, [each for _, each in sent])]
    assert peak_bytes(after, grouped) < LIMIT
    assert sorted(outputs(after, grouped)) == [(key, 3) for key in range(100_000)]
    assert "raise partitions" in caplog.text


@pytest.mark.lengthy
@pytest.mark.parametrize("size, keys", [(2, 600), (5000, 100)])
def test_a_full_bundle_lets_go_early_and_loses_nothing(size, keys):
    build = bs.BuildSketch.PerKey(bs.MisraGries(), batched=True, buffer_bytes=1 << 16)
    before, merge, after = around_the_shuffle(build, ["--streaming"])
    sent = outputs(before, ((k % keys, ["x"] * size) for k in range(2 * keys)))
    totals = {key: sketch.n for key, sketch in answers(sent, merge, after)}
    assert len(sent) > keys and totals == dict.fromkeys(range(keys), 2 * size)


def test_a_failed_bundle_leaves_nothing_for_the_next():
    build = bs.BuildSketch.PerKey(bs.CountMin(), buffer_bytes=LIMIT)
    before, merge, after = around_the_shuffle(build, ["--streaming"])
    sent = []
    bundle = Bundle(before, lambda each: sent.append(each.value))
    bundle.start()
    for item in range(10_000):
        bundle.process(beam.window.GlobalWindows.windowed_value(("k", item)))
    assert sent == []
    bundle.run(("k", item) for item in range(50))
    assert len(sent) == 1 and answers(sent, merge, after) == [("k", filled(bs.CountMin, range(50)))]


@pytest.mark.parametrize(
    "sketch",
    [bs.CountMin(), bs.MisraGries(100), bs.KLL(20_000), bs.Reservoir(20_000), bs.Reservoir(500)],
    ids=repr,
)
@pytest.mark.parametrize("text", [False, True])
def test_tables_that_wait_together_keep_rows_with_their_keys(sketch, text):
    """The buffer fills several times, and some keys have rows enough for a sketch."""
    random, weighted = Random(0), not isinstance(sketch, bs.Reservoir)
    given, expected = [], defaultdict(list)
    for table in range(12):
        keys = random.choices([None, 1, 2, 2**40 * (table % 3), 9][table % 2 :], k=1500)
        values = [
            None if key == 9 or i < table % 2 else i % 37 + (key or 0) % 99
            for i, key in enumerate(keys)
        ]
        values = [str(v) if text and v is not None else v for v in values]
        weights = random.choices([0, 1, 2] if weighted and table > 5 else [1], k=len(keys))
        given.append(pa.table({"k": keys, "v": values, "w": weights}))
        for key, value, weight in zip(keys, values, weights, strict=True):
            expected[key] += [value] * weight
    options = {"weight": "w" if weighted else None, "buffer_bytes": 1 << 20, "partitions": 1}
    before, shuffle, after = around_the_shuffle(bs.BuildSketch.PerKey(sketch, **COLUMNS, **options))
    built = dict(answers(outputs(before, given), shuffle, after))
    assert built.keys() == expected.keys()
    for key, values in expected.items():
        if isinstance(sketch, bs.Reservoir):
            assert built[key].n == len(values) and Counter(built[key].items) <= Counter(values)
            assert len(built[key].items) == min(sketch.size, len(values))
        elif isinstance(sketch, bs.KLL):
            shares = [i / 50 for i in range(51)]
            assert built[key].quantiles(shares) == filled(sketch.empty, values).quantiles(shares)
        else:
            assert built[key] == filled(sketch.empty, values)


def test_times_beyond_pythons_years_are_counted():
    beyond_python = pa.array([1, None, 2**62], pa.timestamp("us"))
    table = pa.table({"k": ["a", "b", "a"], "v": beyond_python, "w": [1, 1, 2]})
    built = through([table], bs.BuildSketch.PerKey(bs.CountMin(), **COLUMNS, weight="w"))
    assert {key: sketch.n for key, sketch in built} == {"a": 3, "b": 0}
    pairs = [("a", beyond_python), ("b", beyond_python[1:2]), ("a", beyond_python[2:])]
    built = through(pairs, bs.BuildSketch.PerKey(bs.CountMin(), batched=True))
    assert {key: sketch.n for key, sketch in built} == {"a": 3, "b": 0}


def test_only_heavy_keys_get_a_sketch():
    before, shuffle, _ = around_the_shuffle(bs.CountDistinct.PerKey(**COLUMNS, partitions=1))

    def bytes_shuffled(given):
        (sent,) = outputs(before, given)
        return len(input_coder(shuffle).encode(sent))

    skewed = list(tables(100_000, lambda n: np.where(n % 2, 0, n + 1)))
    light = bytes_shuffled(table.filter(table["k"].to_numpy() > 0) for table in skewed)
    assert light < 50_000 * 32  # a key, a hash and an offset each
    assert bytes_shuffled(skewed) - light < 50_000 * 8 / 4  # far less than the heavy key's hashes
