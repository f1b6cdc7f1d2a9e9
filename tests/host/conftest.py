import shutil

import pytest

from tests.host.programs import Installation


@pytest.fixture
def fresh(tmp_path):
    return Installation(tmp_path)


@pytest.fixture
def used(fresh, first_cache):
    """An installation whose kernel is cached."""
    shutil.copytree(first_cache, fresh.runtime / "__pycache__")
    return fresh


@pytest.fixture(scope="session")
def first_cache(tmp_path_factory):
    installation = Installation(tmp_path_factory.mktemp("first"))
    assert installation.run() == "2.0 compiled"
    assert installation.run() == "2.0 loaded"
    return installation.runtime / "__pycache__"
