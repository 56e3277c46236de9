"""The warning from a worker that has slower kernels than its launcher."""

import platform
import sys

import apache_beam as beam
import pytest
from apache_beam.transforms.environments import EmbeddedPythonEnvironment

import beam_sketches as bs
from beam_sketches import kernels
from beam_sketches.kernels import launcher
from tests.running import local_pipeline

STEPS = {
    "combiner": lambda: beam.CombineGlobally(bs.HyperLogLogFn()),
    "transform": lambda: bs.CountDistinct.Globally(),
    "no sketch": lambda: (
        beam.Map(lambda n: {"n": n}) | bs.GroupBy("n").aggregate_field("n", sum, "s")
    ),
    "itemsets": lambda: beam.Map(lambda n: [n]) | bs.FrequentItemsets(min_count=1),
}


@pytest.mark.lengthy
@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("worker", ["compiled", "numpy"])
def test_only_a_slower_worker_warns_and_only_once(step, backend, worker, caplog):
    launcher._warn.cache_clear()
    p = local_pipeline()
    _ = p | beam.Create([1, 2]) | STEPS[step]()
    job = p.to_runner_api(default_environment=EmbeddedPythonEnvironment.default())
    kernels.select(worker)
    p.runner.run_via_runner_api(job, p.options).wait_until_finish()
    said = [each.getMessage() for each in caplog.records if "NumPy kernels" in each.getMessage()]
    assert len(said) == ((backend, worker) == ("compiled", "numpy"))
    wheel = f"cp3{sys.version_info.minor}-manylinux*_{platform.machine()}.whl with --extra_package"
    assert all(wheel in message for message in said)
