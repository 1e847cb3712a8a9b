import codecs
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drto.case.case import Case
from drto.case.files import load_case, saved, shipped
from drto.case.merge import merge, nested, parse_changes
from drto.case.remote import refuse_local_keys
from drto.errors import CaseError
from drto.studies.check import check

BASE = '''# Tank at 20 °C
[model]
time_unit = "min"
equations = """
der(h) = F - h
"""
variables.h = 1
inputs.F = { value = 1, unit = "m3/h" }

[problem]
minimize = "final(h)"
controls.F = { lower = 0, upper = 2 }

[[problem.stages]]
name = "fill"
duration = "30 s"

[[problem.stages]]
name = "hold"
duration = 2
'''


@pytest.fixture
def write(tmp_path):
    def written(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return written


def test_changes_merge_as_documented(write):
    write("models/base.toml", BASE)
    path = write("case.toml", 'extends = "models\\\\base.toml"\nproblem.maximize = "final(h)"')
    sets = ["model.inputs.F=2", "problem.stages.hold.duration=1 h", 'problem.constraints."a=b".of=h']
    case = load_case(path, *parse_changes(sets, ["problem.controls.F.upper"]))
    assert (case.model.inputs["F"].value, case.model.inputs["F"].unit) == (2, "m3/h")
    assert [(each.name, each.duration) for each in case.problem.stages] == [("fill", 0.5), ("hold", 60)]
    assert (case.problem.minimize, case.problem.controls["F"].upper) == (None, None)
    assert case.problem.constraints["a=b"].of == "h"


def test_another_model_file_replaces_the_one_before(write):
    write("one.toml", "model.variables.a = 1")
    write("two.toml", "model.variables.b = 1")
    write("base.toml", BASE + 'model = "one.toml"\n[simulator]\nmodel = "one.toml"')
    path = write(
        "case.toml",
        'extends = "base.toml"\nsimulator.model = "two.toml"\n[[problem.stages]]\nname = "hold"\nmodel = "two.toml"',
    )
    case = load_case(path)
    assert list(case.simulator.model.variables) == list(case.problem.stages[1].model.variables) == ["b"]


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("cp1252"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.replace(" = ", "\xa0= ").encode() + b"# 20 \xb0C",
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    ],
)
def test_a_file_saved_by_windows_reads_like_a_clean_one(tmp_path, encode):
    (tmp_path / "case.toml").write_bytes(encode(BASE))
    assert load_case(tmp_path / "case.toml").document == merge({}, tomllib.loads(BASE))


def test_times_on_the_walls_clock_are_in_seconds_whatever_the_models_unit(write):
    changes = {
        "loop": {"timeout": "2 min", "lease": 8},
        "plant": {
            "endpoint": "opc.tcp://127.0.0.1:4840",
            "security": "none",
            "timeout": "500 ms",
            "stale_after": "1 min",
        },
    }
    case = load_case(write("case.toml", BASE), changes)
    assert (case.loop.timeout, case.loop.lease, case.plant.timeout, case.plant.stale_after) == (
        120,
        8,
        0.5,
        60,
    )
    with pytest.raises(CaseError, match=r"loop\.lease"):
        case.merged({"loop": {"lease": "2 h"}})


def test_a_saved_case_needs_no_other_file(write):
    case = load_case(shipped("models/benchmarks/two_reactors.toml"))
    assert load_case(write("saved.toml", saved(case))).document == case.document


def test_an_error_names_the_file_that_holds_the_key(write):
    write("base.toml", BASE.replace("F - h", "F - hh"))
    case = load_case(write("case.toml", 'extends = "base.toml"\nmodel.variables.h = 2'))
    (finding,) = check(case).findings
    assert finding.file.endswith("base.toml") and finding.line == 5
    with pytest.raises(
        CaseError, match=r"case.toml \(as overridden\): model.variables.h.start: expected a number"
    ):
        case.merged({"model": {"variables": {"h": "full"}}})


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"0": 'extends = "1"', "1": 'extends = "0"'}, "cycle: 0 -> 1 -> 0"),
        ({str(k): f'extends = "{k + 1}"' for k in range(40)}, "16 deep at most"),
        (
            {str(k): f'model.components = {{ a.file = "{k + 1}", b.file = "{k + 1}" }}' for k in range(14)}
            | {"14": BASE},
            "1,000 files",
        ),
        ({"0": "#" * (17 * 2**20)}, "16 MiB at most"),
        ({"0": "a = " + "[" * 5000 + "]" * 5000}, "nest too deeply"),
        ({"0": "a" + ".a" * 50_000 + " = 1"}, "64 parts at most"),
    ],
    ids=["cycle", "chain", "files", "size", "lists", "key"],
)
def test_files_past_a_limit_are_refused(write, files, cause):
    first, *_ = [write(name, text) for name, text in files.items()]
    with pytest.raises(CaseError, match=cause):
        load_case(first)


