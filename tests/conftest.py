import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from tests import routes

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(autouse=True)
def _forced_routes_run():
    yield
    assert not routes.idle_routes()


@pytest.fixture
def as_if_large():
    with routes.forced("as if large"):
        yield


@pytest.fixture(params=["small", "as if large"])
def at_either_size(request):
    if request.param != "small":
        request.getfixturevalue("as_if_large")


@pytest.fixture(scope="session")
def real_data():
    """Loads an array of the public data sets; see docs/media.md."""
    folder = os.environ.get("VANKAMG_DATA")
    if not folder:
        pytest.skip("VANKAMG_DATA does not name a folder with the real data sets")
    return lambda file, name: np.load(Path(folder, f"{file}.npz"))[name]
