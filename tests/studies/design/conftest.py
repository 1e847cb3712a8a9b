import pytest

from drto.case.files import load_case, shipped
from drto.studies.design.study import design


@pytest.fixture(scope="session")
def case():
    """A shipped case, with other keys in `[design]` and in other `tables`."""

    def load(name, tables=None, **keys):
        return load_case(shipped(f"models/design/{name}.toml"), {"design": keys}, tables or {})

    return load


@pytest.fixture(scope="session")
def study(case):
    return lambda name, tables=None, **keys: design(case(name, tables, **keys), workers=1)
