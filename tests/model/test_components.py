import math

import pytest
from pytest import approx

import drto
from drto.errors import CaseError
from drto.model.compile import model_of

LAG = '[model]\nequations = "tau * der(y) = u - y"\nvariables.y = 0\ninputs.u = 0\nparameters.tau = 1\n'


@pytest.fixture
def flowsheet(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "lag.toml").write_text(LAG)

    def load(text, changes=None):
        (tmp_path / "case.toml").write_text(f"[model]\n{text}")
        return model_of(drto.load(tmp_path / "case.toml", changes))

    return load


@pytest.mark.parametrize(
    "link",
    [
        'equations = "b.u = a.y"',
        'equations = "a.y = b.u"',
        'equations = "0 = a.y - b.u"',
        'equations = "b.u := a.y"',
        'connections."b.u" = "a.y"',
    ],
)
def test_an_equation_connects_an_input_and_the_others_stay_inputs(flowsheet, final, link):
    parts = 'components.a = { file = "parts/lag.toml", inputs.u = 1 }\ncomponents.b.file = "parts/lag.toml"'
    model = flowsheet(f"{link}\n{parts}")
    assert model.inputs.names == ("a.u",)
    assert final(model, 1)["b.y"] == approx(1 - 2 / math.e)


def test_an_equation_that_only_reads_an_input_leaves_it_one(flowsheet):
    model = flowsheet(
        'equations = "a.u = der(total)"\nvariables.total = 0\ncomponents.a.file = "parts/lag.toml"'
    )
    assert model.inputs.names == ("a.u",)


def test_components_nest_and_take_the_outermost_value(flowsheet, tmp_path):
    pair = '[model]\nequations = "b.u = a.y"\nparameters.slow = 2\n'
    pair += 'components.a = { file = "lag.toml", parameters.tau = "2 * slow" }\n'
    pair += 'components.b = { file = "lag.toml", parameters.tau = 7 }'
    (tmp_path / "parts" / "pair.toml").write_text(pair)
    text = 'components.pair = { file = "parts/pair.toml", parameters.slow = 5 }\ninputs."pair.a.u" = 30'
    model = flowsheet(text, {"model": {"parameters": {"pair.b.tau": 9}}})
    assert model.values()["pair.b.tau"] == 9
    assert model.evaluate(model.derivatives) == approx([3, 0])


def test_an_error_in_a_component_names_its_own_file_and_line(flowsheet, tmp_path):
    (tmp_path / "parts" / "bad.toml").write_text("\n\n" + LAG.replace("u - y", "u - yy"))
    with pytest.raises(CaseError, match=r"bad.toml, line 4: .*unknown name 'yy'"):
        flowsheet('components.a.file = "parts/bad.toml"')


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('components.a = { file = "parts/lag.toml", parameters.tua = 1 }', "line 2: .*did you mean 'a.tau'"),
        ('components.a = { file = "parts/lag.toml", parameters.u = 1 }', "one of the component's inputs"),
        ('components.a.file = "case.toml"', "cycle: case.toml -> case.toml"),
        ('components.a.file = "absent.toml"', "line 2: .*cannot read"),
        ("components.a.parameters.tau = 1", "'file' is missing"),
        ('components.a.model = { time_unit = "h", equations = "y := 1" }', "its time unit is h"),
        ('components.a.file = "parts/lag.toml"\nequations = "a.u = 1\\na.u = 2"', "too many equations"),
    ],
)
def test_a_mistake_with_a_component_is_named(flowsheet, text, cause):
    with pytest.raises(CaseError, match=cause):
        flowsheet(text)


def test_the_librarys_controller_holds_a_tank_at_its_setpoint(flowsheet, final):
    model = flowsheet(
        'components.tank = { file = "tank.toml", inputs.feed_concentration = 3 }\n'
        'components.lc = { file = "pi_controller.toml", inputs.setpoint = 4, '
        "parameters = { gain = -1, lowest = 0, highest = 1 } }\n"
        'equations = "tank.valve = lc.output\\nlc.measured = tank.level"'
    )
    end = final(model, 200)
    assert (end["tank.level"], end["tank.valve"], end["tank.concentration"]) == approx((4, 0.5, 3), rel=1e-6)


def test_the_librarys_exchanger_nears_the_counter_current_formula(flowsheet):
    model = flowsheet(
        'start = "steady"\nparameters.n = 200\ncomponents.e = { file = "exchanger.toml", parameters.cells = "n" }'
    )
    # With equal streams the effectiveness is NTU / (1 + NTU), and NTU is 1.
    assert model.evaluate(model.symbol("e.duty")) == approx([4 * 50 * 0.5], rel=0.003)


def test_the_librarys_column_closes_its_balance(flowsheet):
    model = flowsheet('start = "steady"\ncomponents.c.file = "column.toml"')
    top, light = (
        model.evaluate(model.expression(each))[0]
        for each in ("c.top", "c.distillate * c.top + c.bottoms * c.bottom")
    )
    assert light == approx(0.2) and top > 0.9


def test_the_librarys_reactor_starts_at_rest(flowsheet, final):
    assert final(flowsheet('components.r.file = "cstr.toml"'), 20)["r.temperature"] == approx(
        324.4754, abs=1e-3
    )
