import pytest
from pytest import approx

from drto.case.units import conversion
from drto.model.dimensions import UnitReader
from drto.model.reading import Reading

UNITS = {
    "F": "m3/h",
    "G": "m3/s",
    "W": "kg/h",
    "rho": "kg/m3",
    "area": "m2",
    "h": "m",
    "tau": "min",
    "C": "degC",
    "C2": "degC",
    "K": "K",
    "UA": "kW/K",
    "Q": "kW",
    "theta": "K",
    "free": None,
}
INPUTS = {name: {"value": 1, "unit": unit} for name, unit in UNITS.items()}
INPUTS["wall"] = {"value": 300, "unit": "K"}


def clashes(case_of, equation):
    table = case_of(equation, time_unit="h", inputs=INPUTS, variables={"V": {"unit": "m3"}}).model
    return [each.cause for each in UnitReader(Reading(table, ("model",))).clashes()]


@pytest.mark.parametrize(
    "equation",
    [
        "der(V) = F - W / rho",
        "der(V) = 3600 * G + free * W + 1",
        "Q = UA * (C - C2)",
        "K = C + 273.15",
        "y := exp(-theta / (C + 273.15)) * log(h)",
        "h = sqrt(area) + V / h^2",
        "C = C2 + Q / UA",
        "UA = Q / C",
        "C = C2 - K",
        "y := if C > C2 then F else W / rho",
    ],
)
def test_sound_equations_pass(case_of, equation):
    assert clashes(case_of, equation) == []


@pytest.mark.parametrize(
    ("equation", "cause"),
    [
        ("der(V) = F - W", "differ in dimension: m3/h and kg/h"),
        ("der(V) = G", "differ in scale, by a factor of 3600"),
        ("y := F + free + G", "differ in scale"),
        ("C = K", "different zeros"),
        ("Q = UA * (K - C)", "different zeros"),
        ("y := exp(-theta / C)", "whose zero is not absolute"),
        ("y := exp(-1e4 / (8.3 * C))", "whose zero is not absolute"),
        ("Q = UA * (C - wall)", "different zeros"),
        ("y := exp(K)", "the argument of exp"),
        ("y := max(F, W)", "differ in dimension"),
        ("y := delay(F, tau)", "the dead time and the model's time differ in scale"),
        ("y := 1 + F\nfor i in 1:3 loop\n z[i] := y + h\nend for", "differ in dimension"),
    ],
)
def test_a_clash_is_reported_once(case_of, equation, cause):
    (found,) = clashes(case_of, equation)
    assert cause in found


def test_the_unit_of_an_expression_follows_from_its_names(build):
    model = build("total := W + rho * F", inputs=INPUTS)
    assert conversion("t/h", model.unit_of("total"))(1) == approx(1000)
    assert conversion("m/s", model.unit_of("F / area"))(1) == approx(3600)
    assert conversion("K", model.unit_of("C - C2"))(5) == approx(5)
    assert model.unit_of("C + 273.15") is None and model.unit_of("2 * F") is None
