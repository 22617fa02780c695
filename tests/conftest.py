import gc
import os
import sys
from pathlib import Path

import jax
import pytest
from forms import Folder

import mgjax
import mgjax.cli

# Two devices on any machine, so that the sharded path is always tested.
mgjax.configure("cpu", cores=2, cache=False)
# As in the command: tracing makes many lasting objects, which the collector would walk too often.
gc.set_threshold(100_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Turn off a result's extra simulations for a test that is marked `extra_simulations(False)`.

    Each of them compiles again. A hook, unlike a fixture, also covers a module's own fixtures.
    """
    marker = item.get_closest_marker("extra_simulations")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MGJAX_EXTRA_SIMULATIONS", str(int(marker.args[0] if marker else True)))
        return (yield)


@pytest.fixture(autouse=True)
def room_for_compiled_code():
    """Each compiled kernel takes memory maps, and XLA crashes at Linux's limit of 65,530."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def compiled(caplog):
    """A function that lists what has been compiled since it was last called, in any thread."""

    def since_last_asked():
        found = [record.message for record in caplog.records if "Compiling" in record.message]
        caplog.clear()
        return found

    jax.config.update("jax_log_compiles", True)
    yield since_last_asked
    jax.config.update("jax_log_compiles", False)


@pytest.fixture
def reference_data():
    """The folder of public data sets that cannot be shipped with the project."""
    folder = os.environ.get("MGJAX_REFERENCE_DATA")
    if not folder:
        pytest.skip("MGJAX_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Run the command line in this process, in an empty folder: (status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mgjax, "configure", lambda device, **hosts: None)

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["mgjax", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            mgjax.cli.main()
        return stop.value.code, *capsys.readouterr()

    return command


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)
