"""Timing whole runs from a cold start: a sizing beside its rivals, and the command line."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from typing import Any

import jax
from scipy.optimize import differential_evolution

import mgjax

NEAR = 1.001  # times the optimum


def island() -> mgjax.Study:
    """PV, wind and a battery in Sand Point's weather. Its whole year is a linear programme."""
    battery = {"size": {"max": 200_000}, "capital": 400, "charge_efficiency": 0.95}
    battery |= {"discharge_efficiency": 1 / 1.05, "c_rate": 0.5, "soc_min": 0.1}
    parts = {
        "pv": {"type": "pv", "size": {"max": 20_000}, "capital": 1500, "tilt": 45},
        "wind": {"type": "wind", "size": {"max": 10_000}, "capital": 3000, "hub_height": 37},
        "battery": battery | {"type": "battery"},
    }
    return mgjax.load_study("sand-point", {"components": parts, "constraints.lpsp_max": 0.01})


def _size_from_cold(optimum: float, device: str) -> None:
    mgjax.configure(device, cache=False)
    study, size = island(), mgjax.size
    began = time.perf_counter()
    result = size(study)
    print(time.perf_counter() - began)
    assert result.feasible and result.npc <= NEAR * optimum


def evaluations_by_scipy(study: mgjax.Study, optimum: float, seed: int) -> int:
    """How many designs differential evolution tries, with its defaults, before it is near."""
    costs: list[float] = []

    def penalised(sizes: Any) -> float:
        with jax.enable_x64(True):
            npc, violation = map(float, mgjax.evaluate(study, sizes))
        costs.append(npc + 100 * optimum * violation + 1e-3 * optimum * (violation > 0))
        return costs[-1]

    differential_evolution(
        penalised,
        list(study.bounds.values()),
        seed=seed,
        tol=0,
        polish=False,
        callback=lambda intermediate_result: intermediate_result.fun <= NEAR * optimum,
    )
    return next(count for count, cost in enumerate(costs, 1) if cost <= NEAR * optimum)


def sizing(seconds_in_microgrids: float, rounds: int) -> dict[str, float]:
    """Seconds to come within 0.1% of the optimum. None counts its imports, or reading the files."""
    study, began = island(), time.perf_counter()
    optimum = mgjax.lower_bound(study).npc
    highs = time.perf_counter() - began
    assert optimum is not None
    command = [sys.executable, __file__, str(optimum), jax.default_backend()]
    ours = statistics.median(float(_output(command)) for _ in range(rounds))
    tried = statistics.median(evaluations_by_scipy(study, optimum, seed) for seed in range(rounds))
    return {
        "mgjax, compiling included": ours,
        "HiGHS on the year's programme": highs,
        f"Microgrids.py under scipy's DE, extrapolated to {tried:,.0f} designs": tried
        * seconds_in_microgrids,
    }


def _output(command: list[str], **variables: str) -> str:
    # The benchmark's own process is still on the GPU, if there is one.
    own = os.environ | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"} | variables
    return subprocess.run(command, env=own, check=True, capture_output=True, text=True).stdout


def start_up(rounds: int) -> dict[str, float]:
    """Seconds from start to exit: the bare imports, then an empty cache, and then a full one."""
    times: dict[str, list[float]] = {}
    compileall.compile_dir(mgjax.__path__[0], quiet=2)  # as pip does, and has for the libraries
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as folder:
            size = ["-m", "mgjax", "size", "sand-point"]
            commands = {
                'python -c "import jax, pandas, pydantic"': ["-c", "import jax, pandas, pydantic"],
                "mgjax --help": ["-m", "mgjax", "--help"],
                "mgjax size sand-point, the first time": size,
                "the same again": size,
                "the same, with its report and files": [*size, "--out", f"{folder}/out"],
            }
            for name, words in commands.items():
                began = time.perf_counter()
                _output([sys.executable, *words], XDG_CACHE_HOME=folder)
                times.setdefault(name, []).append(time.perf_counter() - began)
    return {name: statistics.median(taken) for name, taken in times.items()}


if __name__ == "__main__":
    _size_from_cold(float(sys.argv[1]), sys.argv[2])
