"""Two blocks that gravity alone cannot part: the published case, with LSQR and GPRN."""

import jgeo
from experiments.joint import cases, study

SOLVERS: dict[str, jgeo.Solver] = {"density": jgeo.LSQR(), "magnetisation": jgeo.GPRN()}
CLAIMS = {
    "τ falls by": "1,000",
    "Density error": "falls: the blocks come apart",
    "Magnetic error": "falls",
    "Gravity on target at iteration": "6",
    "Iterations": "6",
    "Last change, %": "1",
}


def main() -> None:
    case = cases.two_blocks()
    runs = study.run(case.problems, study.recipes(SOLVERS, trusted="magnetisation"))
    study.report("two_blocks", case, CLAIMS, runs)
    density = case.truth["density"]
    rocks = {"host": density == 0, "west block": density == 0.8, "east block": density == 1}
    study.draw_diagnostics("two_blocks", runs["As published"][0], rocks)


if __name__ == "__main__":
    main()
