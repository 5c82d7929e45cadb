"""Check a user's options for IPOPT, by having it solve a trivial program with them."""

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

_CACHED_TRIALS = 256  # Sets of options: more than a sweep is likely to try
_LONGEST_SHOWN_VALUE = 60  # Characters, so that a message stays on about one line
_LISTED_CHOICE = re.compile(r"^\t(\S+) \(", re.MULTILINE)  # IPOPT lists each valid value as "<tab>value (meaning)".
_LIBRARY_OF = {"ma": "hsllib", "mc": "hsllib", "pardiso": "pardisolib"}  # By how a routine's name begins

Option = tuple[str, Any, type]  # With the value's type, since 1 and 1.0 are different to IPOPT


def check_options(options: Mapping[str, Any]) -> None:
    """Raise `InputError` for the first option that IPOPT refuses.

    Each is tried with those before it, and with any library, since one option may need another.
    """
    in_order = sorted(options, key=lambda name: name not in _LIBRARY_OF.values())
    listed: Any = tuple((name, options[name], type(options[name])) for name in in_order)
    # A library may be installed between two calls.
    refusal_of = _refusal.__wrapped__ if options.keys() & _LIBRARY_OF.values() else _refusal
    if not listed or refusal_of(listed) is None:
        return
    for count, name in enumerate(in_order, 1):
        reason = refusal_of(listed[:count])
        if reason is not None:
            raise InputError(f"solver.ipopt.{name}", reason)


@lru_cache(maxsize=_CACHED_TRIALS)
def _refusal(listed: tuple[Option, ...]) -> str | None:
    """Why IPOPT cannot minimise x^2 with these options, as if the last were at fault. None if it can."""
    options = {name: value for name, value, _ in listed}
    _, value, _ = listed[-1]
    x = ca.SX.sym("x")
    load_plugin()
    try:
        with silenced() as output:
            solver = ca.nlpsol("trial", "ipopt", {"x": x, "f": x**2}, {"print_time": False, "ipopt": QUIET | options})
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
        return _unusable(value, options)
    return None


def _unusable(value: Any, options: Mapping[str, Any]) -> str:
    """Words for a routine that IPOPT knows, but cannot run."""
    for beginning, library in _LIBRARY_OF.items():
        if str(value).lower().startswith(beginning):
            if library in options:
                return f"IPOPT cannot load {_shown(value)} from {library} = {printable(repr(options[library]))}"
            return f"this build of IPOPT cannot use {_shown(value)}, unless {library} names a library that holds it"
    return f"this build of IPOPT cannot use {_shown(value)}"


def _shown(value: Any) -> str:
    """A value as a message quotes it."""
    return printable(repr(value))[:_LONGEST_SHOWN_VALUE]
