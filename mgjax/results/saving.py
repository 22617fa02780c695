"""Saving a result: its files replace the folder's earlier ones all together, or not at all.

A lock lets one save at a time into a folder, among threads and among processes. The system frees it
if its holder dies. Its file exists only while it is held, so that a folder of results holds nothing
else. The filelock package would leave that file behind.
"""

import errno
import json
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from mgjax.runtime import hosts

LOCK = ".saving"
_READINGS = 20
# The folders of a save under way, named so that none of a user's is taken for one.
_NEW, _OLD = ".writing-mgjax-", ".previous-mgjax-"


if sys.platform == "win32":
    import time

    def lock_folder(folder: Path) -> Callable[[], None]:
        """Wait for the lock, and return the function that frees it."""
        for _ in range(6000):
            # A file that is about to be deleted gives the second error.
            with suppress(FileExistsError, PermissionError):
                handle = os.open(folder / LOCK, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
                return lambda: os.close(handle)
            time.sleep(0.01)
        raise TimeoutError(0, f"{LOCK} shows that another save is under way")

else:
    import fcntl

    def lock_folder(folder: Path) -> Callable[[], None]:
        """Wait for the lock, and return the function that frees it."""
        path = folder / LOCK
        while True:
            file = path.open("ab")
            try:
                with suppress(OSError):  # a file system with no locks must still take a save
                    fcntl.flock(file, fcntl.LOCK_EX)
                # The last holder removed its file, and a lock on that one would bar nobody.
                with suppress(FileNotFoundError):
                    if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                        break
            except BaseException:
                file.close()
                raise
            file.close()

        def release() -> None:
            with file, suppress(OSError):
                path.unlink()

        return release


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Make Ctrl-C, and a request to terminate, wait until the block ends."""
    held: list[int] = []
    main = threading.current_thread() is threading.main_thread()  # no other gets signals
    before = {
        number: signal.signal(number, lambda caught, _: held.append(caught))
        for number in (signal.SIGINT, signal.SIGTERM)
        if main and signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for caught in dict.fromkeys(held):
            signal.raise_signal(caught)


def _write(path: Path, text: str) -> None:
    path.write_text(text, "utf-8")
    with path.open("rb+") as file:
        os.fsync(file.fileno())  # some file systems admit to being full only now


def _swap(folder: Path, new: Path, names: list[str], outdated: Sequence[str]) -> None:
    """Move the old files aside, and then the `new` ones in, so that no crash can mix the two."""
    for name in names:
        if (folder / name).is_dir():
            raise IsADirectoryError(errno.EISDIR, f"{name} is a folder", str(folder / name))
    old = Path(tempfile.mkdtemp(dir=folder, prefix=_OLD))
    moves = [(folder / x, old / x) for x in reversed(names) if os.path.lexists(folder / x)]
    moves += [(folder / x, old / x) for x in outdated if x not in names and (folder / x).is_file()]
    moves += [(new / name, folder / name) for name in names]
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        try:
            for source, target in reversed(begun):
                if not os.path.lexists(source):
                    target.replace(source)
        except OSError as error:
            message = f"{error.strerror}; the earlier files are kept in {old}"
            raise OSError(error.errno, message) from error
        shutil.rmtree(old, ignore_errors=True)
        raise
    shutil.rmtree(old, ignore_errors=True)


def _clear_killed_saves(folder: Path, replaced: Sequence[str]) -> None:
    """Remove what killed saves left: unfinished files, and old copies of those just `replaced`.

    Any other file that they moved aside may be the only copy, and so stays, with its folder.
    """
    for left in folder.glob(f"{_NEW}*"):
        shutil.rmtree(left, ignore_errors=True)  # which follows no link
    for left in folder.glob(f"{_OLD}*"):
        with suppress(OSError):
            for name in () if left.is_symlink() else replaced:
                (left / name).unlink(missing_ok=True)
            left.rmdir()


def write_all(folder: Path, contents: Mapping[str, str], outdated: Sequence[str] = ()) -> None:
    """Write every file aside, and only then move them into `folder`, in their order.

    Any `outdated` files leave with the old ones, though none comes in their place.
    Of several processes that work as one, only the first writes.
    """
    if not hosts.first():
        return
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as locked:
        locked.callback(lock_folder(folder))  # Ctrl-C can still end this wait
        # A held signal may end the process, so all is tidied before it is let through.
        with _uninterrupted(), locked:
            with tempfile.TemporaryDirectory(dir=folder, prefix=_NEW) as aside:
                for name, text in contents.items():
                    _write(Path(aside, name), text)
                _swap(folder, Path(aside), list(contents), outdated)
            _clear_killed_saves(folder, [*contents, *outdated])


def read_all(folder: Path, names: Sequence[str]) -> list[bytes]:
    """Read the named files of one save, even if another save is replacing them."""

    def identities() -> list[tuple[int, int]]:
        return [(x.st_ino, x.st_mtime_ns) for x in (os.stat(folder / name) for name in names)]

    for attempt in reversed(range(_READINGS)):
        if (folder / LOCK).exists():  # let a save that is moving its files in finish
            with suppress(OSError):  # a reader may have no right to write there
                release = lock_folder(folder)
                release()
        try:
            before, contents = identities(), [(folder / name).read_bytes() for name in names]
            if identities() == before:
                return contents
        except FileNotFoundError:  # as they all are, for a moment, during a save
            if not attempt:
                raise
    raise OSError(errno.EBUSY, "it is being saved again and again", str(folder / names[0]))


def to_json(data: Any) -> str:
    """Write strict JSON, in which a NaN or an infinity is an error."""
    return json.dumps(data, indent=2, allow_nan=False, default=str)


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows of `table` for JSON, with null for what is missing."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _as_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def to_csv(table: pd.DataFrame) -> str:
    """Write a table that may hold users' text as CSV, without its index."""
    words = table.select_dtypes(exclude=["number", "bool"])
    safe = table.assign(**words.map(_as_text)).rename(columns=_as_text)
    return safe.to_csv(index=False, lineterminator="\n")
