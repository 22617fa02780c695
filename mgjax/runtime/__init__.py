"""Where JAX runs, how it compiles, and what is kept between runs.

Every patch of JAX is in this package. Nothing here acts until it is called.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mgjax.runtime.compiling import compiler_options as compiler_options
    from mgjax.runtime.compiling import jit_fast_compile as jit_fast_compile
    from mgjax.runtime.compiling import jit_tuned as jit_tuned
    from mgjax.runtime.compiling import optimiser_options as optimiser_options
    from mgjax.runtime.configuring import configure as configure

# Names load on first use, because the command must import `loaded_code` before it imports JAX.
_HOMES = {
    **dict.fromkeys(("compiler_options", "optimiser_options"), "compiling"),
    **dict.fromkeys(("jit_fast_compile", "jit_tuned"), "compiling"),
    "configure": "configuring",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]
