import math
from pathlib import Path

import pyomo
import pytest
from pytest import approx

import drto
from drto.case.files import saved, shipped
from drto.errors import CaseError

HEAD = "from pyomo.environ import *\nfrom pyomo.dae import *\nimport math\n\ndef build():\n    m = ConcreteModel()\n"
LAG = """
m.t = ContinuousSet(bounds=(0, 2))
m.x, m.u = Var(m.t), Var(m.t, initialize=0)
m.dx = DerivativeVar(m.x)
m.x[0].fix(1)
"""
FIXED_MESH = {"solver": {"adapt": "none", "detect_structure": False, "elements": 20}}


@pytest.fixture
def load(tmp_path):
    def loaded(body, tables="[problem.controls]\nu = {}", changes=None):
        (tmp_path / "plant.py").write_text(
            HEAD + "".join(f"    {line}\n" for line in body.strip().split("\n")) + "    return m\n"
        )
        (tmp_path / "case.toml").write_text(f'[model]\npyomo = "plant.py:build"\n{tables}')
        return drto.load(tmp_path / "case.toml", changes)

    return loaded


def test_rules_may_use_the_time_and_an_integral(load, tmp_path, capfd):
    case = load(
        LAG
        + """
print("building")
m.k = Param(initialize=2, mutable=True)
m.push = Expression(m.t, rule=lambda m, t: m.k * cos(t) + Expr_if(t <= 0.5, 1, 0))
m.ode = Constraint(m.t, rule=lambda m, t: Constraint.Skip if t == 0 else m.dx[t] == m.push[t] + m.u[t])
m.cost = Integral(m.t, wrt=m.t, rule=lambda m, t: (m.u[t] - t) ** 2)
m.goal = Objective(expr=m.cost + m.x[2])
""",
        changes={"model": {"parameters": {"k": 3}}},
    )
    expected = 0.5 + (1 + 3 * math.sin(2) + 0.5 + 1)  # at u = t - 1/2
    assert drto.solve(case).objective == approx(expected, rel=1e-6)
    assert capfd.readouterr().out == ""
    (tmp_path / "saved.toml").write_text(saved(case))
    (tmp_path / "plant.py").unlink()
    assert drto.solve(drto.load(tmp_path / "saved.toml")).objective == approx(expected, rel=1e-6)


def test_a_free_final_time_by_a_scalar_variable(load):
    case = load("""
m.t = ContinuousSet(bounds=(1, 2))
m.length = Var(bounds=(0.1, 50), initialize=5)
m.time, m.x, m.v = Var(m.t), Var(m.t), Var(m.t)
m.u = Var(m.t, bounds=(-1, 1))
m.dtime, m.dx, m.dv = DerivativeVar(m.time), DerivativeVar(m.x), DerivativeVar(m.v)
m.clock = Constraint(m.t, rule=lambda m, t: m.time[t] == 0 if t == 1 else m.dtime[t] == m.length)
m.moving = Constraint(m.t, rule=lambda m, t: m.dx[t] == m.length * m.v[t])
m.pushing = Constraint(m.t, rule=lambda m, t: m.dv[t] == m.length * m.u[t])
m.ends = ConstraintList()
for each in (m.x[1] == 0, 2 * m.v[1] == 0, m.x[2] == 9):
    m.ends.add(each)
m.v[2].fix(0)
m.goal = Objective(expr=m.length)
""")
    solution = drto.solve(case)
    assert (solution.objective, solution.trajectories["time_"][-1]) == approx((6, 6), rel=1e-5)


def test_blocks_indices_and_limits_that_move(load):
    case = load("""
m.t = ContinuousSet(bounds=(0, 1))
m.u = Var(m.t, bounds=(0, 10))
m.side = Block(["east", "west"])
for number, b in enumerate(m.side.values(), 1):
    b.x = Var([1, 2], m.t, initialize=0)
    b.dx = DerivativeVar(b.x, wrt=m.t)
    b.x[:, 0].fix(0)
    b.ode = Constraint([1, 2], m.t, rule=lambda b, i, t: b.dx[i, t] == i * m.u[t] - (b.index() == "west"))
m.cap = Constraint(m.t, rule=lambda m, t: m.side["east"].x[2, t] <= 1 + 2 * t)
m.goal = Objective(expr=m.side["west"].x[1, 1], sense=maximize)
""")
    solution = drto.solve(case)
    assert solution.objective == approx(0.5, abs=1e-6)
    assert solution.trajectories["side_east.x[2]"][-1] == approx(3, abs=1e-6)


