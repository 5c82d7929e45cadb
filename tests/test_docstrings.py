"""`help()` explains every public name: each argument has an entry, and each example runs."""

import doctest
import inspect
import re
from dataclasses import dataclass

import pytest

import ocp
from models.formula import cached

WITH_MEMBERS = (
    "Problem",
    "Plan",
    "Program",
    "Replay",
    "Comparison",
    "Dispersion",
    "Propagation",
    "Sweep",
    "Trajectory",
    "State",
)
PROTOCOLS = (ocp.Constraint, ocp.Cost, ocp.Force, ocp.Target)
NO_ARGUMENTS = (ocp.OcpWarning, ocp.Periodic, ocp.SumOfComponents, ocp.SumOfNorms, ocp.SumOfSquares)


def public_objects():
    found = {name: getattr(ocp, name) for name in ocp.__all__}
    for owner in WITH_MEMBERS:
        for name, member in inspect.getmembers(found[owner]):
            if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property | cached)):
                found[f"{owner}.{name}"] = member
    return found


PUBLIC = public_objects()


def help_text(public):
    """The JSON Schema quotes some classes' docstrings whole, so those list their arguments under `__init__`."""
    text = inspect.cleandoc(public.__doc__ or "")
    if inspect.isclass(public) and inspect.isfunction(public.__init__):
        text += "\n\n" + inspect.cleandoc(public.__init__.__doc__ or "")
    return text


def arguments_of(public):
    """The parameters or dataclass fields, and any keys that only `**other_units` takes."""
    if not callable(public) or public in NO_ARGUMENTS:
        return set()
    signature = inspect.signature(public.__call__ if public in PROTOCOLS else public)
    names = {name for name in signature.parameters if name != "self" and not name.startswith("_")}
    return names | {key.name for key in getattr(public, "KEYS", ())}


def entries_of(public, headings):
    """The names that have an entry under any of some headings."""
    sections = re.findall(rf"^(?:{'|'.join(headings)}):\n((?:    .*\n?)+)", help_text(public), re.MULTILINE)
    return set(re.findall(r"^    \*{0,2}(\w+): \S", "\n".join(sections), re.MULTILINE))


def unexplained(public):
    return arguments_of(public) - entries_of(public, ["Args", "Attributes"])


def invented(public):
    return entries_of(public, ["Args"]) - arguments_of(public)


def test_the_checks_see_a_missing_entry_and_a_stale_one():
    def burn(time_s, size_m_s, **other_units):
        """Only a mention of `size_m_s`.

        Args:
            time_s: When. A further line is no entry:
                size_m_s: How large.
            weight: No longer an argument.
        """

    @dataclass
    class Arrival:
        """An arrival.

        Attributes:
            time_s: When.
        """

        time_s: float
        miss_m: float

    assert unexplained(burn) == {"size_m_s", "other_units"}
    assert invented(burn) == {"weight"}
    assert unexplained(Arrival) == {"miss_m"}


def test_methods_and_properties_are_found():
    assert {"Problem.replace", "Plan.gap", "Replay.miss", "Trajectory.always"} <= PUBLIC.keys()


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_explains_each_argument_and_the_result(name):
    public = PUBLIC[name]
    assert public.__doc__
    assert unexplained(public) == set()
    assert invented(public) == set()
    if inspect.isfunction(public) and inspect.signature(public).return_annotation is not None:
        assert re.search(r"^(Returns|Yields):$", help_text(public), re.MULTILINE)


@pytest.mark.parametrize("name", [name for name, public in PUBLIC.items() if ">>>" in help_text(public)])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(help_text(PUBLIC[name]), {"ocp": ocp}, name, None, 0)
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
