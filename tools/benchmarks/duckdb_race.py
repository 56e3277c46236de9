"""One worker against one DuckDB thread, on 100M Parquet rows."""

import json
import os
from collections import defaultdict, deque
from functools import partial
from pathlib import Path

import apache_beam as beam
import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import beam_sketches as bs
from tests.running import TWO_PROCESSES, run
from tools.benchmarks import data
from tools.benchmarks.harness import cached, faster, group, race, slower

ROWS, FEW_ROWS = 100_000_000, 1000
CHECKED_KEYS = 50  # whose answers are compared with exact ones
JOBS = {
    "distinct ints": ("ints", "approx_count_distinct(ints)", bs.CountDistinct, {}),
    "distinct strings": ("strings", "approx_count_distinct(strings)", bs.CountDistinct, {}),
    "repeated strings": ("urls", "approx_count_distinct(urls)", bs.CountDistinct, {}),
    "median": ("floats", "approx_quantile(floats, 0.5)", bs.Quantiles, {"quantiles": [0.5]}),
    "top 10": ("urls", "approx_top_k(urls, 10)", bs.HeavyHitters, {}),
}
TARGETS = {"distinct ints": 1.8, "distinct strings": 1.2, "repeated strings": 1.5}  # with no key


def ours(job, key, rows, flags=(), categories=()):
    column, _, transform, options = JOBS[job]

    def build(p):
        wanted = [column, key] if key else [column]
        tables = p | bs.ReadTables(data.events(rows), wanted, categories=categories)
        if not key:
            return tables | transform.Globally(column=column, **options) | beam.WithKeys(0)
        found = tables | transform.PerKey(key=key, column=column, **options)
        return found | beam.Filter(lambda pair, most: pair[0] < most, CHECKED_KEYS)

    return dict(run(build, flags))


def only_reading(job, rows):
    read = bs.ReadTables(data.events(rows), [JOBS[job][0]])
    run(lambda p: p | read | beam.Filter(lambda _: False))


def theirs(job, key):
    with duckdb.connect(config={"threads": 1}) as database:
        select = f"select {key or 0} k, {JOBS[job][1]} v from '{data.events(ROWS)}'"
        found = database.sql(select + (" group by k" if key else "")).to_arrow_table()
    return {r["k"]: r["v"] for r in found.filter(pc.field("k") < CHECKED_KEYS).to_pylist()}


def _checked_rows(job, key):
    every = f"select {key or 0} k, {JOBS[job][0]} v from '{data.events(ROWS)}'"
    return f"(from ({every}) where k < {CHECKED_KEYS})"


def _exact(job, key, query):
    def write(path):
        path.write_text(json.dumps(duckdb.sql(query).fetchall()))

    return json.loads(Path(cached(f"exact-{job}-{key}-{ROWS}.json", write)).read_text())


def mean_error(job, key, answers):
    """A count's relative error, a median's rank error, or the share of a top 10's rows missed."""
    rows = _checked_rows(job, key)
    if job == "median":
        found = pa.table({"k": list(answers), "m": np.ravel(list(answers.values()))})
        query = f"select avg((v <= m)::int) from {rows} join found using (k) group by k"
        ranks = duckdb.connect().register("found", found).sql(query).fetchall()
        return np.mean(abs(np.array(ranks) - 0.5))
    if job == "top 10":
        counted = f"select k, v, count(*) c from {rows} group by all"
        first = "row_number() over (partition by k order by c desc) <= 2000"
        counts = defaultdict(dict)
        for k, item, count in _exact(job, key, f"from ({counted}) qualify {first}"):
            counts[k][item] = count
        return 1 - np.mean(
            [
                sum(counts[k].get(getattr(each, "item", each), 0) for each in top)
                / sum(sorted(counts[k].values())[-10:])
                for k, top in answers.items()
            ]
        )
    exact = _exact(job, key, f"select k, count(distinct v) from {rows} group by k")
    return np.mean([abs(answers[k] / count - 1) for k, count in exact])


def _duel(job, key, rounds, categories=()):
    answers = {}
    costs = race(
        {
            "ours": lambda: answers.update(ours=ours(job, key, ROWS, (), categories)),
            "duckdb": lambda: answers.update(duckdb=theirs(job, key)),
            "start": partial(ours, job, None, FEW_ROWS),
        },
        rounds=rounds,
    )
    errors = " against ".join(f"{mean_error(job, key, each):.2%}" for each in answers.values())
    target = f"<= {TARGETS.get(job, 1)}"
    seconds = costs["ours"] - costs["start"]
    work = f"{job}, {key or 'no key'}" + ", with categories=" * bool(categories)
    slower(f"{work}: error {errors}", seconds, costs["duckdb"], target, ROWS)


@group
def duckdb_globally():
    """100M rows through ReadTables, less the time for 1,000 rows: our time over DuckDB's"""
    data.events(ROWS), data.events(FEW_ROWS)
    for job in JOBS:
        _duel(job, None, 3)
    for job in "repeated strings", "top 10":
        _duel(job, None, 3, ["urls"])


@group
def reading():
    """only reading a column of those rows, on one thread: our time over Arrow's and Polars'"""
    os.environ["POLARS_MAX_THREADS"] = "1"
    import polars as pl

    path = data.events(ROWS)
    for job in TARGETS:
        wanted = [JOBS[job][0]]
        works = {rows: partial(only_reading, job, rows) for rows in (ROWS, FEW_ROWS)}
        works["Arrow"] = lambda w=wanted: deque(
            pq.ParquetFile(path).iter_batches(1 << 17, columns=w, use_threads=False), 0
        )
        works["Polars"] = partial(pl.read_parquet, path, columns=wanted)
        costs = race(works, rounds=3)
        for rival in "Arrow", "Polars":
            slower(f"{job}: {rival}", costs[ROWS] - costs[FEW_ROWS], costs[rival], None, ROWS)


@group
def processes():
    """the same 100M rows on two worker processes against one, each less its time for 1,000 rows"""
    data.events(ROWS), data.events(FEW_ROWS)
    sides = {"one": (), "two": TWO_PROCESSES}
    for job, key in ("distinct strings", None), ("top 10", None), ("median", "key_1000"):
        works = {
            (side, rows): partial(ours, job, key if rows == ROWS else None, rows, flags)
            for side, flags in sides.items()
            for rows in (ROWS, FEW_ROWS)
        }
        costs = race(works, rounds=3)
        one, two = (costs[side, ROWS] - costs[side, FEW_ROWS] for side in sides)
        faster(f"{job}, {key or 'no key'}", two, one, ">= 1.6", ROWS)
