import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from drto.case.case import Case
from drto.errors import CaseError
from drto.model.compile import model_of


def value(model, text):
    return model.evaluate(model.expression(text))[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2 ** -1", 0.5),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("E * I + N + S + gamma + lambda", 20),
        ("if x < 1 then 1 elseif x < 3 and not x == 2.5 then 2 else 3", 2),
        ("min(x, 1, 5) + max(table) + abs(-x)", 43),
        ("sum(table[i] * i for i in 1:3)", 170),
        ("sum(i for i in 5:-2:1) + sum(i for i in 1:0)", 9),
        ("atan2(1, 1) * 4 / pi + log10(100)", 3),
        ("x² \u2212 2·x", 0),
        ("interpolate(x, [1, 3, 4], table)", 15),
        ("interpolate(x + 9, [1, 3, 4], table) + interpolate(-x, [1, 3, 4], table)", 50),
        ("interpolate(x, [4, 3, 1], table)", 30),
        ("der(x) + der(x^2)", -10),
    ],
)
def test_an_expression_has_its_textbook_value(build, text, expected):
    names = {"E": 1, "I": 2, "N": 3, "S": 4, "gamma": 5, "lambda": 6, "table": [10, 20, 40]}
    assert value(build("der(x) = -x", variables={"x": 2}, parameters=names), text) == approx(expected)


def test_equations_stand_in_any_arrangement(build, final):
    equations = "der(V * c) + q * c = 0\nq = 2\n-der(V) = q - 3\nexp(der(w)) = 2"
    end = final(build(equations, variables={"V": 1, "c": 1, "q": {}, "w": 0}), 1)
    assert (end["V"], end["c"], end["w"]) == approx((2, 1 / 8, math.log(2)), rel=1e-6)


def test_a_definition_may_hold_a_derivative(build):
    model = build("der(x) = -3 * x\nspeed := der(x)", variables={"x": 2})
    assert value(model, "speed + 1") == -5


def test_an_entry_overrides_its_array(build):
    model = build(
        "for i in 1:n loop\n der(x[i]) = u[i]\nend for",
        variables={"x": {"size": "n", "start": 1, "lower": 0}, "x[2]": 5},
        inputs={"u": {"size": "n", "value": 7}, "u[3]": 8},
        parameters={"n": 3},
    )
    assert model.states.values.tolist() == [1, 5, 1]
    assert model.states.lower.tolist() == [0, 0, 0]
    assert model.inputs.values.tolist() == [7, 7, 8]
    assert model.structural == {"n"}


def test_a_condition_on_a_parameter_stays_live_inside_a_loop(build):
    model = build("for i in 1:2 loop\n y[i] := if k > 1 then i else 0\nend for", parameters={"k": 0})
    assert value(model.with_values({"k": 2}), "y[2]") == 2


def test_long_sums_and_long_chains_of_definitions_are_read(build):
    chain = "for i in 1:1999 loop\n y[i] := y[i+1] + 1\nend for\ny[2000] := k\n"
    model = build(chain + "z := " + " + ".join(["k"] * 3000), parameters={"k": 1})
    assert (value(model, "y[1]"), value(model, "z")) == (2000, 3000)


@pytest.mark.parametrize(
    ("equations", "tables", "cause"),
    [
        ("y := " + "(" * 5000 + "1" + ")" * 5000, {}, "brackets may nest"),
        ("y := " + "-" * 5000 + "1", {}, "nested too deeply"),
        ("y := sum(i for i in 1:1e12)", {}, "a range may have"),
        ("y := sum(sum(i for i in 1:1e5) for j in 1:1e5)", {}, "nested ranges"),
        ("for i in 1:2 loop\n" * 500, {}, "loops may nest"),
        ("y := 1", {"variables": {"x": {"size": 10**9}}}, "a size must be"),
        ("y := 1", {"variables": {f"x{k}": {"size": 10**5} for k in range(99)}}, "numbers at most"),
        ("for i in 1:50 loop\n y[i] := y[if i < 50 then i + 1 else 1]\nend for", {}, "in a cycle"),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 20 else "",
)
def test_input_past_a_limit_is_refused(build, equations, tables, cause):
    with pytest.raises(CaseError, match=cause):
        build(equations, **tables)


_TREES = st.recursive(
    st.sampled_from([("x", 0.7), ("k", 1.3), ("2", 2.0)]),
    lambda inner: st.one_of(
        st.builds(lambda a, b: (f"{a[0]} + {b[0]}", a[1] + b[1]), inner, inner),
        st.builds(lambda a, b: (f"{a[0]} - ({b[0]})", a[1] - b[1]), inner, inner),
        st.builds(lambda a, b: (f"({a[0]}) * ({b[0]})", a[1] * b[1]), inner, inner),
        st.builds(lambda a: (f"-sin({a[0]})^2", -(math.sin(a[1]) ** 2)), inner),
        st.builds(lambda a, b: (f"max({a[0]}, {b[0]})", max(a[1], b[1])), inner, inner),
    ),
    max_leaves=12,
)


@given(_TREES)
def test_random_expressions_agree_with_python(tree):
    table = {"equations": f"y := {tree[0]}", "inputs": {"x": 0.7}, "parameters": {"k": 1.3}}
    assert value(model_of(Case.from_document({"model": table})), "y") == approx(tree[1], abs=1e-9)


_ATOMS = ["x", "z", "u", "k", "t", "a", "a[1]", "a[k]", "d", "time", "0", "1", "2.5", "1e400", "[1, 2]", "pi"]
_FORMS = [
    *("{} + {}", "{} * {}", "{} / {}", "({})^({})", "der({}) - {}", "sqrt({}) + log({})", "a[{}] + {}"),
    *("delay({}, {})", "interpolate({}, {}, a)", "sum({} for i in 1:{})", "max({} for i in {}:2)"),
    *("(if {} < 1 then {} else 0)", "min({}, {})", "({} > {})", "final({}, {})", "delay(x, {}, {})"),
]
_EXPRESSIONS = st.recursive(
    st.sampled_from(_ATOMS),
    lambda inner: st.builds(str.format, st.sampled_from(_FORMS), inner, inner),
    max_leaves=4,
)
_MODELS = st.builds("der(x) = {}\n{} = {}\nd := {}".format, *[_EXPRESSIONS] * 4)
_NOISE = st.lists(
    st.sampled_from([*_ATOMS, *"=()[]+-*:,;#\n'", ":=", "for", "end", "if", "in", "loop", "der"])
)


@settings(max_examples=150)
@given(st.one_of(_MODELS, _MODELS, _NOISE.map(" ".join), st.text(max_size=20)))
def test_any_text_gives_a_model_or_a_clear_error(equations):
    tables = {"variables": {"x": 1, "z": {}}, "inputs": {"u": 1}, "parameters": {"k": 2, "a": [1, 3]}}
    try:
        model = model_of(Case.from_document({"model": {"equations": equations, **tables}}))
    except CaseError as error:
        assert error.key[0] == "model"
    else:
        assert np.isfinite(model.evaluate(model.derivatives)).all()
        assert model.evaluate(model.residuals) == approx(0, abs=1e-5)
