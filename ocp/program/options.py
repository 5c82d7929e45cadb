"""Check a user's options for IPOPT, by having it solve a trivial program with each."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import casadi as ca

from ocp.errors import InputError
from ocp.program.callbacks import load_plugin
from ocp.program.silence import silenced
from ocp.text import printable

QUIET = {"option_file_name": "", "sb": "yes", "print_level": 0}  # An ipopt.opt in the working folder is ignored.


@lru_cache(maxsize=256, typed=True)
def _fault(name: str, value: Any) -> str | None:
    x = ca.SX.sym("x")
    load_plugin()
    try:
        with silenced() as said:
            solver = ca.nlpsol(
                "trial", "ipopt", {"x": x, "f": x**2}, {"print_time": False, "ipopt": QUIET | {name: value}}
            )
            solver(x0=1)
    except RuntimeError as error:
        if "No such IPOPT option" in str(error):
            return "is not an option of IPOPT"
        choices = re.findall(r"^\t(\S+) \(", said.getvalue(), re.MULTILINE)
        return f"IPOPT does not accept {printable(repr(value))[:60]}" + f"; use one of {', '.join(choices)}" * bool(
            choices
        )
    unavailable = solver.stats()["return_status"] == "Invalid_Option"
    return f"this build of IPOPT cannot use {printable(repr(value))[:60]}" if unavailable else None


def check_options(options: Mapping[str, Any]) -> None:
    """Raise `InputError` for the first that IPOPT refuses."""
    for name, value in options.items():
        if fault := _fault(name, value):
            raise InputError(f"solver.ipopt.{name}", fault)
