"""The layout rules that the import contracts cannot express."""

import ast

from tests.scenarios import ROOT


def foreign_private_names(source):
    """The private names that a module takes from another object or module, and does not itself define."""
    nodes, own, used = list(ast.walk(ast.parse(source))), set(), set()
    for node in nodes:
        if isinstance(node, ast.FunctionDef):
            own.add(node.name)
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            own.add(getattr(node, "id", None) or node.attr)
        elif isinstance(node, ast.ImportFrom):
            used |= {alias.name for alias in node.names}
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "cls", "super()", "os"):
            used.add(node.attr)
    used -= {"_fields", "_replace"}  # Public on a named tuple
    return {name for name in used - own if name.startswith("_") and not name.startswith("__")}


def test_the_check_sees_a_private_name():
    assert foreign_private_names("from a import _b\nc._d\nself._e\nself._f = g._f") == {"_b", "_d"}


def test_no_module_reaches_into_another():
    sources = [path for folder in ("models", "ocp", "problems", "benchmarks") for path in (ROOT / folder).rglob("*.py")]
    found = {path.name: foreign_private_names(path.read_text(encoding="utf-8")) for path in sources}
    assert {name: names for name, names in found.items() if names} == {}
