"""Prints distinct users, top pages and p99 latency for each window of a stream.

    python pipelines/live_dashboard.py --seconds 30 --window 5 --streaming

The events here are synthetic. Put your own source, such as Kafka or Pub/Sub, in their place.
"""

import argparse
import random
import time

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.transforms.periodicsequence import PeriodicImpulse

import beam_sketches as bs


def synthetic_events(unused_tick: float) -> list[dict]:
    return [
        {
            "user": random.randrange(5000),
            "page": f"/page/{int(random.paretovariate(1))}",
            "latency_ms": round(random.lognormvariate(4, 0.7)),
        }
        for _ in range(200)
    ]


def line(text: str, window: beam.window.IntervalWindow = beam.DoFn.WindowParam) -> str:
    return f"{window.start.to_utc_datetime():%H:%M:%S} {text}"


def describe_pages(top: list[bs.HeavyHitter]) -> str:
    return "top pages: " + ", ".join(f"{hitter.item} ({hitter.count})" for hitter in top)


def dashboard(events: beam.PCollection, seconds: int) -> beam.PCollection:
    windowed = events | beam.WindowInto(beam.window.FixedWindows(seconds))
    # Keeps one sketch a window in state, however many bundles the runner makes.
    bounded = {"premerge_seconds": 1}
    users = windowed | bs.CountDistinct.Globally(column="user", **bounded)
    pages = windowed | bs.HeavyHitters.Globally(top=3, column="page", **bounded)
    latency = windowed | bs.Quantiles.Globally(
        [0.99], relative_error=0.01, column="latency_ms", **bounded
    )
    texts = (
        users | "Users" >> beam.Map(lambda count: f"users: {count}"),
        pages | "Pages" >> beam.Map(describe_pages),
        latency | "Latency" >> beam.Map(lambda found: f"p99 latency: {found[0]:.0f} ms"),
    )
    return texts | beam.Flatten() | beam.Map(line)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=30)
    parser.add_argument("--window", type=int, default=5)
    args, flags = parser.parse_known_args(argv)
    with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
        ticks = pipeline | PeriodicImpulse(time.time(), time.time() + args.seconds, 0.5)
        _ = dashboard(ticks | beam.FlatMap(synthetic_events), args.window) | beam.Map(print)


if __name__ == "__main__":
    main()
