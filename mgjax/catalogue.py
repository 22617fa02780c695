"""The built-in cases: study files that ship with the package."""

import tomllib
from pathlib import Path

from mgjax.errors import bad_input, suggest

_PACKAGE = Path(__file__).parent
# A wheel holds the folder inside the package; a checkout keeps it beside the package.
DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"


def cases() -> dict[str, str]:
    """The name of each built-in case, and a line about it."""
    files = sorted((DATA / "cases").glob("*.toml"))
    return {path.stem: tomllib.loads(path.read_text("utf-8"))["description"] for path in files}


def case_file(name: str) -> Path:
    """The study file of a built-in case."""
    if name not in cases():
        raise bad_input(name, "there is no such built-in case", suggest(name, cases()))
    return DATA / "cases" / f"{name}.toml"


def write_starter(folder: Path, case: str | None = None) -> Path:
    """Write study.toml in `folder`, as the starter or a copy of `case`. It never overwrites."""
    text = (DATA / "starter.toml" if case is None else case_file(case)).read_bytes()
    target = folder / "study.toml"
    if target.exists():
        raise bad_input(str(target), "already exists", "Choose another folder, or remove it.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            file.write(text)
    except OSError as error:
        message = f"cannot be written ({error.strerror})"
        raise bad_input(str(target), message, "Choose another folder.") from None
    return target
