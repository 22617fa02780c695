"""Writing results so that no file is ever left half written."""

import json
import tempfile
from pathlib import Path
from typing import Any

from mgjax.analysis.result import Result


def to_json(data: Any) -> str:
    """Strict JSON: a NaN or an infinity is an error."""
    return json.dumps(data, indent=2, allow_nan=False)


def save(result: Result, folder: Path) -> None:
    """Write every file aside, and only then move them into `folder`."""
    contents = {
        "hourly.csv": result.hourly.to_csv(lineterminator="\n"),
        "cash_flows.csv": result.cash_flows.to_csv(lineterminator="\n"),
        "result.json": to_json(result.to_dict()) + "\n",
    }
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as aside:
        for name, text in contents.items():
            Path(aside, name).write_text(text, "utf-8")
        for name in contents:
            Path(aside, name).replace(folder / name)
