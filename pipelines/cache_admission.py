"""Lists the URLs worth caching: those asked for more than once.

    python pipelines/cache_admission.py requests.txt out/admitted

Each line is one request's URL. Most URLs are asked for only once, and take up just ten bits of a
Bloom filter, not a key of their own. The same steps work on a windowed stream.
"""

import argparse

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

import beam_sketches as bs


def build(pipeline: beam.Pipeline, requests: str, output: str) -> None:
    urls = pipeline | beam.io.ReadFromText(requests) | bs.SplitFirstSeen(capacity=1_000_000)
    _ = urls.repeat | beam.Distinct() | beam.io.WriteToText(output)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in "requests", "output":
        parser.add_argument(name)
    args, flags = parser.parse_known_args(argv)
    with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
        build(pipeline, **vars(args))


if __name__ == "__main__":
    main()
