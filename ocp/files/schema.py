"""The JSON Schema of a scenario file, for editors. It is made from the same keys that the reader uses."""

import datetime
from collections.abc import Sequence
from typing import Any

from ocp import limits
from ocp.files.orbits.table import FILE_KEYS
from ocp.files.scenario import DEPUTY_KEYS, FORMAT
from ocp.files.tables import LISTED, NAME, TABLE_KEYS
from ocp.statement.keys import AXES, FREE, Key

_TYPES = {float: "number", int: "integer", str: "string", bool: "boolean", datetime.datetime: "string"}


def _value(key: Key, shape: tuple[int, ...]) -> dict[str, Any]:
    schema: dict[str, Any]
    if shape:
        schema = {
            "type": "array",
            "items": _value(key, shape[1:]),
            "minItems": shape[0],
            "maxItems": shape[0] or key.longest_list,
        }
    elif key.kind is dict:
        schema = {"$ref": f"#/definitions/{key.stem}"}
    else:
        schema = {"enum": list(key.choices)} if key.choices else {"type": _TYPES[key.kind]}
        schema |= {"exclusiveMinimum": 0} if key.positive else {"minimum": 0} if key.non_negative else {}
    if key.may_be_axis and shape:
        return {"anyOf": [schema, {"enum": list(AXES)}]}
    return {"anyOf": [schema, {"const": FREE}]} if key.may_be_free else schema


def _object(properties: dict[str, Any], required: Sequence[str] = ()) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "required": list(required), "additionalProperties": False}


def _table(keys: Sequence[Key]) -> dict[str, Any]:
    return _object({name: {"description": key.help} | _value(key, key.shape) for key in keys for name in key.spellings})


def scenario_schema() -> dict[str, Any]:
    """The schema checks keys and types. Rules that join several keys are checked when a file is read."""
    definitions = {name: _table(keys) for name, keys in TABLE_KEYS.items()}
    files = _table(FILE_KEYS)["properties"]
    files["tle"] |= {"type": ["string", "array"], "items": {"type": "string"}}
    files["satellite"] |= {"type": ["string", "integer"]}
    for name in "chief", "start", "target":
        definitions[name]["properties"] |= files
    definitions["parameters"] = {"type": "object", "additionalProperties": {"type": "number"}}
    tables: dict[str, Any] = {
        name: {"$ref": f"#/definitions/{name}"} for name in definitions if name not in (*LISTED, "atmosphere")
    }
    tables["chief_burns"] = {"type": "array", "items": tables["chief_burns"], "maxItems": limits.LIST_LENGTH}
    definitions["ipopt"] = {"type": "object", "additionalProperties": {"type": ["number", "string", "boolean"]}}
    deputy = _object({key: tables.get(key, _value(NAME, ())) for key in DEPUTY_KEYS}, ["start"])
    deputies = {"type": "array", "items": deputy, "maxItems": limits.DEPUTIES}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "formation-ocp scenario",
        **_object({"format": {"const": FORMAT}, **tables, "deputies": deputies}, ["chief"]),
        "definitions": definitions,
    }
