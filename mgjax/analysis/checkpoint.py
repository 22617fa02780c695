"""A sweep's finished points, kept in a file that only ever grows."""

import hashlib
import json
import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from mgjax import hosts
from mgjax.errors import bad_input
from mgjax.study.study import Study
from mgjax.version import VERSION

FORMAT = 1
NAME = "checkpoint.jsonl"


def _canonical(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _canonical(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_canonical(item) for item in value]
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else value


def fingerprint(study: Study) -> str:
    """A hash of what the user gave: keys, files' bytes, arrays and the code of their own classes.

    Defaults are left out, so that a version with more keys still knows a finished point.
    """
    arrays = {name for name, source in study.spec.sources.items() if not source.is_typed}
    series = {
        name: {key: item for key, item in entry.items() if key != "values" or name not in arrays}
        for name, entry in study.tables["series"].items()
    }
    given = [_canonical(study.tables | {"series": series}), study.digests]
    given += filter(None, [study.spec.extensions()])
    return hashlib.sha256(json.dumps(given, sort_keys=True, default=str).encode()).hexdigest()


def _unusable(path: Path, error: OSError) -> Exception:
    return bad_input(str(path), f"cannot be used ({error.strerror})", "Mend that, and run again.")


class Checkpoint:
    """Rows by fingerprint. With no folder they are kept in memory alone.

    Each line of the file is one point. A line that a kill cut short is passed over, and its point
    is run again. The lines of other studies stay, and are ignored.
    """

    def __init__(self, folder: str | Path | None) -> None:
        self.path = Path(folder) / NAME if folder is not None and hosts.first() else None
        self.rows: dict[str, dict[str, Any]] = {}
        self.lead = b""  # ends a line that was cut short
        data = b""
        if self.path:
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                with self.path.open("ab+") as file:
                    file.seek(0)
                    data = file.read()
            except OSError as error:
                raise _unusable(self.path, error) from None
        self._read(hosts.from_first(data))

    def _read(self, data: bytes) -> None:
        self.lead = b"\n" if data and not data.endswith(b"\n") else b""
        for number, line in enumerate(data.splitlines(), 1):
            try:
                entry = json.loads(line)
                if entry["format"] == FORMAT:
                    self.rows[entry["fingerprint"]] = dict(entry["row"])
                    continue
            except (ValueError, KeyError, TypeError):
                continue
            message = f"has the format {entry['format']}, and this mgjax reads {FORMAT}"
            mend = "Upgrade mgjax, or choose another folder."
            raise bad_input(f"{self.path}, line {number}", message, mend)

    def add(self, fingerprint: str, row: dict[str, Any], changes: Mapping[str, Any]) -> None:
        """Keep a row. `changes` is only for a person who reads the file."""
        self.rows[fingerprint] = row
        if self.path is None:
            return
        entry = {"format": FORMAT, "mgjax": VERSION, "fingerprint": fingerprint}
        line = json.dumps(entry | {"changes": changes, "row": row}, allow_nan=False, default=str)
        try:
            with self.path.open("ab") as file:
                file.write(self.lead + line.encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise _unusable(self.path, error) from None
        self.lead = b""