LOCAL = [
    {"extends": "other.toml"},
    {"model": {"pyomo": "model.py:build"}},
    {"model": {"components": {"a": {"model": {"components": {"b": {"file": "other.toml"}}}}}}},
    {"simulator": {"model": "other.toml"}},
    {"simulator": {"model": {"pyomo": "model.py:build"}}},
    {"problem": {"stages": [{"name": "fill", "model": "other.toml"}]}},
    {"problem": {"stages": {"fill": {"model": "other.toml"}}}},
]


@pytest.mark.parametrize("changes", LOCAL)
def test_only_a_local_file_may_name_a_file(changes):
    with pytest.raises(CaseError, match="only in the case file"):
        refuse_local_keys(changes)
    with pytest.raises(CaseError, match=r"can stand only in a case file|expected a table"):
        Case.from_document(tomllib.loads(BASE)).merged(changes)


def test_the_plant_is_not_changed_from_afar_but_a_limit_is():
    with pytest.raises(CaseError, match="plant"):
        refuse_local_keys({"plant": None})
    refuse_local_keys(
        {"problem": {"constraints": {"file": {"upper": 1}}}, "model": {"parameters": {"pyomo": 1}}}
    )


_KEYS = [
    *(
        ("model", each)
        for each in ("equations", "time_unit", "start", "variables", "components", "connections", "pyomo")
    ),
    *(("model", "variables", "h", each) for each in ("start", "size", "lower", "nominal", "unit")),
    *(("model", "inputs", "F"), ("model", "parameters", "k"), ("model", "components", "a"), ("model",)),
    *(("problem", each) for each in ("horizon", "stages", "minimize", "objectives", "control_horizon")),
    *(
        ("problem", "stages", "fill", each)
        for each in ("name", "duration", "model", "junction", "parameters")
    ),
    *(("problem", "constraints", "h", each) for each in ("upper", "at", "of")),
    *(("problem",), ("extends",), ("simulator", "model"), ("solver", "elements"), ("measurements", "h")),
]
_WORDS = st.sampled_from(
    ["h", "F", "name", "file", "model", "value", "upper", "30 s", "", "steady", "a.b", "h[1]", "\0"]
)
_VALUES = st.recursive(
    st.one_of(st.none(), st.booleans(), st.integers(-3, 3), st.just(10**400), st.floats(), _WORDS),
    lambda inner: st.one_of(st.lists(inner, max_size=3), st.dictionaries(_WORDS, inner, max_size=2)),
    max_leaves=5,
)


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzz") / "base.toml"
    path.write_text(BASE, encoding="utf-8")
    return path


@settings(max_examples=200)
@given(st.sampled_from(_KEYS), _VALUES)
def test_any_value_of_any_key_gives_a_case_or_a_clear_error(base, key, value):
    try:
        result = check(load_case(base, nested(key, value)))
    except CaseError as error:
        assert error.cause
    else:
        assert result.ok or result.findings


@settings(max_examples=100)
@given(st.integers(0, len(BASE)), st.integers(0, 8), st.binary(max_size=3))
def test_a_damaged_file_gives_a_case_or_an_error_with_its_name(base, position, length, noise):
    damaged, data = base.with_name("damaged.toml"), BASE.encode()
    damaged.write_bytes(data[:position] + noise + data[position + length :])
    try:
        messages = [each.message for each in check(load_case(damaged)).findings]
    except CaseError as error:
        messages = [str(error)]
    assert all("damaged.toml" in each for each in messages)


def test_a_stage_is_found_by_its_name_in_the_file_that_changes_it(write):
    write("base.toml", BASE)
    write("other.toml", "\n\n\nmodel.equations = 'der(h) = hh'\nmodel.variables.h = 1")
    head = 'extends = "base.toml"\n[[problem.stages]]\nname = "hold"\n'
    with pytest.raises(CaseError, match=r"case.toml, line 4: problem.stages\[2\].duration"):
        load_case(write("case.toml", head + "duration = -1"))
    (finding,) = check(load_case(write("case.toml", head + 'model = "other.toml"'))).findings
    assert finding.file.endswith("other.toml") and finding.line == 4
