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

# No banner and no log. An ipopt.opt in the working folder is ignored.
QUIET = {"option_file_name": "", "sb": "yes", "print_level": 0}

_CACHED_TRIALS = 256  # Pairs of an option and a value: more than a sweep is likely to try
_LONGEST_SHOWN_VALUE = 60  # Characters, so that a message stays on about one line
_LISTED_CHOICE = re.compile(r"^\t(\S+) \(", re.MULTILINE)  # IPOPT lists each valid value as "<tab>value (meaning)".


def check_options(options: Mapping[str, Any]) -> None:
    """Raise `InputError` for the first option that IPOPT refuses."""
    for name, value in options.items():
        reason = _reason_for_refusal(name, value)
        if reason is not None:
            raise InputError(f"solver.ipopt.{name}", reason)


@lru_cache(maxsize=_CACHED_TRIALS, typed=True)
def _reason_for_refusal(name: str, value: Any) -> str | None:
    """Why IPOPT cannot minimise x^2 with this option set, or None if it can."""
    x = ca.SX.sym("x")
    settings = {"print_time": False, "ipopt": QUIET | {name: value}}
    load_plugin()
    try:
        with silenced() as output:
            solver = ca.nlpsol("trial", "ipopt", {"x": x, "f": x**2}, settings)
            solver(x0=1)
    except RuntimeError as error:
        if "No such IPOPT option" in str(error):
            return "is not an option of IPOPT"
        reason = f"IPOPT does not accept {_shown(value)}"
        choices = _LISTED_CHOICE.findall(output.getvalue())
        if choices:
            reason += f"; use one of {', '.join(choices)}"
        return reason
    if solver.stats()["return_status"] == "Invalid_Option":
        return f"this build of IPOPT cannot use {_shown(value)}"
    return None


def _shown(value: Any) -> str:
    """A value as a message quotes it."""
    return printable(repr(value))[:_LONGEST_SHOWN_VALUE]
