"""`load_result`: a saved folder as a `Result` again."""

import json
import os
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mgjax.errors import InputError, bad_input
from mgjax.results.result import FORMAT, Result
from mgjax.series.year import HOURS, STAMPS

_AGAIN = "Restore it as mgjax wrote it, or run the study again."


def _unreadable(path: Path, error: Exception) -> InputError:
    if isinstance(error, OSError):
        mend = "Give a folder that --out or Result.save wrote."
        return bad_input(str(path), f"cannot be read ({error.strerror})", mend)
    return bad_input(str(path), f"has been changed ({str(error).strip()})", _AGAIN)


def _fields(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise _unreadable(path, error) from None
    if not isinstance(data, dict) or "format" not in data:
        raise bad_input(str(path), "is not a result of mgjax", _AGAIN)
    if (found := data.pop("format")) != FORMAT:
        message = f"has the format {found}, and this mgjax reads {FORMAT}"
        raise bad_input(str(path), message, "Upgrade mgjax.")
    known = {one.name: one for one in fields(Result) if one.name != "hourly"}
    needed = (name for name, one in known.items() if one.default is one.default_factory is MISSING)
    if missing := [name for name in needed if name not in data]:
        raise bad_input(str(path), f"lacks {', '.join(missing)}", _AGAIN)
    if later := [name for name in data if name not in known]:
        left = f"A later mgjax saved this result, and this one leaves out {', '.join(later)}."
        data["notes"] = [*data["notes"], left]
    return {name: data[name] for name in known if name in data}


def _hourly(path: Path, result: dict[str, Any]) -> pd.DataFrame:
    """A spreadsheet that has saved the file again may have changed anything, so much is checked."""
    try:
        table = pd.read_csv(path, index_col=0, dtype=str)  # as text, so that no last digit changes
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    if table.index.tolist() != STAMPS.strftime("%Y-%m-%d %H:%M:%S").tolist():
        raise bad_input(str(path), f"does not have the {HOURS:,} times that were saved", _AGAIN)
    for column in table:
        if not np.isfinite(pd.to_numeric(table[column], errors="coerce")).all():
            raise bad_input(f"{path}, column {column}", "has cells that are not numbers", _AGAIN)
        whole = column == "outage_hours_survived"
        table[column] = table[column].to_numpy(object).astype(int if whole else float)
    # Under [uncertainty] the hours are one scenario's, and the totals are means.
    comparable = "hourly" not in (result.get("uncertainty") or {})
    for column, total in result["energy"].items():
        if column not in table:
            raise bad_input(str(path), f"lacks the column {column}", _AGAIN)
        if comparable and not np.isclose(table[column].sum(), total, rtol=1e-9, atol=1e-9):
            message = f"adds up to {table[column].sum():,.10g}, and result.json has {total:,.10g}"
            raise bad_input(f"{path}, column {column}", message, _AGAIN)
    return table.set_index(STAMPS)


def load_result(folder: str | Path) -> Result:
    """The `Result` that `--out` or `Result.save` wrote in `folder`, in this or an earlier release.

    It reads result.json and hourly.csv, and needs neither the study nor a user's own classes.
    Raises `InputError` if either file is missing or has been changed.
    """
    path = Path(os.path.expanduser(folder))
    path = path if path.name == "result.json" and path.is_file() else path / "result.json"
    data = _fields(path)
    try:
        flows = pd.DataFrame(data["cash_flows"]).set_index("year")
        hourly = _hourly(path.with_name("hourly.csv"), data)
        return Result(**data | {"hourly": hourly, "cash_flows": flows})
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise _unreadable(path, error) from None
