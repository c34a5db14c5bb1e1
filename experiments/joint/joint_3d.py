"""A stock and a dipping slab in 3D, separately and jointly."""

import jgeo
from experiments.joint import cases
from experiments.joint.comparison import compare


def main() -> None:
    compare("joint_3d", cases.volume(), {"cross-gradient": {}, "Gramian": {"coupling": jgeo.gramian}})


if __name__ == "__main__":
    main()
