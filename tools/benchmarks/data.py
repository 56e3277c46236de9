"""Seeded synthetic inputs."""

import duckdb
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
    """The same kinds of value, with 1,000 keys of both forms."""

    def columns(random, size, seed):
        return {
            "name": user_names(size, seed + 1000),
            "latency": random.lognormal(4, 1, size),
            "url": zipf_urls(size, seed + 2000),
            **{f"{form}_1000": _keys(random, form, 1000, size) for form in ("int", "text")},
        }

    return _parquet("keyed-events", rows, columns)


def many_keys(form, count):
    """Ten ids for each key, on average."""

    def columns(random, size, seed):
        return {"key": _keys(random, form, count, size), "id": random.integers(10**9, size=size)}

    return _parquet(f"many-{form}-keys", 10 * count, columns)


def skewed(random, count, size):
    """Numbers below `count`, the nth about 1/n as common as the first (Zipf's law)."""
    return np.exp(random.random(size) * np.log(count + 1)).astype(np.int64) - 1


def orders(rows):
    """100 local days in order of time, with `revenue` and `local_day` ready-made."""

    def columns(random, size, seed):
        share = (seed + np.sort(random.random(size))) / max(1, rows // ROW_GROUP)
        at = np.datetime64("2024-05-31T22:00:00", "us") + (share * 100 * 86400e6).astype(np.int64)
        price, quantity = random.lognormal(3, 1, size).round(2), random.integers(1, 6, size)
        return {
            "at": pa.array(at, pa.timestamp("us", "UTC")),
            "country": labelled("country-", skewed(random, 200, size)),
            "user": random.integers(5_000_000, size=size),
            "status": random.choice([200, 304, 404, 500], size, p=[0.5, 0.3, 0.15, 0.05]),
            "price": price,
            "quantity": quantity,
            "revenue": price * quantity,
            "local_day": (at + np.timedelta64(2, "h")).astype("datetime64[D]"),
        }

    return _parquet("orders", rows, columns)


def page_views(rows):
    """Nine columns, with skewed keys."""

    def columns(random, size, seed):
        share = (seed + np.sort(random.random(size))) / max(1, rows // ROW_GROUP)
        return {
            "at": np.datetime64("2024-06-01T00:00:00", "us") + (share * 30 * 86400e6).astype(int),
            "country": labelled("country-", skewed(random, 200, size)),
            "device": labelled("device-", skewed(random, 12, size)),
            "url": labelled("/page/", skewed(random, 2_000_000, size)),
            "shop": _scattered(skewed(random, 5000, size), 5000),
            "product": _scattered(skewed(random, 100_000, size), 100_000),
            "user": random.integers(5_000_000, size=size),
            "status": random.choice([200, 304, 404, 500], size, p=[0.9, 0.05, 0.04, 0.01]),
            "latency": random.lognormal(4, 1, size),
        }

    return _parquet("page-views", rows, columns)


def _scattered(ranks, count):
    """So that the common keys are not also the small ones."""
    return np.random.default_rng(0).permutation(count)[ranks]


def page_views_by_duckdb(rows):
    def write(path):
        duckdb.sql(
            f"copy (from '{page_views(rows)}') to '{path}' (format parquet, compression zstd)"
        )

    return cached(f"page-views-duckdb-{rows}.parquet", write)


def page_views_with_nulls(rows):
    def columns(random, size, seed):
        table = pq.ParquetFile(page_views(rows)).read_row_group(seed)
        is_null = (pa.array(random.random(size) < 0.1) for _ in table.columns)
        return {
            n: pc.if_else(m, None, table[n])
            for n, m in zip(table.column_names, is_null, strict=True)
        }

    return _parquet("page-views-nulls", rows, columns)
