"""Marks for the tests that only some runners or versions of Beam can pass."""

import pytest

from beam_sketches.beam_support.runner_faults import BEAM_VERSION, SOUND_PRISM

FLINK = pytest.param("flink", marks=pytest.mark.flink)


def unless_old_beam(fault):
    return pytest.mark.skipif(BEAM_VERSION < (2, 78), reason=f"in older Beams, {fault}")


def skip_on_an_old_prism(flags, fault="loses the rest of a bundle with state that it splits"):
    """For a job that there passes or fails by how quick its bundles happen to be."""
    if BEAM_VERSION < SOUND_PRISM and any(flag.startswith("--job_endpoint") for flag in flags):
        pytest.skip(f"in older Beams, Prism {fault}")
