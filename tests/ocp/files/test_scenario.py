import codecs
import json
import tomllib

import jsonschema
import pytest

import ocp
from ocp.files.examples import example_texts
from ocp.files.scenario import problem_from
from ocp.files.scenario_writer import scenario_of
from ocp.files.schema import scenario_schema
from tests import reference
from tests.scenarios import HEO_TEXT, ROOT, write

NAMED = """# Étude à 50°
[chief]
a_km = 7000
e = 1e-3
i_deg = 50
[[deputies]]
name = "Sœur – β"
start = {rho_km = 1, alpha_deg = -30}
target = {roe_m = [0, "free", -5, 0, 0, 9]}
[fleet]
assign = true
"""
SAVED_AS = {
    "utf-8 with a mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be with a mark": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "old mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "typographic minus": lambda text: text.replace("-", "\u2212").encode(),
    "no-break spaces": lambda text: text.replace(" = ", "\u00a0=\u00a0").encode(),
    "curly quotes": lambda text: text.replace('"free"', "\u201cfree\u201d").encode(),
    "capitals": lambda text: (
        text.replace("chief", "Chief").replace("a_km", "A_KM").replace("true", "TRUE").replace("free", "Free").encode()
    ),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them(form, tmp_path):
    (tmp_path / "saved.toml").write_bytes(SAVED_AS[form](NAMED))
    problem = ocp.load(tmp_path / "saved.toml")
    assert problem == ocp.load(write(tmp_path / "clean.toml", NAMED))
    assert problem.deputies[0].name == "Sœur – β" and problem.deputies[0].start.alpha_deg == -30


def test_one_stray_byte_spoils_nothing_else(tmp_path):
    (tmp_path / "saved.toml").write_bytes(NAMED.encode().replace("œ".encode(), b"\x9c"))
    with pytest.warns(ocp.OcpWarning, match="Windows-1252"):
        assert ocp.load(tmp_path / "saved.toml").deputies[0].name == "Sœur – β"


def test_a_windows_code_page(tmp_path):
    (tmp_path / "saved.toml").write_bytes(NAMED.replace(" β", "").replace("-30", "\u201330").encode("cp1252"))
    with pytest.warns(ocp.OcpWarning, match="Windows-1252"):
        (deputy,) = ocp.load(tmp_path / "saved.toml").deputies
    assert (deputy.name, deputy.start.alpha_deg) == ("Sœur –", -30)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("e = 0.8182", "e = 1.2", "chief.e: 1.2 is not a closed orbit"),
        ("e = 0.8182", "e = 0.9", "chief.a_km: perigee is .* below the surface"),
        ("e = 0.8182", "e = nan", "chief.e: must be finite"),
        ("e = 0.8182", "e = true", "chief.e: must be a number"),
        ("e = 0.8182", "e = 0,8182", "line 6: .*decimal point.*0.8182"),
        ("e = 0.8182", 'e = "0,8182"', "chief.e: .*decimal point"),
        ("e = 0.8182", "e = .8182", "line 6: .*digit on both sides"),
        ("e = 0.8182", "e = 0.8\ne = 0.7", "line 7: .*given twice"),
        ("e = 0.8182", "e = 0.8\nE = 0.7", "chief.e: is given twice"),
        ("e = 0.8182", "", "chief.e: is missing"),
        ("a_km = 42095.7", "a_km = 550", "altitude.*6928"),
        ("a_km = 42095.7", "a_m = 42095.7", "kilometres.*a_km"),
        ("a_km = 42095.7", "a_km = 42095700", "metres.*a_m"),
        ("a_km = 42095.7", "a_km = 42095.7 km", "line 5: .*cannot carry a unit"),
        ("a_km = 42095.7", "a = 42095.7", "chief.a: has no unit; write a_m or a_km"),
        ("a_km = 42095.7", "a_mi = 26000", "chief.a_mi: unknown key or unit"),
        ("a_km = 42095.7", "a_km = 42095.7\na_m = 5", "chief.a_m: .*same quantity as a_km"),
        ("a_km = 42095.7", "a_km = 1" + "0" * 5000, "too many digits"),
        ("raan_deg", "rann_deg", "chief.rann_deg: unknown key; did you mean raan_deg"),
        ("i_deg = 50", "i_rad = 50", "chief.i_rad: must lie from 0 to 180 deg"),
        ("i_deg = 50", "i_deg = 50\ntrue_anomaly_deg = 5", "true_anomaly_deg: cannot be given with mean_anomaly_deg"),
        ("[target]", "[traget]", "traget: unknown table or key; did you mean target"),
        ("rho_km = 20", "rho_km = 20\nda_m = 5", "two forms"),
        ("rho_km = 20\nalpha_deg = 90", "da_km = -9000", "target.da_km.*perigee is below the surface"),
        ("rho_km = 20\nalpha_deg = 90", "roe_m = [0, 1,5, 0, 0, 0, 0]", "target.roe_m: needs 6 values.*decimal comma"),
        ("orbits = 1", "orbits = 0", "window.orbits: must be above 0"),
        ("orbits = 1", "duration_s = 1e-12", "window.duration_s: the window is empty"),
        ("orbits = 1", "orbits = 1e6", "window.orbits: .*limit of 2,000"),
        ("orbits = 1", "duration_h = 1e9", "window.duration_h: .*limit of 2,000"),
        ("orbits = 1", "[burns]\ncount = 3\nweights = [1, 2]", "burns.weights: there are 2 weights for a count of 3"),
        ("orbits = 1", "[burns]\ncount = 100000", "burns.count: .*limit of 1,000"),
        ("orbits = 1", "[earth]\nmu = 398600.4", "earth.mu: .*m\\^3/s\\^2"),
        ("orbits = 1", '[constraints]\naxes = ["T", "Z"]', "constraints.axes: 'Z' is not known"),
        ("orbits = 1", "[constraints]\nno_burn_s = [[9, 5]]", "constraints.no_burn_s: each interval must end after"),
        ("orbits = 1", "[constraints]\nno_burn_s = [5, 9]", "constraints.no_burn_s: must be a list of lists"),
        ("orbits = 1", "[constraints]\nfiring_times_h = [99]", "constraints.firing_times_h: lies outside the window"),
        ("orbits = 1", "[constraints]\npassive_safety_orbits = 2", "needs keep_out_m"),
        ("orbits = 1", "x = " + "[" * 5000, "levels of nesting"),
        ("orbits = 1", "x" + ".x" * 5000 + " = 1", "levels of nesting"),
        ("orbits = 1", "[[deputies]]\n" * 501, "deputies: .*limit of 500"),
        ("orbits = 1", "#" * 8_000_001, "larger than the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_input_exits_2_and_names_the_cause(old, new, words, run):
    write("bad.toml", HEO_TEXT.replace(old, new, 1))
    with pytest.raises(ocp.InputError, match=words):
        ocp.load("bad.toml")
    assert (run("solve", "bad.toml").code, run.out) == (2, "")


def test_every_table_opens_and_survives_a_round_trip():
    path = reference.DATA / "format_1" / "every_table.toml"
    problem = ocp.load(path)
    assert scenario_of(problem) == tomllib.loads(path.read_text())
    assert problem_from(scenario_of(problem), None, ocp.Problem) == problem
    assert len(problem.constraints) == 9 and problem.forces and problem.assign and problem.fuel == "worst"


def test_the_published_schema_is_current_and_agrees_with_the_reader():
    schema = scenario_schema()
    assert json.loads((ROOT / "docs" / "scenario.schema.json").read_text()) == schema
    jsonschema.Draft7Validator.check_schema(schema)
    for text in [*example_texts().values(), NAMED, (reference.DATA / "format_1" / "every_table.toml").read_text()]:
        jsonschema.validate(tomllib.loads(text), schema)
    for old, new in (("raan_deg", "rann_deg"), ("orbits = 1", "orbits = 0"), ("e = 0.8182", 'e = "free"')):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(tomllib.loads(HEO_TEXT.replace(old, new)), schema)
