"""`load_result`: a saved folder as a `Result` again."""

import io
import json
import math
import os
import re
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import TypeAdapter, ValidationError

from mgjax.components.interface import output_column
from mgjax.errors import Code, InputError, Note, bad_input
from mgjax.results.result import FORMAT, Result
from mgjax.results.saving import read_all
from mgjax.series.year import HOURS, STAMPS
from mgjax.text import decode

_AGAIN = "Restore it as mgjax wrote it, or run the study again."
_TABLES = {"cash_flows": dict[str, list[float]], "years": dict[str, list[float | bool | None]]}


def _changed(path: Path, error: Exception | str) -> InputError:
    return bad_input(str(path), f"has been changed ({str(error).strip()})", _AGAIN)


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text} is not a finite number")
    return number


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f'"{key}" is there twice')
        table[key] = value
    return table


def _check_type(path: Path, name: str, kind: Any, value: Any) -> None:
    try:
        TypeAdapter(kind).validate_python(value, strict=True)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, (name, *first["loc"])))
        raise _changed(path, f"{place}: {first['msg'].lower()}") from None


def _guess_code(note: str, data: dict[str, Any]) -> Code:
    """Recognise, by the wording of releases 1 and 2, the notes that the report sets apart."""
    if note.startswith("This result rests on synthetic"):
        return "synthetic"
    if note == (data.get("full_years") or {}).get("summary"):
        return "full_years"
    return "repair" if re.match(r"series\..*?: ", note) else "other"


def _coded_notes(path: Path, data: dict[str, Any]) -> list[Note]:
    """Take the `note_codes` out of `data`, and put each on its note.

    Releases 1 and 2 saved none, and they no longer line up if a user has added or removed a note.
    """
    notes, codes = data["notes"], data.pop("note_codes", [])
    _check_type(path, "note_codes", list[str], codes)
    if len(codes) != len(notes):
        codes = [_guess_code(note, data) for note in notes]
    return list(map(Note, codes, notes))


def _fields(path: Path, contents: bytes) -> dict[str, Any]:
    """Parse result.json into a `Result`'s fields, and check the type of each."""
    numbers: dict[str, Any] = {"parse_float": _finite, "parse_constant": _finite}
    try:
        data = json.loads(decode(contents), object_pairs_hook=_without_repeats, **numbers)
    except (ValueError, RecursionError) as error:
        raise _changed(path, error) from None
    if not isinstance(data, dict) or "format" not in data:
        raise bad_input(str(path), "is not a result of mgjax", _AGAIN)
    _check_type(path, "format", float, data["format"])
    if (found := data.pop("format")) != FORMAT:
        message = f"has the format {found}, and this mgjax reads {FORMAT}"
        raise bad_input(str(path), message, "Upgrade mgjax.")
    known = {one.name: one for one in fields(Result) if one.name != "hourly"}
    needed = (name for name, one in known.items() if one.default is one.default_factory is MISSING)
    if missing := [name for name in needed if name not in data]:
        raise bad_input(str(path), f"lacks {', '.join(missing)}", _AGAIN)
    for name in filter(known.__contains__, data):
        _check_type(path, name, _TABLES.get(name, known[name].type), data[name])
    data["notes"] = _coded_notes(path, data)
    if later := [name for name in data if name not in known]:
        left = f"A later mgjax saved this result, and this one leaves out {', '.join(later)}."
        data["notes"].append(Note("other", left))
    return {name: data[name] for name in known if name in data}


def _require_total(place: str, found: float, total: float) -> None:
    if not math.isclose(found, total, rel_tol=1e-9, abs_tol=1e-6):
        message = f"adds up to {found:,.10g}, and result.json has {total:,.10g}"
        raise bad_input(place, message, _AGAIN)


