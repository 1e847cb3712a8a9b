import casadi as ca
import numpy as np
import pytest
from scipy.special import gammainc

from drto.model import integrate as integration

COUNT = 150


def cascade(build, size):
    """Equal tanks, whose outflows are algebraic. Every other such equation is multiplied by `size`."""
    return build(
        f"""
        der(level[1]) = 1 - flow[1]
        for i in 2:{COUNT} loop
          der(level[i]) = level[i-1] - flow[i]
        end for
        for i in 1:2:{COUNT} loop
          flow[i] = level[i]
          {size} * flow[i+1] = {size} * level[i+1]
        end for
        """,
        variables={"level": {"size": COUNT, "start": 0}, "flow": {"size": COUNT, "start": 0}},
    )


@pytest.mark.parametrize("size", [1, 1e-14, 1e12])
def test_a_long_cascade_fills_as_erlangs_distribution_whatever_the_equations_sizes(build, size):
    levels = integration.integrate(cascade(build, size), [0, 30, 60]).states[-1]
    assert levels == pytest.approx(gammainc(np.arange(1, COUNT + 1), 60), abs=1e-7)


def test_the_unknowns_are_reordered_only_where_their_order_would_fill_the_factors(build, monkeypatch):
    chosen, choose = [], integration._linear_solver
    monkeypatch.setattr(
        integration, "_linear_solver", lambda system: chosen.append(choose(system)) or chosen[-1]
    )
    chain = build(
        f"der(x[1]) = 2 - x[1]\nfor i in 2:{COUNT} loop\nder(x[i]) = x[i-1] - x[i]\nend for",
        variables={"x": {"size": COUNT, "start": 0}},
    )
    for model in (chain, cascade(build, 2)):
        integration.integrate(model, [0, 1])
    summed = cascade(build, 3)
    integration.integrate(summed, [0, 1], integrands=ca.sumsqr(summed.states.symbols))
    assert chosen == ["csparse", "qr", "csparse"]
