import warnings

import pytest


@pytest.fixture(autouse=True)
def _allow_coarse_throats():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The flow's throats")
        yield
