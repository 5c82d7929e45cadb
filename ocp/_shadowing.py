"""Our physics package is called `models`, a name that users' own code often has too."""

import sys
from importlib.util import find_spec
from pathlib import Path


def check_models() -> None:
    """Say so in plain words if another `models` would be imported in place of ours."""
    spec = find_spec("models")
    origin = spec.origin if spec else None
    if origin is None or (Path(origin).parent / "unit_sphere.py").exists():
        return
    message = (
        f"{origin} hides the package 'models' that formation-ocp needs, because Python finds it first. "
        "Rename it, or run from a folder that does not hold it."
    )
    if Path(sys.argv[0]).stem in ("ocp", "-m"):
        print(f"error: {message}", file=sys.stderr)
        raise SystemExit(2)
    raise ImportError(message)
