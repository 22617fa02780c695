"""Compile for a GPU with no card present, and count the kernels that one evaluation launches.

    python -m experiments.benchmarks.launches [STUDY ...]

It needs JAX's CUDA plugin, as docs/devices.md says. It runs nothing, and so shows no time.
"""

import re
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import numpy as np
from jax.experimental import topologies

import mgjax
from mgjax.catalogue import cases
from mgjax.engine import batch, packing

DESIGNS = 128


class Card(NamedTuple):
    """What XLA must know of a GPU, from its maker's data sheet."""

    name: str
    capability: tuple[int, int]
    cores: int
    threads_per_core: int
    shared_kilobytes: int  # for one block

    @property
    def description(self) -> str:
        major, minor = self.capability
        facts = {
            "core_count": self.cores,
            "fpus_per_core": 128 if major >= 9 else 64,
            "clock_rate_ghz": 1.5,
            "threads_per_warp": 32,
            "threads_per_block_limit": 1024,
            "threads_per_core_limit": self.threads_per_core,
            **{f"thread_dim_limit_{x}": 64 if x == "z" else 1024 for x in "xyz"},
            **{f"block_dim_limit_{x}": 2**31 - 1 if x == "x" else 65535 for x in "xyz"},
            **{f"registers_per_{x}_limit": 65536 for x in ("core", "block")},
            "shared_memory_per_block": 48 * 1024,
            "shared_memory_per_block_optin": self.shared_kilobytes * 1024,
            "shared_memory_per_core": self.shared_kilobytes * 1024,
            # These only guide XLA's choices, so one middling figure serves for all the cards.
            "l2_cache_size": 40 * 2**20,
            "device_memory_size": 40 * 2**30,
            "memory_bandwidth": 15 * 10**11,
        }
        own = " ".join(f"{key}: {value}" for key, value in facts.items())
        features = "feature_extension: ACCELERATED_FEATURES" * (major >= 9)
        own += f" cuda_compute_capability {{ major: {major} minor: {minor} {features} }}"
        return (
            f'gpu_device_info {{ {own} }} platform_name: "CUDA" '
            f'dnn_version_info {{ major: 9 }} device_description_str: "{self.name}"'
        )


H100 = Card("NVIDIA H100 80GB HBM3", (9, 0), 132, 2048, 227)
A100 = Card("NVIDIA A100-SXM4-40GB", (8, 0), 108, 2048, 163)
T4 = Card("Tesla T4", (7, 5), 40, 1024, 64)


def compile_for(card: Card, function: Callable[..., Any], *shapes: tuple[int, ...]) -> Any:
    """`function` of float32 arrays with these `shapes`, compiled as if the `card` were here."""
    [device] = topologies.get_topology_desc(
        card.name, "cuda", target_config=card.description, topology="1x1x1"
    ).devices
    on_it = jax.sharding.SingleDeviceSharding(device)
    arrays = [jax.ShapeDtypeStruct(shape, np.float32, sharding=on_it) for shape in shapes]
    pallas_target = jax.sharding.use_abstract_mesh(jax.sharding.Mesh([device], "x").abstract_mesh)
    with patch.object(jax, "default_backend", lambda: "gpu"), pallas_target:
        return jax.jit(function).lower(*arrays).compile()


class Launches(NamedTuple):
    """The count for one run of a program, in which a loop of unknown length takes one turn."""

    kernels: int = 0
    waits: int = 0  # the times that the host reads a value to learn what to launch next


def count_launches(program: str) -> Launches:
    """Count them in the text of a compiled program."""
    functions = dict(re.findall(r"^(?:ENTRY )?(%\S+) \(.*?\{$(.*?)^\}", program, re.M | re.S))

    def in_line(line: str) -> tuple[int, int]:
        kind = re.search(r"[\])}] ([a-z-]+)\(", line)
        match kind and kind[1]:
            case "fusion" | "custom-call" | "copy" | "sort":
                return 1, 0
            case "while":
                kernels, waits = in_function(re.findall(r"body=(%[\w.-]+)", line)[0])
                if turns := re.findall(r'"known_trip_count":\{"n":"(\d+)', line):
                    return kernels * int(turns[0]), waits * int(turns[0])
                return kernels, waits + 1
            case "conditional" | "call" as name:
                called = re.findall(
                    r"%[\w.-]+", re.split("_computations?=|to_apply=", line, maxsplit=1)[1]
                )
                kernels, waits = max(in_function(x) for x in called if x in functions)
                return kernels, waits + (name == "conditional")
        return 0, 0

    def in_function(name: str) -> Launches:
        return Launches(*map(sum, zip(*map(in_line, functions[name].splitlines()), strict=True)))

    return in_function(re.findall(r"^ENTRY (%\S+)", program, re.M)[0])


def launches_of(study: mgjax.Study, card: Card) -> Launches:
    """Those of one evaluation."""
    if card.capability < (8, 0):  # on the card itself, Triton's refusal leads to this
        study = study.with_overrides({"dispatch.time_parallel": True})
    host = packing.pack([study], np.float32)

    def scores(sizes: Any, numbers: Any, series: Any) -> Any:
        # As in a search, the study is an argument, and XLA can work out nothing of it beforehand.
        there = packing.pack([study], np.float32)
        return batch.score(sizes, replace(there, numbers=numbers, series=series))

    shapes = (DESIGNS, len(study.variables)), host.numbers.shape, host.series.shape
    return count_launches(compile_for(card, scores, *shapes).as_text())


if __name__ == "__main__":
    mgjax.configure("cpu", cache=False)
    print("| study | H100: launches | waits | T4: launches | waits |\n|---|--:|--:|--:|--:|")
    for source in sys.argv[1:] or cases():
        counts = (x for card in (H100, T4) for x in launches_of(mgjax.load_study(source), card))
        print(f"| `{source}` | {' | '.join(f'{x:,}' for x in counts)} |", flush=True)
