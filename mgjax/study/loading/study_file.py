"""A study as plain nested dictionaries: read from TOML, and edited by dotted keys."""

import codecs
import json
import re
import tomllib
from collections.abc import Mapping
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mgjax.errors import bad_input, suggest

Tables = dict[str, Any]


def read(path: Path) -> Tables:
    """The contents of a study file, as any common editor saves it."""
    try:
        data = path.read_bytes()
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise bad_input(str(path), f"cannot be read ({error.strerror})", "Check it.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise bad_input(f"{path}, line {line}", "is not UTF-8 text", "Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise bad_input(
            str(path),
            f"is not valid TOML: {error}",
            "Put text in straight quotes, write decimals with a point, and use / in paths.",
        ) from None


def plain(value: Any) -> Any:
    """A copy with dictionaries, lists and Python numbers in place of their look-alikes."""
    if isinstance(value, Mapping):
        return {
            key: deepcopy(item) if key == "values" else plain(item) for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, np.generic) or getattr(value, "shape", None) == ():
        return value.item()
    return value


def parse_setting(setting: str) -> tuple[str, Any]:
    """The key and value in "key.path=value": TOML, bare text or, to remove the key, nothing."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not key:
        raise bad_input(f"--set {setting}", "has no key=value", "Write --set project.years=20.")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key, text or None


def steps_of(key: str) -> list[str]:
    """The names in a dotted key, which may be quoted as in TOML."""
    try:
        node, steps = tomllib.loads(f"{key} = 0"), []
    except tomllib.TOMLDecodeError:
        return key.split(".")
    while isinstance(node, dict):
        ((step, node),) = node.items()
        steps.append(step)
    return steps


def dotted(*steps: str) -> str:
    """The key for `steps`, with quotes round any name that needs them."""
    quote = partial(json.dumps, ensure_ascii=False)
    return ".".join(step if re.fullmatch(r"[\w-]+", step, re.A) else quote(step) for step in steps)


def _in_full(tables: Tables) -> Tables:
    """Turn each series that is given as a bare path, or as bare values, into a table."""
    if isinstance(series := tables.get("series"), dict):
        for name, entry in series.items():
            if not isinstance(entry, dict):
                series[name] = plain({"file" if isinstance(entry, str) else "values": entry})
    return tables


def override(tables: Mapping[str, Any], overrides: Mapping[str, Any] | None) -> Tables:
    """A copy of `tables` with each dotted key set to its value, or removed if that is `None`."""
    tables = _in_full(plain(tables))
    for key, value in (overrides or {}).items():
        *path, last = steps_of(key)
        table = tables
        for step in path:
            if path == ["series", "weather", "scale"] and isinstance(table.get(step), int | float):
                # The part that is not named keeps its scale.
                table[step] = dict.fromkeys(("irradiance", "wind_speed"), table[step])
            elif not isinstance(table.get(step), dict):
                table[step] = {}
            table = table[step]
        if value is not None:
            table |= plain({last: value})
            _in_full(tables)
        elif table.pop(last, None) is None:
            raise bad_input(key, "cannot be removed, as it is not set", suggest(last, table))
    return tables
