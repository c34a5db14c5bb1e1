"""Print what geoh5py finds in each file, as JSON. It runs apart from jgeo, since it needs NumPy 1."""

import json
import sys

from geoh5py import Workspace
from geoh5py.objects import BlockModel


def described(entity):
    places = entity.centroids if isinstance(entity, BlockModel) else entity.vertices
    facts = {"places": places.tolist(), "crs": entity.coordinate_reference_system["Code"]}
    for data in entity.children:
        facts[data.name] = data.values.tolist()
        if getattr(data, "value_map", None):
            names = data.value_map()
            facts[data.name] = [names[key] for key in facts[data.name]]
    return facts


for path in sys.argv[1:]:
    with Workspace(path, mode="r") as space:
        print(json.dumps({entity.name: described(entity) for entity in space.objects}))
