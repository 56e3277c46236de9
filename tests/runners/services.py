"""Servers that a test starts, and stops by their own process group."""

import os
import signal
import socket
import subprocess
import time
from contextlib import contextmanager, suppress

import pytest

from tools import engines

FLINK_CONFIG = """
env.java.opts.all: ""
jobmanager.bind-host: 127.0.0.1
jobmanager.rpc.address: localhost
rest.address: localhost
rest.bind-address: 127.0.0.1
rest.bind-port: 0
taskmanager.bind-host: 127.0.0.1
taskmanager.host: localhost
taskmanager.memory.managed.size: 2g
taskmanager.memory.network.min: 512m
taskmanager.memory.network.max: 512m
"""
_OPENS = [f"--add-opens=java.base/java.{name}=ALL-UNNAMED" for name in ("lang", "nio", "util")]


def free_port():
    with socket.socket() as handle:
        handle.bind(("127.0.0.1", 0))
        return handle.getsockname()[1]


@contextmanager
def serving(command, port, folder, env=None):
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(
            list(map(str, command)),
            stdout=log,
            stderr=log,
            cwd=folder,
            env=env,
            start_new_session=True,
        )
    try:
        deadline = time.monotonic() + 120
        while True:
            with suppress(OSError), socket.create_connection(("localhost", port), 1):
                break
            assert process.poll() is None and time.monotonic() < deadline, (
                folder / "log"
            ).read_text()
            time.sleep(0.2)
        yield f"localhost:{port}"
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def require_flink():
    if not engines.FLINK_JAR.exists():
        pytest.fail(f"put Flink's job server at {engines.FLINK_JAR}", pytrace=False)


def flink(folder):
    """One job server for all the tests. It runs each job on a Flink cluster inside itself."""
    require_flink()
    for name in "flink-conf.yaml", "config.yaml":
        (folder / name).write_text(FLINK_CONFIG)
    port = free_port()
    java = [
        "java",
        "-XX:TieredStopAtLevel=1",
        "-XX:+UseSerialGC",
        *_OPENS,
        "-jar",
        engines.FLINK_JAR,
    ]
    places = [
        f"--flink-conf-dir={folder}",
        f"--artifacts-dir={folder}/artifacts",
        "--flink-master=[local]",
    ]
    ports = [
        "--job-host=localhost",
        f"--job-port={port}",
        "--artifact-port=0",
        "--expansion-port=0",
    ]
    return serving([*java, *places, *ports], port, folder)


def prism(folder):
    port = free_port()
    return serving([engines.PRISM, f"--job_port={port}", "--serve_http=false"], port, folder)


def worker_pool(folder, backend):
    """SDK workers as processes that have neither this checkout nor this environment."""
    port = free_port()
    command = [
        engines.WORKER_PYTHON,
        "-m",
        "apache_beam.runners.worker.worker_pool_main",
        f"--service_port={port}",
    ]
    env = {"PATH": f"{engines.WORKER_PYTHON.parent}:{os.defpath}", "BEAM_SKETCHES_BACKEND": backend}
    return serving(command, port, folder, env)