def _expected_columns(result: dict[str, Any]) -> dict[str, float | None]:
    """The hourly columns that result.json shows there to be, each with its total if it has that."""
    operation, shown = result["operation"], result.get("display", {}).get("components", {})
    types = {facts["type"] for facts in operation.values()}
    names = ["charge", "discharge", "level", *filter(None, (x["level"] for x in shown.values()))]
    names += ["import_price", "export_price"] * ("grid" in types)
    names += ["inverter", "dumped_dc"] * ("inverter" in types)
    names += ["outage_hours_survived"] * bool(result["resilience"].get("outages"))
    outputs = {output_column(x): one["output"] for x, one in operation.items() if "output" in one}
    hydrogen = {f"hydrogen_{key}": kg for key, kg in (result.get("hydrogen") or {}).items()}
    return result["energy"] | dict.fromkeys(names) | outputs | hydrogen


def _hourly(path: Path, contents: bytes, result: dict[str, Any]) -> pd.DataFrame:
    """Parse hourly.csv, and check it against `result`: a spreadsheet may have changed anything."""
    try:  # as text, so that no last digit changes
        table = pd.read_csv(io.StringIO(decode(contents)), index_col=0, dtype=str)
    except ValueError as error:
        raise _changed(path, error) from None
    if table.index.tolist() != STAMPS.strftime("%Y-%m-%d %H:%M:%S").tolist():
        layout = f"each like {STAMPS[0]} and followed by a comma"
        message = f"does not have the {HOURS:,} times that were saved, {layout}"
        raise bad_input(str(path), message, _AGAIN)
    for column in table:
        if not np.isfinite(pd.to_numeric(table[column], errors="coerce")).all():
            raise bad_input(f"{path}, column {column}", "has cells that are not numbers", _AGAIN)
        whole = column == "outage_hours_survived"
        table[column] = table[column].to_numpy(object).astype(int if whole else float)
    # Under [uncertainty] the hours are one scenario's, and the totals are means.
    comparable = "hourly" not in (result.get("uncertainty") or {})
    for column, total in _expected_columns(result).items():
        if column not in table:
            raise bad_input(str(path), f"lacks the column {column}", _AGAIN)
        if comparable and total is not None:
            _require_total(f"{path}, column {column}", table[column].sum(), total)
    parts = table.filter(["served", "unmet", "reduced"]).sum(axis=1)
    if not (balanced := np.isclose(parts, table["load"], rtol=1e-9, atol=1e-9)).all():
        message = "has a load that is not the sum of its served, unmet and reduced parts"
        raise bad_input(f"{path}, at {table.index[balanced.argmin()]}", message, _AGAIN)
    return table.set_index(STAMPS)


def load_result(folder: str | Path) -> Result:
    """Open a result that `--out` or `Result.save` wrote, in this or an earlier release.

    It reads result.json and hourly.csv, and needs neither the study nor a user's own classes.

    Args:
        folder: The folder that holds those files, or the path of its result.json.

    Returns:
        The result, to read, plot or save again.

    Raises:
        InputError: If either file is missing or has been changed.
    """
    path = Path(os.path.expanduser(folder))
    path = path if path.name == "result.json" and os.path.isfile(path) else path / "result.json"
    try:
        fields_text, hourly_text = read_all(path.parent, [path.name, "hourly.csv"])
    except OSError as error:
        mend = "Give a folder that --out or Result.save wrote."
        place = str(error.filename or path)
        raise bad_input(place, f"cannot be read ({error.strerror})", mend) from None
    data = _fields(path, fields_text)
    try:
        costs = sum(cost["npc"] for cost in data["components"].values())
        _require_total(f"{path}, the components' npc", costs, data["npc"])
        flows = pd.DataFrame(data["cash_flows"], dtype=float).astype({"year": int})
        if "years" in data:
            data["years"] = pd.DataFrame(data["years"]).astype({"year": int}).set_index("year")
        hourly = _hourly(path.with_name("hourly.csv"), hourly_text, data)
        return Result(**data | {"hourly": hourly, "cash_flows": flows.set_index("year")})
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
        raise _changed(path, error) from None
