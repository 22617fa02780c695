"""A study as plain nested dictionaries: read from TOML, and edited by dotted keys."""

import json
import re
import sys
import tomllib
import unicodedata
from collections.abc import Mapping
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mgjax.errors import bad_input, suggest
from mgjax.schema import Table
from mgjax.text import decode

Tables = dict[str, Any]

_MOST_BYTES = 20_000_000  # a century of hourly values, typed in, would fit
_MOST_LEVELS = 32
_LARGEST_WHOLE = 2**63  # TOML's own limit
_TOO_DEEP = f"is nested more than {_MOST_LEVELS} deep", "Check its brackets and its dots."
_TOO_LONG = "has a number with too many digits", "Write an ordinary number."
# The parser's memory grows with the square of a key's parts, and by some 100 bytes for each digit.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:\\.|[^"\n])*+"|'[^'\n]*+')[ \t]*+){100}""")
_LONG_NUMBER = re.compile(r"(?<![\da-fA-F_])[\da-fA-F_]{500}")


def _short(text: str) -> str:
    return text if len(text) <= 60 else f"{text[:57]}..."


def _parse(text: str, place: str) -> Tables:
    """Parse TOML, refusing what would exhaust the parser. Other faults raise `TOMLDecodeError`."""
    for pattern, fault in ((_LONG_KEY, _TOO_DEEP), (_LONG_NUMBER, _TOO_LONG)):
        if found := pattern.search(text):
            line = text.count("\n", 0, found.start()) + 1
            raise bad_input(f"{place}, line {line}" if "\n" in text else place, *fault)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise bad_input(place, *_TOO_DEEP) from None


def _refuse_a_tracer(value: Any, place: str) -> None:
    """Refuse a JAX tracer, which would pass for a number and silently have a gradient of zero."""
    if (jax := sys.modules.get("jax")) and isinstance(value, jax.core.Tracer):
        raise bad_input(
            place,
            "is traced by jax.grad, jit or vmap, which cannot follow it into a new study",
            "Pass it in the parameters of mgjax.evaluate or mgjax.measure, by its dotted key. For "
            "the slopes at one design, mgjax.gradients is enough.",
        )


def _refuse_extremes(value: Any, *steps: str) -> None:
    """Refuse what is too deep to copy, and whole numbers that are too long to print or convert."""
    if len(steps) > _MOST_LEVELS:
        raise bad_input(_short(".".join(filter(None, steps[:4]))), *_TOO_DEEP)
    if isinstance(value, Mapping):
        for key, item in value.items():
            _refuse_extremes(item, *steps, str(key))
    elif isinstance(value, list | tuple):
        for item in value:
            if type(item) is not float:  # which a typed year has thousands of
                _refuse_extremes(item, *steps, "")
    elif isinstance(value, int) and abs(value) > _LARGEST_WHOLE:
        raise bad_input(_short(".".join(filter(None, steps))), *_TOO_LONG)
    else:
        _refuse_a_tracer(value, ".".join(filter(None, steps)))


