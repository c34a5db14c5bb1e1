"""Importing large libraries without the garbage collector, which would search their objects over and over."""

import gc
import importlib


def import_quickly(*modules: str) -> None:
    collecting = gc.isenabled()
    gc.disable()
    try:
        for module in modules:
            importlib.import_module(module)
    finally:
        # There and back moves every object to the oldest generation, unsearched.
        if not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        if collecting:
            gc.enable()
