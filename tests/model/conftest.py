import pytest

from drto.case.case import Case
from drto.model.compile import model_of
from drto.model.integrate import integrate


@pytest.fixture
def case_of():
    return lambda equations, problem=None, **tables: Case.from_document(
        {"model": {"equations": equations, **tables}, "problem": problem or {}}
    )


@pytest.fixture
def build(case_of):
    return lambda equations, **tables: model_of(case_of(equations, **tables))


@pytest.fixture
def final():
    """Each quantity after integrating for a while."""
    return lambda model, duration: integrate(model, [0, duration]).trajectory().final()
