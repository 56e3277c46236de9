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


def events(rows):
    """A Parquet file of mostly distinct ints and strings, floats, Zipf URLs and two keys."""

    def row_group(seed):
        random, size = np.random.default_rng(seed), min(rows, ROW_GROUP)
        return pa.table(
            {
                "ints": random.integers(10**9, size=size),
                "strings": user_names(size, seed),
                "floats": random.lognormal(4, 1, size),
                "urls": zipf_urls(size, seed),
                "key_1000": random.integers(1000, size=size),
                "key_100000": random.integers(100_000, size=size),
            }
        )

    def write(path):
        with pq.ParquetWriter(path, row_group(0).schema) as writer:
            for seed in range(max(1, rows // ROW_GROUP)):
                writer.write_table(row_group(seed))

    return cached(f"events-{rows}.parquet", write)
