"""Seeded synthetic inputs."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tools.benchmarks.harness import cached

ROW_GROUP = 1_000_000


def labelled(prefix, numbers):
    return pc.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "")


def user_names(count, seed=0):
    return labelled("user-", np.random.default_rng(seed).integers(10**9, size=count))


def zipf_urls(count, seed=0):
    return labelled("/page/", np.random.default_rng(seed).zipf(1.2, count) % 10**7)


def _parquet(name, rows, columns):
    """A file of `columns(random, size, seed)` for each row group."""

    def row_group(seed):
        return pa.table(columns(np.random.default_rng(seed), min(rows, ROW_GROUP), seed))

    def write(path):
        with pq.ParquetWriter(path, row_group(0).schema) as writer:
            for seed in range(max(1, rows // ROW_GROUP)):
                writer.write_table(row_group(seed))

    return cached(f"{name}-{rows}.parquet", write)


def events(rows):
    """Mostly distinct ints and strings, floats, Zipf URLs and two keys."""

    def columns(random, size, seed):
        return {
            "ints": random.integers(10**9, size=size),
            "strings": user_names(size, seed),
            "floats": random.lognormal(4, 1, size),
            "urls": zipf_urls(size, seed),
            "key_1000": random.integers(1000, size=size),
            "key_100000": random.integers(100_000, size=size),
        }

    return _parquet("events", rows, columns)


def _keys(random, form, count, size):
    """Uniform ints, or text in which the nth key is about 1/n as common as the first."""
    if form == "int":
        return random.integers(count, size=size)
    return labelled("key-", ((count + 1.0) ** random.random(size)).astype(int))


def keyed_events(rows):
    """The same kinds of value, with keys of both forms in three numbers."""

    def columns(random, size, seed):
        counts = 1000, 100_000, 1_000_000
        return {
            "id": random.integers(10**9, size=size),
            "name": user_names(size, seed + 1000),
            "latency": random.lognormal(4, 1, size),
            "url": zipf_urls(size, seed + 2000),
            **{f"{f}_{n}": _keys(random, f, n, size) for f in ("int", "text") for n in counts},
        }

    return _parquet("keyed-events", rows, columns)


def many_keys(form, count):
    """Ten ids for each key, on average."""

    def columns(random, size, seed):
        return {"key": _keys(random, form, count, size), "id": random.integers(10**9, size=size)}

    return _parquet(f"many-{form}-keys", 10 * count, columns)
