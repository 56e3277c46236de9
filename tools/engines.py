"""Builds Prism and a clean worker in a cache outside the checkout: `python -m tools.engines`."""

import os
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

BEAM = version("apache-beam")
FLINK = os.environ.get("FLINK_VERSION", "2.2")
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "beam-sketches" / BEAM
FLINK_JAR = CACHE / f"beam-runners-flink-{FLINK}-job-server-{BEAM}.jar"
PRISM = CACHE / "prism"
WORKER_PYTHON = (
    CACHE / f"worker-{sys.version_info.major}.{sys.version_info.minor}" / "bin" / "python"
)
ROOT = Path(__file__).parents[1]


def call(*command, **options):
    subprocess.run(list(map(str, command)), check=True, cwd=CACHE, **options)


def fetch_prism():
    package = f"github.com/apache/beam/sdks/v2/go/cmd/prism@v{BEAM}"
    call("go", "install", package, env={**os.environ, "GOBIN": str(CACHE)})


def install_worker():
    """A virtual environment with only a wheel built from this checkout, and what it requires."""
    if not WORKER_PYTHON.exists():
        call(sys.executable, "-m", "venv", WORKER_PYTHON.parents[1])
    pip = [WORKER_PYTHON, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder) / "source"
        built = shutil.ignore_patterns(".*", "build", "*.so", "*.egg-info", "__pycache__")
        shutil.copytree(ROOT, source, ignore=built)
        call(*pip, "wheel", "--no-deps", "--wheel-dir", folder, source)
        (wheel,) = Path(folder).glob("*.whl")
        call(*pip, "install", "--force-reinstall", "--no-deps", wheel)
        call(*pip, "install", "--no-compile", wheel, f"apache-beam=={BEAM}")


if __name__ == "__main__":
    CACHE.mkdir(parents=True, exist_ok=True)
    if not PRISM.exists():
        fetch_prism()
    install_worker()