def _mend(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Name what pasting has left where the parser stopped, as it may not show in an editor."""
    if found := re.search(r"line (\d+), column (\d+)", str(error)):
        rest = text.split("\n")[int(found[1]) - 1][int(found[2]) - 1 :]
        if rest.startswith("```"):
            return "Remove the lines of ``` that were copied with it."
        if rest and not rest[0].isascii() and not rest[0].isalpha():
            name = unicodedata.name(rest[0], "character").lower()
            return f"It has a {name} (U+{ord(rest[0]):04X}) there: type a plain one in its place."
    return "Put text in straight quotes, write decimals with a point, and use / in paths."


def read(path: Path) -> Tables:
    """The contents of a study file, as any common editor saves it."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
        if len(data) > _MOST_BYTES:
            message = f"is over {_MOST_BYTES // 10**6} MB, which is too large for a study"
            raise bad_input(str(path), message, "Keep long series in files of their own.")
        text = decode(data)
        return _parse(text, str(path))
    except OSError as error:
        raise bad_input(str(path), f"cannot be read ({error.strerror})", "Check it.") from None
    except tomllib.TOMLDecodeError as error:
        raise bad_input(str(path), f"is not valid TOML: {error}", _mend(text, error)) from None


def plain(value: Any, place: str = "a value") -> Any:
    """A copy with dictionaries, lists and Python numbers in place of their look-alikes."""
    if isinstance(value, Mapping):
        return {
            key: deepcopy(item) if key == "values" else plain(item, str(key))
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [plain(item, place) for item in value]
    if isinstance(value, Path):
        return str(value)
    _refuse_a_tracer(value, place)
    if isinstance(value, np.generic) or getattr(value, "shape", None) == ():
        return value.item()
    return value


def parse_setting(setting: str) -> tuple[str, Any]:
    """The key and value in "key.path=value": TOML, bare text or, to remove the key, nothing."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not key:
        raise bad_input(
            f"--set {_short(setting)}", "has no key=value", "Write --set project.years=20."
        )
    try:
        return key, _parse(f"value = {text}", _short(setting))["value"]
    except tomllib.TOMLDecodeError:
        return key, text or None


def steps_of(key: str) -> list[str]:
    """The names in a dotted key, which may be quoted as in TOML."""
    try:
        node, steps = _parse(f"{key} = 0", _short(key)), []
    except tomllib.TOMLDecodeError:
        return re.sub(r"\[(\d+)\]", r".\1", key).split(".")  # as an error names a list's entry
    while isinstance(node, dict):
        ((step, node),) = node.items()
        steps.append(step)
    return steps


def entry_of(node: Any, step: str) -> Any:
    """The entry of a table or a list that one step of a dotted key names, or `None`."""
    if isinstance(node, list):
        return {str(index): entry for index, entry in enumerate(node)}.get(step)
    return dict(node).get(step) if isinstance(node, dict | Table) else None


def dotted(*steps: str) -> str:
    """The key for `steps`, with quotes round any name that needs them."""
    quote = partial(json.dumps, ensure_ascii=False)
    return ".".join(step if re.fullmatch(r"[\w-]+", step, re.A) else quote(step) for step in steps)


def _expand_shorthand(tables: Tables) -> Tables:
    """Turn each series that is given as a bare path, or as bare values, into a table."""
    if isinstance(series := tables.get("series"), dict):
        for name, entry in series.items():
            if not isinstance(entry, dict):
                series[name] = plain({"file" if isinstance(entry, str) else "values": entry})
    return tables


def _place_in(entries: list[Any], step: str, key: str) -> int:
    if not (step.isdecimal() and len(step) < 10 and int(step) < len(entries)):
        raise bad_input(
            key, f"has no entry {step}", f"That list has {len(entries)}, counted from 0."
        )
    return int(step)


def override(tables: Mapping[str, Any], overrides: Mapping[str, Any] | None) -> Tables:
    """A copy of `tables` with each dotted key set to its value, or removed if that is `None`."""
    _refuse_extremes(tables)
    tables = _expand_shorthand(plain(tables))
    for key, value in (overrides or {}).items():
        *path, last = steps_of(key)
        _refuse_extremes(value, *path, last)
        table: Any = tables
        for step, following in zip(path, [*path[1:], last], strict=False):
            if isinstance(table, list):
                index = _place_in(table, step, key)
                table[index] = table[index] if isinstance(table[index], dict | list) else {}
                table = table[index]
                continue
            if path == ["series", "weather", "scale"] and isinstance(table.get(step), int | float):
                # The part that is not named keeps its scale.
                table[step] = dict.fromkeys(("irradiance", "wind_speed"), table[step])
            elif path[0] == "components" and step == "tariff" and isinstance(table.get(step), str):
                table[step] = {"file": table[step]}
            elif not isinstance(table.get(step), (dict, list) if following.isdecimal() else dict):
                table[step] = {}
            table = table[step]
        if isinstance(table, list):
            index = _place_in(table, last, key)
            table[index : index + 1] = [] if value is None else [plain(value, key)]
        elif value is not None:
            table |= plain({last: value})
            _expand_shorthand(tables)
        elif table.pop(last, None) is None:
            raise bad_input(key, "cannot be removed, as it is not set", suggest(last, table))
    return tables
