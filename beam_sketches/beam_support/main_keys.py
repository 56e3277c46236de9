"""Keys whose class is in `__main__`, which a fresh worker cannot pickle.

Beam encodes a few elements of every step to learn their size, and that fails for such a key unless
the step is marked as keyed. The coder that Beam then uses refuses dates and NumPy's numbers, so a
step is marked only where it would otherwise fail.
"""

from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import DirectOptions, PortableOptions, SetupOptions
from apache_beam.typehints.typehints import TupleConstraint

_OTHER_PROCESSES = "DOCKER", "PROCESS", "EXTERNAL"  # environment types


def needs_key_coder(key_type: Any, pipeline: beam.Pipeline) -> bool:
    return _is_pickled_from_main(key_type) and _workers_lack_main(pipeline)


def _is_pickled_from_main(hint: Any) -> bool:
    if isinstance(hint, TupleConstraint):
        return any(map(_is_pickled_from_main, hint.tuple_types))
    is_from_main = isinstance(hint, type) and hint.__module__ == "__main__"
    return (
        is_from_main
        and type(beam.coders.registry.get_coder(hint)) is beam.coders.FastPrimitivesCoder
    )


def _workers_lack_main(pipeline: beam.Pipeline) -> bool:
    options = pipeline.options
    if options.view_as(DirectOptions).direct_running_mode == "multi_processing":
        return True
    is_remote = type(pipeline.runner).__name__ == "DataflowRunner"
    is_remote |= options.view_as(PortableOptions).environment_type in _OTHER_PROCESSES
    return is_remote and not options.view_as(SetupOptions).save_main_session
