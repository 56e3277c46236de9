"""`make bench`, or `make bench ARGS="updates columns"` for some groups."""

import argparse
import os
import platform

import beam_sketches as bs
from tests.benchmarks import (  # noqa: F401
    bundles,
    command,
    harness,
    itemsets,
    merging,
    more_sketches,
    pipelines,
    updates,
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("groups", nargs="*", help=", ".join(harness.GROUPS))
parser.add_argument("--rounds", type=int, default=harness.ROUNDS)
arguments = parser.parse_args()
if unknown := set(arguments.groups) - set(harness.GROUPS):
    parser.error(f"no such group: {', '.join(unknown)}")
harness.ROUNDS = arguments.rounds

print(
    f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
    f"{bs.backend()} kernels, median of {harness.ROUNDS}"
)
for name in arguments.groups or harness.GROUPS:
    print(f"\n{name}: {harness.GROUPS[name].__doc__}", flush=True)
    harness.GROUPS[name]()
