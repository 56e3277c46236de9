"""Keeps the events of the users on a list, without shuffling the events.

    python pipelines/allow_list.py 'data/events-*.parquet' users.txt out/kept

The events need a text column `user`. About one other user in a million gets through too.
"""

import argparse
import json

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

import beam_sketches as bs


def build(pipeline: beam.Pipeline, events: str, users: str, output: str) -> None:
    allowed = pipeline | beam.io.ReadFromText(users)
    _ = (
        pipeline
        | beam.io.ReadFromParquetBatched(events)
        | bs.FilterByMembership(allowed, key="user", false_positive_rate=1e-6)
        | beam.FlatMap(lambda table: table.to_pylist())
        | beam.Map(json.dumps, default=str)
        | beam.io.WriteToText(output)
    )


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in "events", "users", "output":
        parser.add_argument(name)
    args, flags = parser.parse_known_args(argv)
    with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
        build(pipeline, **vars(args))


if __name__ == "__main__":
    main()
