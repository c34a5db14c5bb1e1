"""Lists and runs the modules of a package that have a `main`."""

import argparse
import ast
import subprocess
import sys
from importlib import import_module
from pathlib import Path


def summaries(package: str) -> dict[str, str]:
    """Each runnable module's first docstring line, read without importing it."""
    found = {}
    for folder in import_module(package).__path__:
        for file in sorted(Path(folder).glob("*.py")):
            module = ast.parse(file.read_text(encoding="utf-8"))
            if any(isinstance(node, ast.FunctionDef) and node.name == "main" for node in module.body):
                found[file.stem] = (ast.get_docstring(module) or "").split("\n")[0]
    return found


def choose(package: str) -> None:
    modules = summaries(package)
    parser = argparse.ArgumentParser(prog=f"python -m {package}", description="With no name, lists them.")
    parser.add_argument("names", nargs="*", metavar="NAME", help="modules to run, or 'all'")
    names = parser.parse_args().names
    if unknown := set(names) - {*modules, "all"}:
        parser.error(f"there is no {unknown.pop()!r}; choose from {', '.join(modules)}")
    if not names:
        print("\n".join(f"{name:20} {summary}" for name, summary in modules.items()))
    failed = []
    for name in modules if "all" in names else names:
        print(f"\n== {name}", flush=True)
        if subprocess.call([sys.executable, "-m", f"{package}.{name}"]):  # apart, so that memory is freed
            failed.append(name)
    if failed:
        sys.exit(f"did not finish: {', '.join(failed)}")
