"""The coins that randomised sketches toss.

They belong to the process and never to a sketch, so copying, pickling or forking a sketch cannot
give two shards the same stream.
"""

import os

import numpy as np

generator = np.random.default_rng()


def coins() -> int:
    """64 fair bits."""
    return generator.bit_generator.random_raw()


def reseed(seed: int | None = None) -> None:
    global generator
    generator = np.random.default_rng(seed)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=reseed)
