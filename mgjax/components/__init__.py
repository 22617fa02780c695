"""The types of component, one module each. `base.Component` is the interface that they share.

Every module here is imported, so a new type needs only its own module, with `@register` on it.
"""

import pkgutil
from importlib import import_module

from mgjax.components.base import TYPES

__all__ = ["TYPES"]

for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
