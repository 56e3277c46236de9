"""Estimates how many rows a join would give, before paying for it.

python pipelines/join_size.py 'data/orders-*.parquet' 'data/clicks-*.parquet' user out/size
"""

import argparse

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

import beam_sketches as bs


def describe(left: bs.CountMin, right: bs.CountMin) -> str:
    most = left.inner_product(right)
    least = max(0, most - int(left.epsilon * left.n * right.n))
    return f"{least} to {most} rows, with probability {1 - left.delta}"


def build(pipeline: beam.Pipeline, left: str, right: str, column: str, output: str) -> None:
    one, other = (
        pipeline
        | f"Read {side}" >> beam.io.ReadFromParquetBatched(files, columns=[column])
        | f"Sketch {side}" >> bs.BuildSketch.Globally(bs.CountMin(epsilon=1e-5), column=column)
        for side, files in [("left", left), ("right", right)]
    )
    _ = one | beam.Map(describe, beam.pvalue.AsSingleton(other)) | beam.io.WriteToText(output)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in "left", "right", "column", "output":
        parser.add_argument(name)
    args, flags = parser.parse_known_args(argv)
    with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
        build(pipeline, **vars(args))


if __name__ == "__main__":
    main()
