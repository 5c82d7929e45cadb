"""Results as text, as a notebook's tables, and as rows."""

from xml.etree import ElementTree

import pandas as pd
import pytest
import typer

import ocp
from ocp.cli.commands import app
from tests.scenarios import HEO_TEXT, HOP, LEO, at_rest, write

NAME = '<script>alert("x")</script> & $a$'


@pytest.fixture(scope="module")
def pair():
    deputies = [
        ocp.Deputy(name, at_rest(0, side, 0), at_rest(0, 2 * side, 9)) for name, side in ((NAME, 99), ("b", -99))
    ]
    return ocp.Problem(LEO, deputies=deputies)


def test_a_notebook_gets_tables_in_which_names_stay_text(pair, tmp_path):
    plan, fenced = pair.solve(), pair.replace(constraints=[ocp.Named(lambda t: t.burns[0].size_m_s >= 1e4, NAME)])
    swept = ocp.sweep(pair, {"model.elements": [NAME]}, out=tmp_path, workers=1)
    for result in plan, plan.replay(), fenced.compare([2]), swept, plan.disperse(5), pair.propagate():
        page = ElementTree.fromstring(result._repr_html_())
        assert page.find("table/tbody/tr/td") is not None and page.find(".//script") is None
        assert NAME in "".join(page.itertext())


def test_pandas_takes_the_rows(pair, tmp_path):
    plan, dispersion = pair.solve(), pair.solve().disperse(7)
    burns = pd.DataFrame(plan.rows())
    assert burns.groupby("deputy").size_m_s.sum()[NAME] == pytest.approx(plan.deputies[0].total_delta_v_m_s)
    assert burns.select_dtypes("number").shape[1] == burns.shape[1] - 1
    assert pd.DataFrame(dispersion.rows()).miss_m.tolist() == dispersion.miss_m.ravel().tolist()
    counts = pd.DataFrame(pair.compare([1, 2, 3]).rows())
    swept = pd.DataFrame(ocp.sweep(pair, impulses=[1, 2, 3], out=tmp_path, workers=1).rows())
    assert counts.status.tolist() == swept.status.tolist() == ["no_plan", "solved", "solved"]
    assert counts.cost.tolist() == pytest.approx(swept.cost.tolist(), rel=1e-3, nan_ok=True)


@pytest.mark.parametrize(
    ("miss", "words"),
    [
        ((48510796, 5432.1), "48511 km, 5432 m/s"),
        ((3.06e-9, 8.52e-11), "< 0.001 mm, < 0.001 mm/s"),
        ((0.0123, 2e-6), "12.3 mm, 0.002 mm/s"),
        ((999.7, None), "1000 m"),
        ((1234.5, 0.25), "1.234 km, 0.25 m/s"),
    ],
)
def test_a_miss_has_the_unit_that_suits_it(miss, words):
    assert str(ocp.Miss(*miss)) == words


def test_tables_name_what_they_hold(pair):
    assert f"{NAME}:\ntime [s]" in str(pair.propagate()) and "b:\ntime [s]" in str(pair.propagate())
    assert "percentile" not in (text := str(HOP.solve().disperse(5))) and "quantity" in text and "median" in text


def test_unnamed_constraints_are_told_apart(tmp_path):
    low, high = (lambda t: t.always(lambda s: s.position_m[0] >= -110)), (lambda t: t.burns[0].size_m_s <= 5)
    HOP.replace(constraints=[low, ocp.MaxRange(radius_km=9), high]).solve().save(tmp_path / "plan.json")
    margins = {each.name: each.margin for each in ocp.load_plan(tmp_path / "plan.json").replay().plan.margins}
    assert margins["unnamed constraint 1"] < 0.01 and margins["unnamed constraint 2"] > 4.9


@pytest.mark.parametrize(
    ("typed", "advice"), [("6,978", "write 6978 "), ("6978,5", "6978.5"), ('"6,978"', "write 6978 ")]
)
def test_a_comma_is_not_taken_for_a_point_where_it_groups_digits(typed, advice, tmp_path):
    with pytest.raises(ocp.InputError, match=advice):
        ocp.load(write(tmp_path / "a.toml", HEO_TEXT.replace("42095.7", typed)))


def test_help_is_whole_and_has_examples(run):
    listing = " ".join(run("--help").out.split())
    for name, command in typer.main.get_command(app).commands.items():
        assert command.help in listing and f"ocp {name}" in run(name, "--help").out.partition("Example")[2]
        assert all(each.help for each in command.params), name
