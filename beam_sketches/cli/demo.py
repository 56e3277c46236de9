"""`beam-sketches demo`: estimates beside exact answers, on a synthetic clickstream."""

import tempfile
from pathlib import Path
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import beam_sketches as bs
from beam_sketches.cli import running
from beam_sketches.cli.mailbox import Post, open_mailbox
from beam_sketches.cli.terminal import print_table
from beam_sketches.cli.text import span

_SKETCHES = {"user": bs.HyperLogLog(), "url": bs.MisraGries(), "latency_ms": bs.KLL()}


def clickstream(rows: int, seed: int) -> pa.Table:
    random = np.random.default_rng(seed)
    pages = pa.array(random.zipf(1.3, rows) % 100_000).cast(pa.string())
    return pa.table(
        {
            "user": random.choice(random.integers(2**62, size=rows // 3 + 1), rows),
            "url": pc.binary_join_element_wise("/page/", pages, ""),
            "latency_ms": random.lognormal(4, 0.7, rows).round(1),
        }
    )


def demo(rows: int, seed: int, flags: dict[str, Any]) -> None:
    print(f"A synthetic clickstream: {rows:,} made-up events, seed {seed}, {bs.backend()} kernels.")
    events = clickstream(rows, seed)

    def build(pipeline: beam.Pipeline) -> None:
        tables = pipeline | beam.io.ReadFromParquetBatched(path)
        for column, sketch in _SKETCHES.items():
            _ = (
                tables
                | column >> bs.BuildSketch.Globally(sketch, column=column)
                | f"Name {column}" >> beam.WithKeys(column)
                | f"Post {column}" >> beam.ParDo(Post(mailbox, "result"))
            )

    with tempfile.TemporaryDirectory() as folder, open_mailbox(flags) as mailbox:
        path = str(Path(folder) / "clicks.parquet")
        pq.write_table(events, path)
        running.run(build, flags, mailbox)
        sketches = dict(mailbox.collect("result"))
    headers = ["question", "estimate", "bounds", "exact", "sketch"]
    print_table(headers, _answers(events, **sketches), right=headers[1:4])
    print("Bounds hold 95 times in 100 for users, always for views, and 99 in 100 for latency.")


def _answers(events: pa.Table, user: Any, url: Any, latency_ms: Any) -> list[list[str]]:
    def size(sketch: Any) -> str:
        return f"{type(sketch).__name__}, {len(sketch.to_bytes()):,} bytes"

    exact = pc.count_distinct(events["user"]).as_py()
    bounds = span(*map(round, user.bounds()))
    rows = [["distinct users", f"{user.estimate():,.0f}", bounds, f"{exact:,}", size(user)]]
    for item, count, lower, upper in url.top(3):
        exact = pc.sum(pc.equal(events["url"], item)).as_py()
        rows.append([f"views of {item}", f"{count:,}", span(lower, upper), f"{exact:,}", size(url)])
    error = latency_ms.rank_error
    for q in (0.5, 0.9, 0.95):
        low, value, high = latency_ms.quantiles([max(0, q - error), q, min(1, q + error)])
        exact = np.quantile(events["latency_ms"].to_numpy(), q, method="inverted_cdf")
        name = f"p{q * 100:g} latency, ms"
        rows.append([name, f"{value}", f"{low} to {high}", f"{exact}", size(latency_ms)])
    return rows
