import itertools

import pytest

from drto.store.store import Store
from tests.postgresql import postgresql  # noqa: F401


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.system)])
def new_location(request, tmp_path):
    """Makes empty databases. Every test that uses it runs on both kinds."""
    if request.param == "postgresql":
        return request.getfixturevalue("postgresql").new_database
    numbers = itertools.count()
    return lambda: str(tmp_path / f"log {next(numbers)}%.db")


@pytest.fixture
def location(new_location):
    return new_location()


@pytest.fixture
def store(location):
    with Store(location) as opened:
        yield opened
