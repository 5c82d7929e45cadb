import csv
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import ccsds_ndm
import pytest

from tests.scenarios import HEO_TEXT, HOSTILE, OCP, write


def test_every_example_is_listed_and_solves(run):
    for name in run("example", "--json").json:
        write("case.toml", run("example", name).out)
        assert run("solve", "case.toml", "--json").json["status"] == "solved"
        assert (run.code, run.err) == (0, "")
    assert run("example", "papre").code == 2 and "did you mean paper" in run.err


def test_the_plan_has_the_documented_shape(run):
    plan = run("solve", write("heo.toml", HEO_TEXT), "--impulses", 3, "--no-refine", "--out", "out", "--json").json
    (deputy,) = plan["deputies"]
    assert plan == json.loads(Path("out/plan.json").read_text()) and plan["format"] == 1
    assert {"status", "total_delta_v_m_s", "lower_bound_m_s", "final_time_s", "chief", "scenario"} <= plan.keys()
    assert {"time_s", "chief_true_anomaly_deg", "delta_v_rtn_m_s", "delta_v_eci_m_s"} <= deputy["burns"][0].keys()
    assert len(deputy["burns"]) == 3 and deputy["miss"]["position_m"] > 10
    assert sorted(os.listdir("out")) == ["plan.json", "primer.png", "timeline.png", "transfer.png"]
    assert run("replay", "out/plan.json", "--json").json["deputies"][0]["miss"] == pytest.approx(deputy["miss"])
    assert run("replay", "out/plan.json", "--burns", "mean", "--json").json["deputies"][0]["miss"] != pytest.approx(
        deputy["miss"]
    )


def test_no_plan_exits_1(run):
    assert run("solve", write("heo.toml", HEO_TEXT), "--impulses", 1, "--json", "--out", "out").code == 1
    assert run.json["status"] == "no_plan" and "misses the target by" in run.err and not Path("out").exists()
    assert run("compare", "heo.toml", "--impulses", "1").code == 1


def test_the_solvers_log_stays_off_standard_output(run):
    assert run("solve", write("heo.toml", HEO_TEXT), "--verbose", "--json").json["status"] == "solved"
    assert "Ipopt" in run.err


def test_compare_and_propagate_print_json(run):
    plans = run("compare", write("heo.toml", HEO_TEXT), "--impulses", "2-4", "--no-refine", "--json").json
    assert [len(plan["deputies"][0]["burns"]) for plan in plans] == [2, 3, 4]
    write("coast.toml", HEO_TEXT.replace("[target]\nrho_km = 20\nalpha_deg = 90", ""))
    motion = run("propagate", "coast.toml", "--points", 11, "--json").json
    assert len(motion["times_s"]) == len(motion["relative_position_m"]) == 11
    assert run("propagate", "coast.toml", "--model", "series").code == 0 and run.err.startswith("warning: the series")


@pytest.mark.parametrize(
    "arguments",
    [
        ["solve", "absent.toml"],
        ["solve", "."],
        ["solve", "heo.toml", "--impulses", "0"],
        ["solve", "heo.toml", "--out", "heo.toml"],
        ["solve", "heo.toml", "--colour"],
        ["replay", "heo.toml"],
        ["compare", "heo.toml", "--impulses", "6-2"],
        ["compare", "heo.toml", "--impulses", "2-99999"],
        ["propagate", "heo.toml", "--model", "best"],
        ["propagate", "heo.toml", "--points", "99999999"],
        ["sweep", "heo.toml"],
        ["sweep", "heo.toml", "--vary", "chief.e=0:1:0"],
        ["sweep", "heo.toml", "--vary", "chief.e=0:1:1e-30"],
    ],
    ids=" ".join,
)
def test_bad_arguments_exit_2(run, arguments):
    write("heo.toml", HEO_TEXT)
    assert (run(*arguments).code, run.out) == (2, "") and "rror" in run.err


def test_an_input_is_never_overwritten(run):
    write("plan.json", HEO_TEXT)
    assert run("solve", "plan.json", "--out", ".").code == 2
    assert Path("plan.json").read_text() == HEO_TEXT


def test_a_name_stays_text_everywhere(run, tmp_path):
    head = HEO_TEXT[: HEO_TEXT.index("[start]")]
    deputy = "[[deputies]]\nname = {}\nstart = {{rho_km = 1}}\ntarget = {{rho_km = {}}}\n"
    write("fleet.toml", head + deputy.format(json.dumps(HOSTILE), 2) + deputy.format('"_b"', 3))
    commands = [
        ("solve", "fleet.toml"),
        ("propagate", "fleet.toml"),
        ("disperse", "a/b/plan.json", "--samples", 5),
        ("export", "a/b/plan.json"),
    ]
    for command in commands:
        assert run(*command, "--out", "a/b").code == 0
        assert "\x1b" not in run.out + run.err and "\n../" not in run.out
        assert command[0] == "export" or "[red]$x^$ \\frac\\n../../up\\x1b[31m é" in run.out
    assert json.loads(Path("a/b/plan.json").read_text())["deputies"][0]["name"] == HOSTILE
    assert {path.parent for path in tmp_path.rglob("*.*")} == {tmp_path, tmp_path / "a/b"}
    for path in Path("a/b").glob("*.csv"):
        header, *rows = csv.reader(path.open(encoding="utf-8", newline=""))
        assert rows[0][0].startswith('\'=cmd|"a,b"') and {len(row) for row in rows} == {len(header)}
    assert ccsds_ndm.from_file("a/b/deputy-1.opm").segment.metadata.object_name.startswith('=cmd|"a,b"')
    assert ccsds_ndm.from_file("a/b/deputy-1.oem").segments[0].metadata.center_name == "EARTH"


@pytest.mark.parametrize("delay", [0.3, 0.7, 1.3])
def test_ctrl_c_stops_a_solve(tmp_path, delay):
    deputies = "[[deputies]]\nstart = { rho_km = 10 }\ntarget = { rho_km = 20, alpha_deg = 90 }\n" * 200
    write(tmp_path / "slow.toml", HEO_TEXT.partition("[start]")[0] + "[constraints]\nkeep_out_km = 9\n" + deputies)
    with subprocess.Popen(
        [*OCP, "solve", "slow.toml", "--verbose"], cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stderr.read(1)  # IPOPT has started.
        time.sleep(delay)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (130, b"") and b"Traceback" not in err


def test_a_users_models_file_is_explained(tmp_path):
    write(tmp_path / "models.py", "raise SystemExit('the file was run')")
    library, command = (
        subprocess.run(each, cwd=tmp_path, capture_output=True, text=True)
        for each in ([sys.executable, "-c", "import ocp"], [*OCP, "example"])
    )
    assert "models.py hides the package 'models'" in library.stderr
    assert command.returncode == 2 and "Rename it" in command.stderr and "Traceback" not in command.stderr


def test_solving_loads_no_plotting_or_scipy(tmp_path):
    script = (
        "import sys, ocp.program.ipopt; ocp.example('paper').solve(); print({'matplotlib', 'scipy'} & {*sys.modules})"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True).stdout == "set()\n"
    )
