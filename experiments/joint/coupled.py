"""The two blocks by the coupled Lagrange form and by one penalised objective, beside the default scheme."""

import jgeo
from experiments.joint import cases
from experiments.joint.comparison import compare


def main() -> None:
    schemes = jgeo.Lagrange(), jgeo.Penalised(), jgeo.Sequential()
    compare("coupled", cases.two_blocks((0.4, 0.5), 0.4), {type(s).__name__: {"scheme": s} for s in schemes})


if __name__ == "__main__":
    main()
