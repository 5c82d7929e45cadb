import pickle

import numpy as np
import pytest

import ocp
from ocp.statement.epochs import Epoch
from tests import reference
from tests.scenarios import HOP, LEO, at_rest


def test_statements_are_immutable_values(heo):
    for owner, name in ((heo, "impulses"), (heo.chief, "e"), (heo.target, "rho_km")):
        with pytest.raises(AttributeError):
            setattr(owner, name, 3)
    assert heo.replace(impulses=3).impulses == 3 and heo.impulses is None
    assert pickle.loads(pickle.dumps(heo)) == heo
    assert hash(heo) == hash(ocp.example("heo_grow_and_turn"))


def test_sibling_units_are_one_quantity():
    assert ocp.Formation(rho_m=1500, alpha_rad=np.pi) == ocp.Formation(rho_km=1.5, alpha_deg=180)
    assert ocp.Window(duration_h=2).duration_min == 120
    assert ocp.MaxBurn(size_mm_s=250).size_m_s == 0.25


def test_every_form_of_chief_gives_the_same_plan():
    elements = np.array([12e6, 0.4, 2.0, 4.0, 1.0, 0.7])
    state = reference.cartesian(elements)
    angles = dict(zip(("i_rad", "raan_rad", "argp_rad", "mean_anomaly_rad"), elements[2:]))
    chiefs = (
        ocp.Orbit(a_m=12e6, e=0.4, elements="osculating", **angles),
        ocp.Orbit(position_m=state[:3], velocity_m_s=state[3:]),
    )
    plans = [ocp.Problem(chief, ocp.Formation(rho_km=1), ocp.Formation(rho_km=2)).solve() for chief in chiefs]
    for plan in plans:
        assert plan.chief_position_m + plan.chief_velocity_m_s == pytest.approx(state, abs=1e-6)
    assert plans[0].total_delta_v_m_s == pytest.approx(plans[1].total_delta_v_m_s, rel=1e-6)


def test_mean_differences_are_exact_without_j2():
    plan = ocp.example("basilisk_reconfig").solve()
    chief, deputy = map(reference.classical_of, reference.arrival(plan.to_dict(), 0))
    assert deputy[0] - chief[0] == pytest.approx(0, abs=0.01)
    assert reference.signed(deputy[1:] - chief[1:]) == pytest.approx([1e-4, 2e-4, -1e-4, -2e-4, -3e-4], abs=1e-9)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: HOP.replace(chief=7000), "chief"),
        (lambda: HOP.replace(start=None), "start: is missing"),
        (lambda: HOP.replace(cost=ocp.SumOfSquares), "cost"),
        (lambda: HOP.replace(cost=ocp.SumOfSquares()).solve(), "burns.count"),
        (lambda: HOP.replace(constraints=ocp.KeepOut(radius_m=1)), "must be a list"),
        (lambda: HOP.replace(constraints=[ocp.SumOfNorms()]), "not a constraint"),
        (lambda: HOP.replace(start=ocp.Formation(rho_km="free")).propagate(), "only solving chooses"),
        (lambda: HOP.replace(target=at_rest(0, 3e9, 0)), "target.position_m"),
        (lambda: HOP.replace(target=None).solve(), "target: is missing"),
        (lambda: HOP.solve(0), "burns.count"),
        (lambda: HOP.solve(2.5), "whole number"),
        (lambda: HOP.solve(guess=[900]), "guess: lies outside the window"),
        (lambda: HOP.solve(guess="soon"), "guess: must be"),
        (lambda: ocp.Problem(LEO, deputies=[ocp.Deputy("a", HOP.start)] * 2), "used twice"),
        (lambda: HOP.replace(chief=ocp.Orbit(a_km=7000, e=0, i_deg=9), elements="classical"), "model.elements"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(ocp.InputError, match=words):
        make()


def test_epochs_count_leap_seconds():
    epoch = Epoch.parse("2016-366T23:59:59.25", "UTC")
    assert [epoch.after(seconds)[:22] for seconds in (0, 1, 2)] == [
        "2016-12-31T23:59:59.25",
        "2016-12-31T23:59:60.25",
        "2017-01-01T00:00:00.25",
    ]
    same = [
        ("2020-01-01T02:00:00+02:00", "UTC"),
        ("2020-01-01T00:00:37", "TAI"),
        ("2020-01-01T00:00:18", "GPS"),
        ("2020-01-01T00:01:09.184", "TT"),
    ]
    assert len({Epoch.parse(*each).tai_nanoseconds for each in same}) == 1
    for wrong in ("2021-02-30", "2021-366", "2021-000", "2020-06-30T23:59:60", "01/02/2024"):
        with pytest.raises(ocp.InputError, match="epoch"):
            Epoch.parse(wrong, "UTC")
