"""What a new user gets wrong, and the message that lets them mend it."""

import re

import pytest

CASE = '''[model]
time_unit = "min"
equations = """
out := k * sqrt(h)
area * der(h) = F - out
z = 2 * h
"""

[model.variables]
h = { start = 1, lower = 0 }
z = {}

[model.inputs]
F = 1

[model.parameters]
k = 1
area = 2

[problem]
minimize = "integral((h - 2)^2)"
horizon = 10
controls.F = { lower = 0, upper = 3 }
constraints.level = { of = "h", upper = 2.5 }
'''

# What is typed in place of what, the line that is blamed, and the words that mend it.
MISTAKES = {
    "misspelt key": ("horizon = 10", "horizn = 10", 22, "did you mean 'horizon'"),
    "misspelt table": ("[model.inputs]", "[model.input]", 13, "did you mean 'inputs'"),
    "misspelt name": ("F - out", "F - oot", 5, "unknown name 'oot'; did you mean 'out'"),
    "wrong case": ("F - out", "f - out", 5, "did you mean 'F'"),
    "undeclared name": ("F - out", "F - out - leak", 5, "unknown name 'leak'; declare it"),
    "missing product sign": ("2 * h", "2 h", 6, r"is a \* missing"),
    "product by brackets": ("k * sqrt(h)", "k(sqrt(h))", 4, r"k \* \(\.\.\.\)"),
    "leibniz": ("der(h)", "dh/dt", 5, r"write a derivative as der\(x\)"),
    "prime": ("der(h)", "h'", 5, r"write a derivative as der\(x\)"),
    "t for time": ("2 * h", "2 * t", 6, "the time is called 'time'"),
    "ln": ("sqrt(h)", "ln(h)", 4, "the natural logarithm is log"),
    "double equals": ("z = 2", "z == 2", 6, "a single ="),
    "decimal comma": ("2 * h", "2,5 * h", 6, "decimal point"),
    "open bracket": ("sqrt(h)", "sqrt(h", 4, "a bracket is never closed"),
    "broken line": ("F - out", "F -\n  out", 5, "only while a bracket is open"),
    "python choice": ("2 * h", "h if h > 1 else 0", 6, "if a < b then c else d"),
    "limit as an equation": ("z = 2 * h", "z = 2 * h\nh <= 3", 7, r"belongs in \[problem.constraints\]"),
    "open loop": ("z = 2 * h", "for i in 1:1 loop\nz = 2 * h", 6, "no 'end for'"),
    "index of a number": ("2 * h", "2 * h[1]", 6, "'h' is not an array"),
    "declared and defined": ("z = 2", "z := 2", 6, "a definition needs no declaration"),
    "cycle of definitions": ("k * sqrt(h)", "k * sqrt(out)", 4, "cycle: out -> out"),
    "missing equation": (
        "z = 2 * h\n",
        "",
        10,
        "too few equations: 1 for 2 variables; 'z' is in no equation",
    ),
    "two unknowns in one": ("z = {}", "z = {}\nw = {}", 12, "'w' is in no equation; add an equation"),
    "extra equation": ("z = 2 * h", "z = 2 * h\nz = 3", 7, r"`z = 2 \* h` and `z = 3` all determine 'z'"),
    "initial value as an equation": ("z = 2 * h", "z = 2 * h\nh = 1", 7, "nothing to solve for in `h = 1`"),
    "one too many and one too few": (
        "z = 2 * h",
        "F = 2",
        6,
        "'z' is in no equation.*nothing to solve for in `F = 2`",
    ),
    "initial value as a call": (
        "z = 2 * h",
        "z = 2 * h\nh(0) = 1",
        7,
        "an initial value is the variable's start",
    ),
    "state among the inputs": ("z = 2 * h", "z = der(F)", 6, "the input 'F' cannot stand under der"),
    "declared twice": ("k = 1", "k = 1\nF = 2", 14, "'F' is already declared under parameters"),
    "root of zero": (
        "start = 1",
        "start = 0",
        5,
        "with respect to 'h' is undefined at its start, where h = 0",
    ),
    "division by zero": ("area = 2", "area = 0", 5, "undefined at its start, where area = 0"),
    "no solution": ("z = 2 * h", "z^2 = -h", 6, "could not be solved for 'z'"),
    "start outside bounds": ("start = 1", "start = -1", 10, "starts at -1, outside its bounds"),
    "crossed limits": ("lower = 0, upper = 3", "lower = 4, upper = 3", 23, "the limits are crossed"),
    "unit in a number": ("area = 2", 'area = "2 m2"', 18, "without quotes, and any unit under 'unit'"),
    "time without quotes": ("horizon = 10", "horizon = ten", 22, "goes between quotes"),
    "unknown time unit": ("horizon = 10", 'horizon = "10 mins"', 22, "did you mean 'min'"),
    "flat profile": ("F = 1\n", "F = [1, 2, 3]\n", 14, r"a list of \[time, value\] pairs"),
    "state as a control": ("controls.F", "controls.h", 23, "'h' is not an input or a parameter"),
    "objective over time": ("integral((h - 2)^2)", "(h - 2)^2", 21, r"write final\(...\) or integral"),
    "misspelt limit": ('of = "h"', 'of = "hh"', 24, "unknown name 'hh'; did you mean 'h'"),
    "extends too late": ("[problem]", '[problem]\nextends = "a.toml"', 21, "at the top of the file"),
}


@pytest.mark.parametrize(("right", "wrong", "line", "words"), MISTAKES.values(), ids=MISTAKES)
def test_the_message_names_the_line_and_the_way_out(cli, tmp_path, right, wrong, line, words):
    assert right in CASE
    (tmp_path / "tank.toml").write_text(CASE.replace(right, wrong))
    for command in ("solve", "check"):
        ran = cli(command, tmp_path / "tank.toml", "--json")
        assert (ran.status, ran.json["ok"]) == (2, False)
        assert re.search(f"tank.toml, line {line}: .*{words}", ran.err), ran.err


def test_the_case_without_a_mistake_passes(cli, tmp_path):
    (tmp_path / "tank.toml").write_text(CASE)
    assert cli("check", tmp_path / "tank.toml", "--json").json["findings"] == []
