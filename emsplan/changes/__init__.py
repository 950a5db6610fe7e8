"""The kinds of change. Every module here is imported, so a new kind needs no entry in any list."""

import pkgutil
from importlib import import_module

for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
