"""The scenario files that come with the package."""

from importlib import resources

from ocp.errors import InputError
from ocp.text import printable, suggestion


def example_texts() -> dict[str, str]:
    """The bundled scenarios by name."""
    files = sorted(resources.files("ocp").joinpath("examples").iterdir(), key=lambda file: file.name)
    return {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in files if file.name.endswith(".toml")}


def example_text(name: str) -> str:
    """The text of a bundled scenario."""
    texts, wanted = example_texts(), name.lower().removesuffix(".toml").replace("-", "_")
    if wanted not in texts:
        raise InputError(printable(name), f"there is no such example; {suggestion(wanted, texts)}")
    return texts[wanted]
