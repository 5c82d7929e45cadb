import json
import signal

import matplotlib
import pytest

import ocp
from ocp.__main__ import main

matplotlib.use("Agg")
# A run in the background inherits Ctrl-C as ignored, and would hand that on to the commands that it tests.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def heo():
    return ocp.example("heo_grow_and_turn")


@pytest.fixture(scope="session")
def heo_plan(heo):
    return heo.solve()


class Command:
    """Runs `ocp` in this process."""

    def __init__(self, capfd):
        self._capfd = capfd

    def __call__(self, *arguments):
        self._capfd.readouterr()
        self.code = main([str(argument) for argument in arguments])
        self.out, self.err = self._capfd.readouterr()
        return self

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OCP_DEBUG", "1")
    return Command(capfd)
