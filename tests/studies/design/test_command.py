"""`drto design` and its page."""

import pytest

from drto.case.files import shipped

REACTOR, EVAPORATOR = (shipped(f"models/design/{name}.toml") for name in ("reversible_cstr", "evaporator"))


def test_json_has_the_structures_best_first(cli):
    ran = cli("design", REACTOR, "--method", "minimum-loss", "--size", 2, "--json")
    structures = ran.json["structures"]
    assert (ran.status, structures[0]["variables"]) == (0, ["Cb", "Ti"])
    assert structures[0]["nonlinear_loss"] == pytest.approx(0.022553, rel=0.01)
    assert [each["worst_loss"] for each in structures] == sorted(each["worst_loss"] for each in structures)


def test_the_tables_and_the_page_show_every_part_and_keep_text_as_text(cli, tmp_path):
    candidate = 'design.candidates."if F1 <F200 then F3 else F2"=1'
    options = [
        "--set",
        "design.grid=2",
        "--set",
        candidate,
        "--structure",
        1,
        "--plot",
        tmp_path / "page.html",
    ]
    ran = cli("design", EVAPORATOR, "--method", "pairing", *options)
    page = (tmp_path / "page.html").read_text("utf-8")
    for title in ("Structures, best first", "Angles, in degrees", "Regulatory pairs", "Loops of structure 1"):
        assert title in ran.out and title in page
    assert "F1 &lt;F200" in page and "F1 <F200" not in page


def test_a_refusal_names_the_file_and_the_reason(cli):
    ran = cli("design", EVAPORATOR, "--method", "null-space", "--size", 4)
    assert ran.status == 2
    assert "null-space needs 5" in ran.err and "design.size" in ran.err
