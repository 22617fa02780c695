"""A sweep's finished points, kept in a file that only ever grows."""

import hashlib
import json
import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from mgjax.errors import bad_input
from mgjax.runtime import hosts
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


class Identity(NamedTuple):
    """Two studies with one identity ask the same question."""

    fingerprint: str
    # The components' names, whose order breaks ties in the dispatch. It is apart from the
    # fingerprint because release 1's lines have that without it.
    order: tuple[str, ...]


def identity_of(study: Study) -> Identity:
    return Identity(fingerprint(study), tuple(study.components))


class Saved(NamedTuple):
    """One line of the file. Anyone may have edited it, so its values may be of any type."""

    row: dict[str, Any]
    version: Any  # of the mgjax that wrote it
    order: Any  # None in a line of release 1, as are the `trials`
    trials: Any

    def has_order(self, order: tuple[str, ...]) -> bool:
        if self.order is not None:
            return self.order == list(order)
        # Release 1's rows have the sizes in the components' order, but for an unlimited one.
        sized = [key.removeprefix("size_") for key in self.row if key.startswith("size_")]
        return sized == [name for name in order if name in sized]


def _unusable(path: Path, error: OSError) -> Exception:
    return bad_input(str(path), f"cannot be used ({error.strerror})", "Mend that, and run again.")


class Checkpoint:
    """The lines in a folder's file. With no folder, nothing is kept.

    Each line of the file is one point. A line that a kill cut short is passed over, and its point
    is run again. The lines of other studies stay, and are ignored.
    """

    def __init__(self, folder: str | Path | None) -> None:
        self.path = Path(folder) / NAME if folder is not None and hosts.first() else None
        self.lines: dict[str, list[Saved]] = {}  # by fingerprint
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
        self._read(hosts.broadcast_bytes(data))

    def _read(self, data: bytes) -> None:
        self.lead = b"\n" if data and not data.endswith(b"\n") else b""
        for number, line in enumerate(data.splitlines(), 1):
            try:
                entry = json.loads(line)
                if entry["format"] <= FORMAT:
                    saved = Saved({**entry["row"]}, *map(entry.get, ("mgjax", "order", "trials")))
                    self.lines.setdefault(entry["fingerprint"], []).append(saved)
                    continue
            except (ValueError, KeyError, TypeError, RecursionError):
                continue
            message = f"has the format {entry['format']}, and this mgjax reads {FORMAT}"
            mend = "Upgrade mgjax, or choose another folder."
            raise bad_input(f"{self.path}, line {number}", message, mend)

    def saved(self, point: Identity) -> list[Saved]:
        """The lines that were there for `point` when the file was opened, with the latest first."""
        lines = self.lines.get(point.fingerprint, [])
        return [line for line in reversed(lines) if line.has_order(point.order)]

    def add(
        self, point: Identity, row: dict[str, Any], trials: list[Any], changes: Mapping[str, Any]
    ) -> None:
        """Add a line to the file. `changes` is only for a person who reads it."""
        assert self.path is not None
        entry = {"format": FORMAT, "mgjax": VERSION, **point._asdict(), "changes": changes}
        line = json.dumps(entry | {"trials": trials, "row": row}, allow_nan=False, default=str)
        try:
            with self.path.open("ab") as file:
                file.write(self.lead + line.encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise _unusable(self.path, error) from None
        self.lead = b""
