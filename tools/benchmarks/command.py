"""The command, from the start of its process to its end."""

import subprocess
import sys
import time

import numpy as np
import pyarrow as pa
from pyarrow import csv

from tests.running import TWO_PROCESSES
from tools.benchmarks import data
from tools.benchmarks.harness import cached, group, race, report, slower

_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
_SUMMARIZE = """
import sys, duckdb
duckdb.sql(f"set threads={sys.argv[2]}")
duckdb.sql(f"summarize from '{sys.argv[1]}'").fetchall()
"""
_COMMAND = [sys.executable, "-m", "beam_sketches.cli.main"]


def trips(megabytes):
    """Synthetic taxi trips: an id, two times, counts, money, categories and zones."""

    def some(seed, size=200_000):
        random = np.random.default_rng(seed)
        start = np.datetime64("2024-01-01") + random.integers(30_000_000, size=size).astype("m8[s]")
        fare = (random.lognormal(2.3, 0.6, size) * 2).round() / 2
        zones = {
            name: data.labelled("Zone number ", random.zipf(1.3, size) % 260)
            for name in ("from", "to")
        }
        return pa.table(
            {
                "trip": np.arange(size) + seed * size,
                "pickup": start,
                "dropoff": start + random.integers(3600, size=size).astype("m8[s]"),
                "passengers": random.integers(1, 7, size),
                "distance": random.lognormal(0.6, 0.9, size).round(2),
                "fare": fare,
                "tip": pa.array(
                    (fare * random.random(size) / 4).round(2), mask=random.random(size) < 0.2
                ),
                "payment": pa.array(["credit card", "cash", "voucher"]).take(
                    random.integers(3, size=size)
                ),
                **zones,
            }
        )

    def write(path):
        with open(path, "wb") as out:
            while out.tell() < megabytes * 10**6:
                seed = out.tell() // 10**7
                csv.write_csv(
                    some(seed),
                    out,
                    csv.WriteOptions(include_header=not out.tell(), quoting_style="none"),
                )

    return cached(f"trips-{megabytes}.csv", write)


def launch(command):
    """Seconds, and the peak MB of the largest process."""
    start = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", _PEAK, *command])
    return time.perf_counter() - start, int(peak) / 1000


@group
def command():
    """`profile` on a 1 GB CSV: our time over that of DuckDB's SUMMARIZE"""
    large, small = trips(1000), trips(100)
    tiny = cached("trips-tiny.csv", lambda path: path.write_text("trip,fare\n1,9.5\n"))
    saved = small + ".profile"
    commands = {
        "ours": [*_COMMAND, "profile", large, *TWO_PROCESSES],
        "duckdb": [sys.executable, "-c", _SUMMARIZE, large, "2"],
        "tenth": [*_COMMAND, "profile", small, "--save", saved, *TWO_PROCESSES],
        "show": [*_COMMAND, "show", saved],
    }
    for path in large, tiny:
        commands["ours", path] = [*_COMMAND, "profile", path]
        commands["duckdb", path] = [sys.executable, "-c", _SUMMARIZE, path, "1"]
    costs = race(commands, launch, rounds=3)
    alone = (costs[side, large][0] - costs[side, tiny][0] for side in ("ours", "duckdb"))
    slower("profile: one worker and one thread, start-up aside", *alone, "<= 1")
    whole = costs["ours"][0], costs["duckdb"][0]
    slower("profile: two processes and two threads, with start-up", *whole, "<= 1")
    report("profile: peak memory of a process", costs["ours"][1], "<= 1000", unit="MB")
    report(
        "profile: peak memory over that for 100 MB", costs["ours"][1] / costs["tenth"][1], "<= 1.5"
    )
    report("show", costs["show"][0], "<= 1", unit="s")
