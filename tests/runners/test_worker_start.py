"""Workers start as deployed ones do: Beam's boot program installs the wheel that it is sent."""

import ast
import re
import shlex
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from tests.runners import services
from tests.runners.events import write_events
from tests.running import IN_PROCESS
from tools import engines

pytestmark = pytest.mark.runners

JOB = Path(__file__).with_name("deployed_job.py")
SECONDS_FOR_A_JOB = 300  # Prism waits for ever if a worker fails to start
# A worker's message follows "[SDK]", or in an older Prism a coloured "msg" and a colon.
WARNING_IN_PRISMS_LOG = re.compile(r"(?:\[SDK\]|msg\S* +:) this worker runs the slower")


def launch(events, output, *flags):
    """Gives the job's answers, and what its worker said of itself."""
    command = [sys.executable, JOB, events, output, *flags]
    subprocess.run(command, check=True, timeout=SECONDS_FOR_A_JOB)
    answers = {n: sorted((output / n).read_text().splitlines()) for n in ("rolling", "markets")}
    answers["daily"] = sorted(pq.read_table(output / "daily").to_pylist(), key=repr)
    return answers, ast.literal_eval((output / "worker").read_text())


@contextmanager
def booting_workers(folder, backend):
    """A pool such as `boot --worker_pool` starts, on a free port and with its files in `folder`."""
    python, boot, port = engines.new_worker(folder), folder / "boot", services.free_port()
    env = {
        "PATH": str(python.parent),
        "RUN_PYTHON_SDK_IN_DEFAULT_ENVIRONMENT": "1",  # or it makes one of its own, under /opt
        "BEAM_SKETCHES_BACKEND": backend,
    }
    before = subprocess.run(
        [python, "-c", "import beam_sketches"], cwd=folder, env=env, capture_output=True
    )
    assert b"No module named 'beam_sketches'" in before.stderr
    start = shlex.join([str(engines.BOOT), f"--semi_persist_dir={folder}"])
    boot.write_text(f'#!/bin/sh\nexec {start} "$@"\n')
    boot.chmod(0o755)
    pool = [python, "-m", "apache_beam.runners.worker.worker_pool_main", f"--service_port={port}"]
    with services.serving([*pool, f"--container_executable={boot}"], port, folder, env) as endpoint:
        yield ["--environment_type=EXTERNAL", f"--environment_config={endpoint}"]


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    return write_events(tmp_path_factory.mktemp("events") / "events.parquet", [1, 2, 3])


@pytest.fixture(scope="module")
def in_process(events):
    answers, _ = launch(events, events.parent / "out", f"--runner={IN_PROCESS}")
    assert answers["markets"] == [f"(Market(country={c!r}), 4)" for c in ("dk", "no", "se")]
    assert (len(answers["daily"]), len(answers["rolling"])) == (3 * 4, 3 * 6)  # Oslo is ahead
    return answers


@pytest.mark.parametrize("forced, backend, warnings", [("", "compiled", 0), ("numpy", "numpy", 1)])
def test_the_whole_job_on_a_booted_worker(forced, backend, warnings, events, in_process, tmp_path):
    (wheel,) = engines.DIST.glob("*.whl")
    with (
        services.prism(tmp_path) as prism,
        booting_workers(tmp_path / "worker", forced) as flags,
    ):
        flags += ["--runner=PortableRunner", f"--job_endpoint={prism}", f"--extra_package={wheel}"]
        answers, (used, source, compiler) = launch(events, tmp_path / "out", *flags)
    assert answers == in_process
    assert (used, compiler) == (backend, None)
    assert Path(source).is_relative_to(tmp_path / "worker")
    # The boot program may also pass on the worker's standard error, which has a copy.
    assert len(WARNING_IN_PRISMS_LOG.findall((tmp_path / "log").read_text())) == warnings
