"""Every combination of features compiles in good time, however JAX was set up."""

import gc
import os
import signal
import subprocess
import sys
from pathlib import Path

import jax
import jax.extend
import numpy as np
import pytest
from systems import HOUR, SUN, random_system, study

import mgjax
from mgjax.runtime import caches, compiling

OWN_FLAGS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=500000000"


def backed_up_clinic():
    """The peaks of a year with a reserve and diesel units once sent LLVM into an endless search."""
    diesel = {"size": 90, "unit_size": 30, "min_load": 0.4, "min_up_hours": 3}
    diesel |= {"fuel_intercept": 0.05, "fuel_slope": 0.24, "fuel_price": 1.1}
    parts = {
        "pv": {"size": {"max": 200}, "profile": "sun"},
        "battery": {"size": {"max": 400}, "soc_reserve": 0.5},
        "inverter": {"size": {"max": 150}, "efficiency": 0.95},
        "generator": diesel,
        "grid": {"import_price": 0.2, "demand_charge": 14},
    }
    return study(parts, 50 + HOUR % 24, series={"sun": SUN}, format=3)


def random_features(seed):
    """A random system, with each of the features that change its compiled code drawn by lot."""
    random = np.random.default_rng([seed, 1])

    def some(**keys):
        return {key: value for key, value in keys.items() if random.random() < 0.5}

    strategy = ("greedy", "greedy", "day-ahead", "greedy", "optimal")[seed % 5]
    while True:
        parts, series = random_system(random.integers(2**31))
        load, parts["pv"]["size"] = series.pop("load"), {"max": 200}
        if "battery" in parts:
            parts["battery"] |= {"size": {"max": 300}, "soc_initial": "cyclic"}
            parts["battery"] |= some(soc_reserve=0.5, soc_initial=0.6)
        if "grid" in parts:
            parts["grid"] |= some(
                demand_charge=12,
                demand_windows=[{"value": 5, "hours": [16, 21]}],
                outages=[{"start": "07-14 18:00", "hours": 6}],
                import_cap=30,
            )
        for name in sorted(parts.keys() & {"old", "new"}):
            parts[name] |= {"size": 45} | some(unit_size=15, min_up_hours=3)
        dispatch = {"strategy": strategy} | some(reserve={"load": 0.1})
        limits = some(renewable_min=0.3, co2_max=1e5, autonomy_min=2)
        try:
            return study(parts, load, limits, series, dispatch=dispatch, format=3)
        except mgjax.InputError:  # some features do not go together
            continue


SCRIPT = """
import faulthandler, jax, mgjax, numpy
from test_compiling import backed_up_clinic, random_features
{setting_up}
for site in {studies}:
    print(site.tables["components"], site.tables.get("dispatch"), flush=True)
    faulthandler.dump_traceback_later(240, exit=True)  # about 20 times what the slowest takes
    scores = mgjax.evaluate(site, numpy.full((40, len(site.variables)), 80.0))
    assert numpy.isfinite(scores.npc).all()
"""


def compile_apart(setting_up, studies, flags):
    """In a process of its own, as nothing else can stop a compilation."""
    script = SCRIPT.format(setting_up=setting_up, studies=studies)
    paths = os.pathsep.join(
        map(str, [Path(mgjax.__file__).parents[1], *Path(__file__).parents[:2]])
    )
    environment = os.environ | {"XLA_FLAGS": flags, "PYTHONPATH": paths}
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, (done.stdout.splitlines()[-1:], done.stderr)


@pytest.mark.slow
@pytest.mark.parametrize(
    "setting_up", ["mgjax.configure('cpu', cache=False)", "jax.numpy.ones(3).sum()"]
)
def test_a_backup_battery_with_diesel_units_compiles_beside_a_users_flags(setting_up):
    compile_apart(setting_up, "[backed_up_clinic()]", OWN_FLAGS)


@pytest.mark.slow
def test_random_combinations_of_features_compile():
    setting_up = "mgjax.configure('cpu', cores=1, cache=False)"
    compile_apart(setting_up, "map(random_features, range(10))", "")


def test_one_compilation_takes_extra_options_and_the_environments_win():
    compiling.allow_extra_options()
    extra = "xla_cpu_mine=" + "long" * 50 + ",xla_cpu_disable_loop_unrolling=overruled"
    options = jax._src.compiler.get_compile_options(
        1, 1, env_options_overrides={compiling.EXTRA_OPTIONS_NAME: extra, "other": 1}
    )
    assert options.env_option_overrides == [("other", 1)]
    assert b"long" * 50 in options.SerializeAsString()
    assert b"overruled" not in options.SerializeAsString()


def live_programs():
    gc.collect()
    return len(jax.extend.backend.get_backend().live_executables())


@pytest.mark.slow
def test_old_structures_leave_memory_and_one_in_use_stays(compiled):
    def run(name):
        site = study({name: {"type": "generator", "size": {"max": 20}}}, format=3)
        mgjax.evaluate(site, [12.0])
        mgjax.simulate(site, {name: 12})

    for number in range(caches.MOST_PROGRAMS // 3):  # each takes three or more
        run(f"first_{number}")
    full = live_programs()
    run("in_use")
    for number in range(5):
        run(f"later_{number}")
        assert compiled()
        run("in_use")
        assert not compiled()
    assert live_programs() <= full


DEAF = """
import hashlib, signal, sys, time, mgjax, mgjax.__main__
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none

def busy(*_):
    print("busy", flush=True)
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)  # as deaf to signals as a compilation

def saving(*_):
    from mgjax.results.saving import _uninterrupted
    with _uninterrupted():
        print("busy", flush=True)
        time.sleep(2.5)
        print("saved", flush=True)

mgjax.load_study = globals()[sys.argv.pop()]
mgjax.__main__.command()
"""


@pytest.mark.parametrize(
    ("work", "printed"), [("busy", ""), pytest.param("saving", "saved\n", marks=pytest.mark.slow)]
)
def test_ctrl_c_ends_the_command_in_native_code_but_lets_a_save_finish(work, printed):
    command = [sys.executable, "-c", DEAF, "check", "site", work]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "busy\n"
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.3)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
            assert process.stdout.read() == printed
        finally:
            process.kill()
