"""The two blocks by the coupled Lagrange form and by one penalised objective, beside the default scheme."""

import jgeo
from experiments.joint import cases, study

CLAIMS = {
    "τ falls by": "",
    "Density error": "the blocks come apart",
    "Magnetic error": "",
}


def main() -> None:
    case, schemes = cases.two_blocks((0.4, 0.5), 0.4), (jgeo.Lagrange(), jgeo.Penalised(), jgeo.Sequential())
    runs = study.run(case.problems, {f"`{type(s).__name__}`": {"scheme": s} for s in schemes})
    study.report("coupled", case, CLAIMS, runs)


if __name__ == "__main__":
    main()
