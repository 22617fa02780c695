"""Letting one save at a time into a folder, among threads and among processes.

The system frees the lock if its holder dies. Its file exists only while it is held, so that a
folder of results holds nothing else.
"""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

LOCK = ".saving"

if sys.platform == "win32":
    import time

    def acquire(folder: Path) -> Callable[[], None]:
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

    def acquire(folder: Path) -> Callable[[], None]:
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


def wait_for_saves(folder: Path) -> None:
    """Let any save that is moving its files into `folder` finish."""
    if (folder / LOCK).exists():
        with suppress(OSError):  # a reader may have no right to write there
            release = acquire(folder)
            release()
