from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import beam_sketches as bs
from beam_sketches import kernels
from beam_sketches.sketches import randomness

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(autouse=True)
def _seeded():
    randomness.reseed(0)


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
