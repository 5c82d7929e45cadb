"""The entry point of the ocp command: exit codes, and no traceback."""

import functools
import os
import sys
import warnings

from ocp.errors import InputError, NoPlanError
from ocp.text import printable


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> int:
    """0 on success, 1 when there is no plan, 2 for bad input, 130 after Ctrl-C."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The matrices are tiny; threads only slow the start.
    if arguments is None:  # The command only saves figures, and an inherited backend may not exist here.
        os.environ["MPLBACKEND"] = "agg"
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warn_once = functools.cache(functools.partial(_say, "warning"))
            warnings.showwarning = lambda message, *_, **__: warn_once(str(message))
            from ocp.cli.commands import app

            app(arguments, prog_name="ocp")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    except InputError as error:
        _say("error", error)
        return 2
    except NoPlanError as error:
        _say("error", error)
        return 1
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if os.environ.get("OCP_DEBUG"):
            raise
        if _was_interrupted(error):
            return 130
        if isinstance(error, OSError):
            _say("error", error)
            return 2
        _say("internal error", f"{type(error).__name__}: {error} (set OCP_DEBUG=1 for a traceback to report)")
        return 1
    return 0


def _was_interrupted(error: BaseException | None) -> bool:
    """Compiled libraries can wrap Ctrl-C in an error of their own."""
    while error is not None and "KeyboardInterrupt" not in repr(error):
        error = error.__cause__ or error.__context__
    return error is not None


if __name__ == "__main__":
    sys.exit(main())
