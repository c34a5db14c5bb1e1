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
        if (
            not gc.get_freeze_count()
        ):  # there and back moves every object to the oldest generation, unsearched
            gc.freeze()
            gc.unfreeze()
        if collecting:
            gc.enable()
