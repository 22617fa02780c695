"""The options that XLA compiles with, and `jit` under them.

XLA reads XLA_FLAGS once, as JAX starts, which may be before mgjax is asked to do anything. So each
compilation is given its options. `jit`'s `compiler_options` cannot set `xla_backend_extra_options`,
because that is a map, so JAX is taught to write it into the protocol buffer that it hands to XLA.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax

from mgjax.runtime.caches import CachedJit, Options
from mgjax.runtime.devices import on_a_gpu

EXTRA_OPTIONS_NAME = "xla_backend_extra_options"
# XLA ignores those of its own that it does not know, and hands the rest to LLVM.
EXTRA_OPTIONS = (
    # Compiles a whole year's loop as one kernel, which is several times faster on a CPU.
    "xla_cpu_small_while_loop_byte_threshold=1000000000,"
    # Unrolling such kernels gains nothing, and for random numbers takes ten seconds and more.
    "xla_cpu_disable_loop_unrolling=true,"
    # LLVM looks for checksums in loops, in a time that doubles with each min or max in a chain.
    # On a daily peak of a long formula, it never finishes.
    "-disable-loop-idiom-hashrecognize"
)

_CPU_OPTIONS = {
    EXTRA_OPTIONS_NAME: EXTRA_OPTIONS,
    # Together about twice as fast. Fast min and max swallow NaN, so inputs are checked beforehand.
    "xla_cpu_enable_fast_min_max": True,
    "xla_cpu_prefer_vector_width": 512,
    # Lets the loop update its carry in place, where it would copy it: a fifth faster.
    "xla_cpu_copy_insertion_use_region_analysis": True,
    # A library call for a sum would split the kernel that holds it.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # The older code generator is as fast here, and takes a third less time to compile.
    "xla_cpu_use_fusion_emitters": False,
}
# A quarter of the time to compile, for up to twice the time to run.
_FAST_COMPILE = {
    EXTRA_OPTIONS_NAME: EXTRA_OPTIONS,
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    # The second takes a long sum in parts, which only float32 needs.
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion,tree_reduction_rewriter",
}


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + _varint(number // 128)


def _field(number: int, content: bytes) -> bytes:
    """Encode text or a message as that field of a protocol buffer."""
    return _varint(number * 8 + 2) + _varint(len(content)) + content


def _encode(options: str) -> bytes:
    """Encode "a=1,b" as XLA's CompileOptionsProto, with nothing else set."""
    pairs = (option.encode().partition(b"=") for option in options.split(","))
    entries = (_field(500, _field(1, key) + _field(2, value)) for key, _, value in pairs)
    return _field(3, _field(3, b"".join(entries)))  # executable_build_options.debug_options


def _compile_options(jaxs_own: Callable[..., Any], *arguments: Any, **keys: Any) -> Any:
    overrides = dict(keys.get("env_options_overrides") or {})
    if not (extra := overrides.pop(EXTRA_OPTIONS_NAME, None)):
        return jaxs_own(*arguments, **keys)
    options = jaxs_own(*arguments, **keys | {"env_options_overrides": overrides})
    # Joining two messages merges them. The later wins, which keeps the user's own XLA_FLAGS.
    return options.ParseFromString(_encode(extra) + options.SerializeAsString())


@cache
def allow_extra_options() -> None:
    """Let `compiler_options` hold XLA's extra options. Other compilations are left as they were."""
    # JAX has no public way to do this. A version without this one refuses the option.
    module = getattr(getattr(jax, "_src", None), "compiler", None)
    if module is not None and hasattr(module, "get_compile_options"):
        module.get_compile_options = partial(_compile_options, module.get_compile_options)


def _compiles_with(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except (jax.errors.JaxRuntimeError, TypeError):
        return False
    return True


def _accepted(**options: Any) -> Options:
    return () if on_a_gpu() else _accepted_by_the_cpu(**options)


@cache
def _accepted_by_the_cpu(**options: Any) -> Options:
    """Keep the options that this version of XLA takes, as they are not stable API."""
    allow_extra_options()
    if _compiles_with(options):  # the usual case, which takes one trial
        return tuple(options.items())
    return tuple((name, value) for name, value in options.items() if _compiles_with({name: value}))


def compiler_options() -> Options:
    """The options that make a year's loop run fastest."""
    return _accepted(**_CPU_OPTIONS)


def optimiser_options() -> Options:
    """The options for an optimiser, which with fewer of LLVM's passes compiles in half the time."""
    return _accepted(**_CPU_OPTIONS, xla_backend_optimization_level=1)


def jit_tuned(function: Callable[..., Any], statics: int = 0) -> CachedJit:
    """Compile `function` to run fastest. It cannot then be called inside another `jit`."""
    return CachedJit(function, statics, compiler_options())


def jit_fast_compile(function: Callable[..., Any]) -> CachedJit:
    """Compile `function` quickly, for work in float64 that takes longer to compile than to run."""
    return CachedJit(function, 0, _accepted(**_FAST_COMPILE))
