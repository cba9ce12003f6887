"""Packages whose files each add something to a registry."""

from __future__ import annotations

import pkgutil
import sys
from importlib import import_module


def import_all(package: str) -> None:
    for module in pkgutil.iter_modules(sys.modules[package].__path__):
        import_module(f"{package}.{module.name}")
