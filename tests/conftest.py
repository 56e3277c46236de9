import gc
import json
import sys
from typing import NamedTuple

import pytest
from apache_beam.runners.worker import statecache
from hypothesis import HealthCheck, settings

import beam_sketches as bs
from beam_sketches import kernels
from beam_sketches.beam_support import warning
from beam_sketches.cli.main import main
from beam_sketches.sketches import randomness
from tests.running import DATA

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)  # before `-m` chooses
def pytest_collection_modifyitems(items):
    """Of a lengthy test with several cases, the first stays in `make test`."""
    begun = set()
    for item in (each for each in items if each.get_closest_marker("lengthy")):
        if item.function in begun or not hasattr(item, "callspec"):
            item.add_marker(pytest.mark.slow)
        begun.add(item.function)


def pytest_collection_finish():
    """Beam's cache of side inputs, and Python's collector, would each walk through every module
    that the tests have loaded, again and again. That took a fifth of the time."""
    statecache.get_deep_size = lambda *objects: sum(map(sys.getsizeof, objects))
    gc.freeze()


@pytest.fixture(autouse=True)
def _seeded():
    randomness.reseed(0)
    warning._last_said.clear()


@pytest.fixture(params=["compiled", "numpy"])
def backend(request):
    before = bs.backend()
    kernels.select(request.param)
    yield request.param
    kernels.select(before)


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip("the public test data is not beside the checkout, in ../shared/data")
    return DATA


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def complaint(self):
        assert self.status != 0 and self.out == "" and self.err.count("\n") == 1, self
        return self.err


@pytest.fixture
def cli(capsys):
    def call(*arguments):
        status = main(list(map(str, arguments)))
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture
def write(tmp_path):
    def call(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return call
