"""Networks on disk: plain arrays and a line of JSON in one `.npz` file."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from jgeo.atomic import atomic_path
from jgeo.errors import InputError
from jgeo.priors.learned.network import Network

SHIPPED = Path(__file__).parent
NAMES = {2: "profile", 3: "volume"}
VERSION = 2  # of the network and of what it is shown


def save(path: Path, tree: PyTree, record: dict[str, Any], dtype: Any = None) -> None:
    """Write the leaves of `tree`, whole or not at all."""
    arrays = {f"{index:03}": np.asarray(leaf, dtype) for index, leaf in enumerate(jax.tree.leaves(tree))}
    with atomic_path(path) as partial:
        np.savez(partial, record=json.dumps(record | {"version": VERSION}), allow_pickle=False, **arrays)


def load(path: Path, like: PyTree) -> tuple[PyTree, dict[str, Any]]:
    """A tree of the form of `like`, and the record that was saved with it."""
    leaves, structure = jax.tree.flatten(like)
    try:
        with np.load(path, allow_pickle=False) as file:
            record = json.loads(str(file["record"]))
            arrays = [file[f"{index:03}"].astype(leaf.dtype) for index, leaf in enumerate(leaves)]
        sound = all(
            a.shape == leaf.shape and np.isfinite(a).all() for a, leaf in zip(arrays, leaves, strict=True)
        )
        if not sound or record["version"] != VERSION:
            raise ValueError("they are damaged, or of another network")
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read weights from {path} ({error}); make them with `jgeo train`") from error
    return jax.tree.unflatten(structure, jax.device_put(arrays)), record


def load_network(folder: str | os.PathLike[str] | None, ndim: int) -> tuple[Network, dict[str, Any]]:
    """The network for profiles or for volumes from a folder; by default the package's."""
    return load(Path(folder or SHIPPED) / f"{NAMES[ndim]}.npz", Network(np.random.default_rng(0), ndim))