def test_an_algebraic_model_is_a_steady_problem(load):
    case = load("""
m.u = Var([0, 1], bounds=(-5, 5))
m.z, m.given = Var(), Var(initialize=2)
m.given.fix()
m.most = Param(initialize=1, mutable=True)
m.distance = Expression(expr=(m.u[0] - m.given) ** 2 + (-m.u[1] + 2) ** 2)
m.total = Constraint(expr=m.z == m.u[0] - (-m.u[1]) / 1)
m.cap = Constraint(expr=(-3, m.z, 2 * m.most))
m.goal = Objective(expr=m.distance)
""")
    assert drto.solve(case).objective == approx(2, abs=1e-6)
    assert drto.solve(case.merged({"model": {"parameters": {"most": 1.5}}})).objective == approx(
        0.5, abs=1e-6
    )


ODE = "m.ode = Constraint(m.t, rule=lambda m, t: m.dx[t] == {})\n"


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (ODE.format("(m.u[t] if t < 0.1 else 0)"), "'ode' .* use Expr_if"),
        (ODE.format("math.sin(t) + m.u[t]"), "'ode' .* through Python"),
        (ODE.format("m.u[t] - m.x[0]"), "'ode' .* other times"),
        (ODE.format("floor(m.u[t])"), "'ode' .* 'floor'"),
        (ODE.format("m.u[t]") + "m.u.domain = Binary", "'u' .* not continuous"),
        (ODE.format("m.u[t]") + "m.z = ContinuousSet(bounds=(0, 1))", "'z' .* only one ContinuousSet"),
        (
            ODE.format("m.u[t]") + "TransformationFactory('dae.collocation').apply_to(m, nfe=2)",
            "already discretised",
        ),
        (ODE.format("m.u[t]") + "m.round = Constraint(expr=m.x[0] == m.x[2])", "'round' .* several times"),
        (ODE.format("m.u[t]") + "m.x[0].unfix()\nm.goal = Objective(expr=m.x[2])", r"'x\[0\]' .* not fixed"),
        (
            "m.p = Param(m.t, initialize={0: 1, 2: 5}, default=1)\n" + ODE.format("m.p[t] * m.u[t]"),
            "changes with time",
        ),
        ("m.w = Var(m.t)\n" + ODE.format("m.u[t] + m.w[t]"), "1 more variable.* out of w"),
        ("1 / 0", r"plant.py, line 11, raised ZeroDivisionError"),
    ],
)
def test_what_cannot_be_taken_is_refused_by_name(load, more, cause):
    with pytest.raises(CaseError, match=f"case.toml, line 2: model.pyomo: .*{cause}"):
        load(LAG + more)


def test_a_rule_may_say_more_at_the_last_point(load):
    limit = "m.cap = Constraint(m.t, rule=lambda m, t: m.x[t] <= (2 if t == 2 else 5))\n"
    goal = "m.u.setub(9)\nm.u.setlb(-9)\nm.goal = Objective(expr=-m.x[2])"
    assert drto.solve(
        load(LAG + ODE.format("m.u[t]") + limit + goal, changes=FIXED_MESH)
    ).objective == approx(-2)


def test_the_batch_reactor_gives_what_its_case_file_does(load):
    body = """
m.t = ContinuousSet(bounds=(0, 1))
m.x, m.z = Var([1, 2], m.t), Var([1, 2, 3], m.t)
m.T = Var(m.t, bounds=(298, 398), initialize=340)
m.dx = DerivativeVar(m.x, wrt=m.t)
m.x[1, 0].fix(1)
m.x[2, 0].fix(0)
m.balance = Constraint([1, 2], m.t, rule=lambda m, i, t: m.dx[i, t] == (m.z[1, t] if i == 2 else 0) - m.z[i, t])
m.first = Constraint(m.t, rule=lambda m, t: m.z[1, t] * exp(2500 / m.T[t]) / 4000 == m.x[1, t] ** 2)
m.second = Constraint(m.t, rule=lambda m, t: m.z[2, t] * exp(5000 / m.T[t]) / 620000 == m.x[2, t])
m.total = Constraint(m.t, rule=lambda m, t: m.x[1, t] + m.x[2, t] + m.z[3, t] == 1)
m.goal = Objective(expr=m.x[2, 1], sense=maximize)
"""
    imported = drto.solve(load(body, "[problem.controls]\nT = {}", FIXED_MESH))
    typed = drto.solve(drto.load(shipped("models/benchmarks/batch_dae.toml"), FIXED_MESH))
    assert imported.objective == approx(typed.objective, abs=1e-8)
    assert imported.objective == approx(0.6108029, rel=1e-3)


def test_an_example_of_pyomos_own_imports_unchanged(tmp_path):
    example = Path(pyomo.__file__).parent / "contrib/sensitivity_toolbox/examples/feedbackController.py"
    (tmp_path / "case.toml").write_text(f"model.pyomo = '{example}:create_model'\nproblem.controls.u = {{}}")
    # A linear-quadratic problem whose bounds are not reached.
    expected = 0.25 * (5 * math.exp(-3)) ** 2 / (1 + (1 - math.exp(-6)) / 0.4)
    assert drto.solve(drto.load(tmp_path / "case.toml")).objective == approx(expected, rel=1e-5)
