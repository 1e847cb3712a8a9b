import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from drto.case.units import conversion, parse_unit
from drto.errors import CaseError


@pytest.mark.parametrize(
    ("value", "source", "expected", "target"),
    [
        (2, "barg", 301.325, "kPa"),
        (0, "psig", 14.69595, "psia"),
        (1, "kg/cm2 g", 0.980665, "bar(g)"),
        (212, "°F", 100, "degC"),
        (25, "C", 298.15, "K"),
        (22.414, "Nm^3/h", 1, "kmol/h"),
        (1, "bbl", 158.9873, "L"),
        (36, "m³/h", 10, "l/s"),
        (1, "m3.s-1", 15850.32, "gpm"),
        (3.6, "ton/h", 1, "kg/s"),
        (4.2, "kJ/kg degC", 4200, "J/(kg.K)"),
        (1, "MMBtu/hr", 293.0711, "kW"),
        (12, "wt %", 0.12, "-"),
        (50, "ppm", 0.005, "%"),
        (500, "$/t", 0.5, "USD/kg"),
        (60, "rpm", 1, "1/s"),
    ],
)
def test_plant_spellings_convert(value, source, expected, target):
    convert = conversion(source, target)
    assert convert(value) == approx(expected, rel=1e-5)
    assert convert.back(convert(value)) == approx(value, abs=1e-9)


def test_nothing_is_converted_without_two_different_units():
    assert conversion(None, "kg")(3) == conversion("widgets", "widgets")(3) == 3


@pytest.mark.parametrize(
    ("source", "cause"), [("m3/h", "cannot be converted"), ("kgg/h", "'kgg' is not a known unit")]
)
def test_a_wrong_unit_is_refused(source, cause):
    with pytest.raises(CaseError, match=cause):
        conversion(source, "kg/h")


_PIECES = st.sampled_from(
    ["m", "kdegC", "dB", "degC", "barg", "nan", "0", "99", "^", "-", "(", ")", "/", "*", " ", "."]
)


@settings(max_examples=200)
@given(st.one_of(st.text(max_size=8), st.lists(_PIECES, max_size=8).map("".join)))
def test_any_text_is_a_unit_or_a_clear_error(text):
    try:
        assert parse_unit(text).scale > 0
    except CaseError as error:
        assert "is not understood" in str(error)
