"""Block models, points and surfaces in geoh5, the HDF5 layout of Geoscience ANALYST.

geoh5py cannot be installed beside JAX, as it needs NumPy 1. The tests run it apart, to read these files.
"""

import json
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

import h5py
import numpy as np

from jgeo.geometry.crs import parse

_TYPES = {
    "Workspace": "{dd99b610-be92-48c0-873c-5b5946ea2840}",
    "Block model": "{b020a277-90e2-4cd7-84d6-612ee3f25051}",
    "Points": "{202c5db1-a56d-4004-9cad-baafd8899406}",
    "Surface": "{f26feba3-aded-494b-b9e9-b2bbcbe298e1}",
}
_NO_VALUE = 1.17549435e-38
_POINT = np.dtype([("x", "<f8"), ("y", "<f8"), ("z", "<f8")])
_FLAGS = ("Allow delete", "Allow move", "Allow rename", "Public", "Visible")


class Workspace:
    """An empty HDF5 file, laid out to take objects that all lie in the projection `crs`."""

    def __init__(self, file: h5py.File, crs: str | None) -> None:
        self.crs, self.top = crs, file.create_group("GEOSCIENCE", track_order=True)
        self.top.attrs.update({"Version": 2.1, "GA Version": "1", "Distance unit": "meter"})
        self.top.attrs["Contributors"] = np.array(["jgeo"], h5py.string_dtype())
        for name in ("Data", "Groups", "Objects", "Types/Data types"):
            self.top.create_group(name)
        self.root = self._entity("Groups", "Workspace", self._type("Group", "Workspace"))
        self.root.attrs.update(dict.fromkeys(_FLAGS[:3], np.int8(0)))
        self.root["Type"].attrs.update({f"Allow {a} contents": np.int8(1) for a in ("delete", "move")})
        for name in ("Data", "Groups", "Objects"):
            self.root.create_group(name)
        self.top["Root"] = self.root

    def block_model(
        self, name: str, origin: Sequence[float], offsets: Sequence[np.ndarray], rotation: float = 0.0
    ) -> h5py.Group:
        """`offsets` are the cells' boundaries from `origin`, and `rotation` is anticlockwise, in degrees.

        Its data run along z first, then along u, then along v.
        """
        model = self._object("Block model", name)
        model.attrs.update({"Origin": np.array(tuple(origin), _POINT), "Rotation": float(rotation)})
        for axis, values in zip("UVZ", offsets, strict=True):
            model[f"{axis} cell delimiters"] = np.asarray(values, float)
        return model

    def points(self, name: str, vertices: np.ndarray, triangles: np.ndarray | None = None) -> h5py.Group:
        """Points, or with `triangles` a surface."""
        points = self._object("Points" if triangles is None else "Surface", name)
        points["Vertices"] = np.ascontiguousarray(vertices, "<f8").view(_POINT).ravel()
        if triangles is not None:
            points["Cells"] = triangles.astype(np.int32)
        return points

    def add_data(
        self, owner: h5py.Group, name: str, values: np.ndarray, unit: str = "", classes: Sequence[str] = ()
    ) -> None:
        """A value for each cell or vertex, NaN for none. With `classes`, each is an index into those."""
        facts: dict[str, Any] = {"Primitive type": "Referenced" if classes else "Float"}
        facts |= {"Mapping": "linear", "Hidden": np.int8(0), "Transparent no data": np.int8(1)}
        kind = self._type("Data", name, facts | ({"Units": unit} if unit else {}))
        if classes:
            entry = [("Key", "<u4"), ("Value", h5py.string_dtype())]
            kind["Value map"] = np.array(list(enumerate(["Unknown", *classes])), entry)
            values = np.nan_to_num(values + 1).astype(np.int32)
        else:
            values = np.where(np.isnan(values), _NO_VALUE, values)
        data = self._entity("Data", name, kind)
        data.attrs["Association"] = "Vertex" if "Vertices" in owner else "Cell"
        data.attrs.update({"Visible": np.int8(not len(owner["Data"])), "Modifiable": np.int8(1)})
        data.create_dataset("Data", data=values, compression="gzip", compression_opts=1)
        owner["Data"][data.attrs["ID"]] = data

    def _object(self, kind: str, name: str) -> h5py.Group:
        made = self._entity("Objects", name, self._type("Object", kind))
        made.attrs["Last focus"] = "None"
        made.create_group("Data")
        if self.crs:
            current = {"Code": self.crs, "Name": parse(self.crs).name}
            system = {"Current": current, "Previous": {"Code": "Unknown", "Name": "Unknown"}}
            made["Metadata"] = np.array(
                [json.dumps({"Coordinate Reference System": system})], h5py.string_dtype()
            )
        self.root["Objects"][made.attrs["ID"]] = made
        return made

    def _entity(self, folder: str, name: str, kind: h5py.Group) -> h5py.Group:
        entity = self.top[folder].create_group(key := f"{{{uuid.uuid4()}}}")
        entity.attrs.update({"ID": key, "Name": name} | dict.fromkeys(_FLAGS, np.int8(1)))
        entity["Type"] = kind
        return entity

    def _type(self, folder: str, name: str, facts: Mapping[str, Any] | None = None) -> h5py.Group:
        key = f"{{{uuid.uuid4()}}}" if folder == "Data" else _TYPES[name]
        kind = self.top.require_group(f"Types/{folder} types/{key}")
        kind.attrs.update({"ID": key, "Name": name, "Description": name, **(facts or {})})
        return kind
