"""Refusing, or warning of, a runner that would give a wrong answer in silence."""

import apache_beam as beam

from beam_sketches.beam_support import windowing
from beam_sketches.beam_support.warning import warn_once

BEAM_VERSION = tuple(map(int, beam.__version__.split(".")[:2]))
SOUND_DASK = 2, 78  # the oldest Beam whose DaskRunner is known to keep a bundle's last outputs
SOUND_PRISM = 2, 78  # the oldest Beam whose Prism is known to keep a stream's rows
NO_WATERMARK_HOLDS = "apache_beam.runners.direct."  # the package of the runners that have none
_MAY_BE_PRISM = "PrismRunner", "PortableRunner", "SwitchingDirectRunner"


def check_runner(pcoll: beam.PCollection) -> None:
    """For a step that holds elements until its bundle ends."""
    if type(pcoll.pipeline.runner).__name__ == "DaskRunner" and BEAM_VERSION < SOUND_DASK:
        raise ValueError(
            "older DaskRunners drop what a step outputs at the end of a bundle, so the answers "
            "would be wrong: use Beam 2.78 or later, or another runner"
        )
    check_stream(pcoll)


def check_stream(pcoll: beam.PCollection) -> None:
    if BEAM_VERSION < SOUND_PRISM and _may_stream_on_prism(pcoll):
        warn_once(
            "if this stream runs on Prism, use one from Beam 2.78 or later: an older Prism can "
            "lose rows in silence, in a step that has state or a side input"
        )


def timers_hold_the_watermark(pcoll: beam.PCollection) -> bool:
    """BundleBasedDirectRunner would drop a timer's output as late, and DirectRunner may pick it."""
    return not type(pcoll.pipeline.runner).__module__.startswith(NO_WATERMARK_HOLDS)


def check_late_state(pcoll: beam.PCollection, consequence: str) -> None:
    """For a step whose late elements need the state of the earlier ones."""
    strategy = pcoll.windowing
    may_be_late = strategy.allowed_lateness > 0 and not windowing.is_global(strategy)
    if may_be_late and _may_stream_on_prism(pcoll):
        warn_once(
            "if this job runs on Prism, which clears state at a window's end whatever the allowed "
            f"lateness, {consequence}"
        )


def _may_stream_on_prism(pcoll: beam.PCollection) -> bool:
    return type(pcoll.pipeline.runner).__name__ in _MAY_BE_PRISM and windowing.is_streaming(pcoll)
