"""The coins that randomised sketches toss.

They belong to the process and never to a sketch, so copying, pickling or forking a sketch cannot
give two shards the same stream.
"""

import os
from collections.abc import Callable

import numpy as np

from beam_sketches.values import identity

_SEEDING_ITEMS = 16  # of a batch are mixed into the seed: enough to tell shards apart

generator = np.random.default_rng()


def coins() -> int:
    """64 fair bits."""
    return generator.bit_generator.random_raw()


def for_batch(
    seed: int | None, counts: list[int], held: list, rows: int, fetch: Callable[[np.ndarray], list]
) -> np.random.Generator:
    """With a seed, a generator that also depends on the data, so that shards do not share one."""
    if seed is None:
        return generator
    entropy = [seed, *counts]
    for item in held + fetch(np.linspace(0, rows - 1, _SEEDING_ITEMS).astype(int)):
        try:
            mark = identity.digest(item)
        except (TypeError, ValueError):
            mark = identity.digest(repr(item))
        entropy.append(int.from_bytes(mark or b"", "little"))
    return np.random.default_rng(entropy)


def reseed(seed: int | None = None) -> None:
    global generator
    generator = np.random.default_rng(seed)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=reseed)
