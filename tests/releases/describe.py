"""Descriptions of mgjax as plain data.

record.py saved these descriptions of each release. The tests make them again, and compare the two.
"""

import dataclasses
import gzip
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import typer
from pydantic import BaseModel

import mgjax

RELEASES = {1: "0.1.0", 2: "0.2.0"}  # the version of each


def folder_of(release):
    """Where the record of a release is kept."""
    return Path(__file__).parents[1] / f"release_{release}"


def unpacked(release, name, tmp_path):
    """A copy of a recorded folder, with each .gz file as it was before it was packed."""
    folder = shutil.copytree(folder_of(release) / name, tmp_path / name)
    for packed in list(folder.glob("*.gz")):
        packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
        packed.unlink()
    return folder


def as_json(data):
    """`data` as it would be read back from a JSON file."""
    return json.loads(json.dumps(data, default=str))


def is_literal(value):
    if isinstance(value, tuple):
        return all(map(is_literal, value))
    return value is None or isinstance(value, bool | int | float | str)


def parameters(function):
    """Each parameter by name. Only one that can be given by position has a `position`."""
    found = {}
    for position, one in enumerate(inspect.signature(function).parameters.values()):
        facts = {"kind": one.kind.name.lower(), "has_default": one.default is not one.empty}
        if one.kind < one.KEYWORD_ONLY:
            facts["position"] = position
        if is_literal(one.default):
            facts["default"] = as_json(one.default)
        found[one.name] = facts
    return found


def table_keys(cls):
    """As `parameters`, for a table of a study file, whose defaults a later format may change.

    It reads the fields, since pydantic gives such a class its signature only on first use.
    """
    return {
        field.alias or name: {"kind": "keyword_only", "has_default": not field.is_required()}
        for name, field in cls.model_fields.items()
    }


def fields(cls):
    if issubclass(cls, BaseModel):
        return list(cls.model_fields)
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    return list(getattr(cls, "_fields", ()))


def public_class(cls):
    """Its constructor, its methods, and its attributes: fields, properties and constants."""
    own_bases = [base for base in cls.__mro__ if base.__module__.split(".")[0] == "mgjax"]
    names = {name for base in own_bases for name in vars(base)} | set(fields(cls))
    if issubclass(cls, BaseModel):
        names -= set(dir(BaseModel))
    names = sorted(name for name in names if not name.startswith("_"))
    methods = {
        name: parameters(getattr(cls, name))
        for name in names
        if name not in fields(cls) and callable(getattr(cls, name))
    }
    facts = {
        "kind": "named tuple" if issubclass(cls, tuple) else "class",
        "attributes": [name for name in names if name not in methods],
        "methods": methods,
    }
    if issubclass(cls, BaseModel):
        facts["parameters"] = table_keys(cls)
    # Users do not call these two: `load_study` makes a Study, and Optimiser is a protocol.
    elif cls.__name__ not in ("Study", "Optimiser"):
        facts["parameters"] = parameters(cls)
    return facts


def public_name(thing):
    """What a program can rely on in one entry of an `__all__` list."""
    if isinstance(thing, dict):
        return {"kind": "dict", "keys": list(thing)}
    if inspect.isclass(thing):
        return public_class(thing)
    if callable(thing):
        return {"kind": "function", "parameters": parameters(thing)}
    return {"kind": "constant"}


def command(one):
    """Its arguments in order, and its flags under each of their spellings."""
    arguments, flags = [], {}
    for parameter in one.params:
        facts = {"required": parameter.required, "repeats": parameter.nargs == -1}
        if parameter.param_type_name == "argument":
            arguments.append({"name": parameter.name} | facts)
        else:
            facts |= {"takes_value": not parameter.is_flag, "repeats": parameter.multiple}
            flags |= dict.fromkeys([*parameter.opts, *parameter.secondary_opts], facts)
    return {"arguments": arguments, "flags": flags}


def command_line():
    from mgjax.cli.commands import app

    top = typer.main.get_command(app)
    return {"mgjax": command(top)} | {
        f"mgjax {name}": command(one) for name, one in top.commands.items()
    }


def load_case(release, case, overrides=None):
    """A study from a release's own copy of a case file, not from the built-in case."""
    return mgjax.load_study(folder_of(release) / "cases" / f"{case}.toml", overrides)


def simulation(result):
    """A result's figures, without what depends on the machine, the version or wording."""
    data = as_json(result.to_dict())
    data["notes"] = type(data["notes"]).__name__
    for key in ("versions", "device", "device_count", "study"):
        data["provenance"][key] = type(data["provenance"][key]).__name__
    hourly = result.hourly
    # The weighted sum changes if energy moves from one hour to another.
    weights = np.arange(1, len(hourly) + 1) / len(hourly)
    return {
        "result": data,
        "hours": [hourly.index.name, str(hourly.index[0]), str(hourly.index[-1]), len(hourly)],
        "hourly": {
            name: {"sum": float(column.sum()), "weighted_sum": float(weights @ column.to_numpy())}
            for name, column in hourly.items()
        },
        "cash_flow_columns": list(result.cash_flows),
    }


def evaluation(study, sizes):
    npc, violation = mgjax.evaluate(study, np.array(sizes, np.float32))
    return {"npc": npc.tolist(), "violation": violation.tolist()}
