"""Small studies on jgeo's public API, in a folder for each subject. `python -m experiments` lists them."""

from pathlib import Path

# An experiment answers to its bare name, whatever its folder: `python -m experiments.dome`.
__path__ += sorted(
    str(file.parent)
    for file in Path(__file__).parent.glob("*/__init__.py")
    if file.parent.name != "benchmarks"
)
