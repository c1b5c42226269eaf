"""Converter-level studies: MMC links, gain tuning, dc power sharing and frequency support."""

import importlib
import pkgutil
from typing import Any


def __getattr__(name: str) -> Any:
    for part in pkgutil.iter_modules(__path__) if not name.startswith("_") else ():
        module = importlib.import_module(f"{__name__}.{part.name}") if part.ispkg else None
        if name in getattr(module, "__all__", ()):
            return getattr(module, name)
    raise AttributeError(name)
