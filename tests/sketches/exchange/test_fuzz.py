"""Damaged bytes give a ValueError or a sound sketch, and never much memory."""

import tracemalloc
import zlib

import datasketches as ds
import numpy as np
import pytest

import beam_sketches as bs
from tests.sketches.exchange.their_sketches import WIDTHS, theirs
from tests.sketches.registry import SKETCHES, filled, stream


def resealed(data):
    return bs.from_bytes(data[:-4] + zlib.crc32(data[:-4]).to_bytes(4, "little"))


def images():
    for size in 1, 20, 3000:
        for width in WIDTHS:
            sketch = theirs(ds.hll_sketch(9, width), range(size))
            yield bs.from_datasketches, sketch.serialize_compact()
            yield bs.from_datasketches, sketch.serialize_updatable()
        for kind, name, items in [
            (bs.KLL, "double", float),
            (bs.MisraGries, "string", str),
            (bs.MisraGries, "long", int),
        ]:
            image = bs.to_datasketches(filled(lambda kind=kind: kind(20), stream(size, items)))
            yield (lambda data, name=name: bs.from_datasketches(data, name)), image
        theta = theirs(ds.update_theta_sketch(7), range(size)).compact()
        yield bs.from_datasketches, theta.serialize()
        yield bs.from_datasketches, theta.serialize(compress=True)
        yield bs.from_bigquery, bs.to_bigquery(filled(lambda: bs.BigQueryHLL(10), range(size)))
        for entry in SKETCHES.values():
            yield resealed, filled(entry.make, stream(size)).to_bytes()
            if entry.real_weights:
                weighted = entry.make()
                weighted.update(stream(size), np.full(size, 0.3))
                yield resealed, weighted.to_bytes()


def damaged(data, random):
    data, start = bytearray(data), random.integers(min(len(data), random.choice([48, 10**6])))
    filler = [random.bytes(1), random.bytes(4), b"\xff\xff\xff\x7f", b"\0", b""][random.integers(5)]
    data[start : start + random.choice([len(filler), len(filler), 1])] = filler
    return bytes(data)


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore:BloomFilter.*capacity")
def test_damage():
    random, refused, cases = np.random.default_rng(0), 0, list(images())
    tracemalloc.start()
    try:
        for read, image in cases:
            for _ in range(60):
                try:
                    sketch = read(damaged(image, random))
                except ValueError:
                    refused += 1
                    continue
                assert bs.from_bytes(sketch.to_bytes()) == sketch and repr(sketch)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert refused > 20 * len(cases) and peak < 100e6


def test_every_cut_is_refused():
    for read, image in images():
        whole = image.rstrip(b"\0") if read is bs.from_datasketches else image  # not its padding
        for cut in {*range(1, min(len(whole), 50)), len(whole) // 2, len(whole) - 1}:
            with pytest.raises(ValueError):
                read(image[:cut])
