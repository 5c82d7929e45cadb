"""Checksums of what a plan file states and a replay cannot measure again, so that an edit does not pass unseen."""

import hashlib
import json
from typing import Any


def _canonical(value: Any) -> Any:
    if isinstance(value, dict):
        return sorted((name, _canonical(each)) for name, each in value.items() if name != "name")
    if isinstance(value, list):
        return list(map(_canonical, value))
    return f"{value + 0.0:.12g}" if isinstance(value, int | float) else str(value).lower()


def checksums(scenario: dict[str, Any], bound: float | None, proved: float | None) -> dict[str, str]:
    """Of the chief, the starts, and the bound and any proved cost with all that they rest on."""
    starts = [each.get("start") for each in scenario.get("deputies", [scenario])]
    parts = {"chief": scenario["chief"], "start": starts, "bound": [scenario, bound]}
    if proved is not None:
        parts["proof"] = [scenario, proved]
    return {
        name: hashlib.sha256(json.dumps(_canonical(part)).encode()).hexdigest()[:12] for name, part in parts.items()
    }
