import base64
import csv

import numpy as np
import pyarrow as pa
import pytest
from zetasketch_py import HyperLogLogPlusPlus

import beam_sketches as bs
from tests.running import through
from tests.sketches.registry import filled
from tests.sketches.trials import assert_rate, trials


def rows(path):
    return [line.split("\t") for line in path.read_text().splitlines()]


def inputs(text, value_type):
    if ".." not in text:
        return text.split(",")
    first, last = (int(end.lstrip("v")) for end in text.split(".."))
    return [i if value_type == "INT64" else f"v{i}" for i in range(first, last + 1)]


def test_bigquerys_own_sketches_are_rebuilt_byte_for_byte(data, backend):
    with (data / "sketches/bigquery/bigquery_hll_vectors.tsv").open() as lines:
        vectors = list(csv.DictReader(lines, delimiter="\t"))
    assert len(vectors) == 22
    for row in vectors:
        expected = (bytes.fromhex if row["encoding"] == "hex" else base64.b64decode)(row["sketch"])
        sketch = bs.BigQueryHLL(int(row["precision"]))
        sketch.update(inputs(row["inputs"], row["type"]))
        assert bs.to_bigquery(sketch) == expected and bs.from_bigquery(expected) == sketch
        assert_near(sketch, int(row["extract"]))


def assert_near(sketch, theirs):
    theirs = min(theirs, sketch.n)  # BigQuery may count more distinct items than it was given
    if sketch._store.table is None:
        assert round(sketch.estimate()) == theirs
    else:
        assert sketch.estimate() == pytest.approx(theirs, rel=0.5 / 2 ** (sketch.precision / 2))


def test_javas_corpus_is_read_and_merged(data):
    corpus = rows(data / "sketches/bigquery/java_golden_corpus.tsv")
    assert len(corpus) == 61
    for _, name, *images, estimate in corpus:
        *parts, expected = map(base64.b64decode, images)
        sketch = bs.from_bigquery(parts[0] if parts else expected)
        for part in parts[1:]:
            sketch.merge(bs.from_bigquery(part))
        assert bs.to_bigquery(bs.from_bytes(sketch.to_bytes())) == expected, name
        assert_near(sketch, int(estimate))


def theirs(items, precision, sparse_precision):
    sketch = HyperLogLogPlusPlus(type(items[0]), precision, sparse_precision)
    for item in items:
        sketch.add(item)
    return sketch


@pytest.mark.lengthy
@pytest.mark.parametrize("precision", [10, 15, 22])
@pytest.mark.parametrize("size", [1, 201, 500, 30_000])
def test_the_state_equals_zetasketchs(precision, size, backend):
    random = np.random.default_rng(size)
    ints = random.integers(-(2**63), 2**63, size).tolist()
    texts = [random.bytes(100).hex()[: i % 201] for i in range(size)]
    for items in ints, texts:
        expected = theirs(items, precision, min(25, precision + 5)).to_bytes()
        for batch in items, pa.array(items):
            assert bs.to_bigquery(filled(lambda: bs.BigQueryHLL(precision), batch)) == expected


def test_it_turns_dense_when_zetasketch_does():
    ours, layouts = bs.BigQueryHLL(10), set()
    for size in range(1, 900):
        ours.add(size)
        layouts.add(bs.to_bigquery(ours) and ours._store.table is None)
        assert bs.to_bigquery(ours) == theirs(range(1, size + 1), 10, 15).to_bytes(), size
    assert layouts == {True, False}


@pytest.mark.parametrize("sizes", [(300, 100), (300, 40_000), (40_000, 100), (40_000, 40_000)])
@pytest.mark.parametrize("lower", [(10, 15), (12, 12), (11, None)])
def test_precisions_merge_to_the_lower(sizes, lower):
    fine, coarse = list(range(sizes[0])), list(range(50, 50 + sizes[1]))
    both = [
        bs.from_bigquery(theirs(fine, 15, 20).to_bytes()),
        bs.from_bigquery(theirs(coarse, *lower).to_bytes()),
    ]
    for one, other in both, both[::-1]:
        merged = one.copy()
        merged.merge(other)
        assert merged == bs.from_bigquery(theirs(fine + coarse, *lower).to_bytes())


@pytest.mark.parametrize("size", [300, 3000])
def test_bounds_hold(size):
    found = trials(lambda: bs.BigQueryHLL(10), "sequential", 4, size)
    assert_rate([sketch.bounds()[0] <= size <= sketch.bounds()[1] for sketch, _ in found], 0.95)


def test_merge_sketches_takes_bigquerys_bytes_and_nulls():
    one, two = (filled(lambda: bs.BigQueryHLL(18), items) for items in (["a", ""], ["a", b"b"]))
    (merged,) = through(
        [b"", bs.to_bigquery(one), None, two.to_bytes()], bs.MergeSketches.Globally()
    )
    assert (merged.precision, merged.n, round(merged.estimate())) == (18, 4, 3)


def test_what_bigquery_would_refuse():
    ints = filled(bs.BigQueryHLL, [1])
    for call, error, message in [
        (lambda: ints.add(1.0), TypeError, "not float"),
        (lambda: ints.update(np.ones(1)), TypeError, "not double"),
        (lambda: ints.add("a"), TypeError, "INT64 cannot also take STRING"),
        (lambda: ints.add(2**63), OverflowError, None),
        (lambda: ints.merge(filled(bs.BigQueryHLL, ["a"])), ValueError, "STRING.*INT64"),
        (lambda: ints.merge(bs.HyperLogLog()), ValueError, "different hash"),
        (lambda: bs.HyperLogLog().merge(ints), ValueError, "different hash"),
        (lambda: bs.to_bigquery(bs.HyperLogLog()), TypeError, "hash"),
    ]:
        with pytest.raises(error, match=message):
            call()
    assert ints == filled(bs.BigQueryHLL, [1])
