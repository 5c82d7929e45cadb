"""A damaged file loads or raises `InputError`."""

import random
import re

import ccsds_ndm
import pytest

import ocp
from ocp.files.examples import example_texts
from tests.element_sets import CATALOGUE, LEAD, omm_text
from tests.scenarios import ROOT

ODD = ["", "0", "-1", "1e308", "1e-320", "nan", "NaN", "inf", "true", "null", "[]", "{}", '"x"', "[[1]]", "9" * 400]
TOKEN = re.compile(rb'"[^"\n]*"|[\w.+-]+')


def damaged(content, draw):
    at, lines = draw.randrange(len(content)), content.splitlines(keepends=True)
    line, token = draw.randrange(len(lines)), draw.choice(list(TOKEN.finditer(content)))
    swapped = [
        content[: token.start()] + each + content[token.end() :]
        for each in (draw.choice(ODD).encode(), draw.choice(TOKEN.findall(content)))
    ]
    return draw.choice(
        [
            *swapped * 3,
            content[:at],
            content[:at] + draw.randbytes(1) + content[at + 1 :],
            b"".join(lines[:line] + lines[line + 1 :]),
            b"".join(lines[: line + 1] + lines[line:]),
        ]
    )


@pytest.fixture(scope="module")
def originals(heo_plan, tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    heo_plan.export(folder, ["opm", "oem"], step_s=1e5, epoch="2030-01-31T12:00:00")
    heo_plan.save(folder / "plan.json")

    def both_forms(path):
        return [path.read_bytes(), ccsds_ndm.from_file(str(path)).to_str("xml").encode()]

    def planned_from(read, **options):
        return lambda path: ocp.Problem(read(path, **options), ocp.Formation(rho_km=1))

    return {
        "toml": (ocp.load, [text.encode() for text in example_texts().values()]),
        "json": (
            ocp.load_plan,
            [each.read_bytes() for each in (folder / "plan.json", ROOT / "tests/data/format_2/firings.json")],
        ),
        "opm": (planned_from(ocp.read_opm), both_forms(folder / "deputy-1.opm")),
        "oem": (planned_from(ocp.read_oem, epoch="2030-01-31T12:00:07"), both_forms(folder / "deputy-1.oem")),
        "tle": (planned_from(ocp.read_tle, satellite=99002), [CATALOGUE.encode()]),
        "omm": (planned_from(ocp.read_omm), [omm_text(form, LEAD).encode() for form in ("kvn", "xml", "json", "csv")]),
    }


@pytest.mark.filterwarnings("ignore::ocp.OcpWarning")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["toml", "json", "opm", "oem", "tle", "omm"])
def test_damage_is_survived_or_refused(originals, kind, seed, tmp_path):
    (read, contents), draw, path, refused = originals[kind], random.Random(seed), tmp_path / f"damaged.{kind}", 0
    for _ in range(200):
        path.write_bytes(damaged(draw.choice(contents), draw))
        try:
            read(path)
        except ocp.InputError:
            refused += 1
    assert 20 < refused < 200
