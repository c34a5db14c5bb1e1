"""The rules for α side by side, with σ stated rightly and with σ stated three times too small."""

import warnings

import jax
import numpy as np

import jgeo
from experiments.common import print_table, save_figure
from experiments.joint.cases import two_blocks

RULES = (jgeo.NCP(), jgeo.GCV(), jgeo.LCurve(), jgeo.Discrepancy(), jgeo.TargetMisfit())


def solver_for(rule: jgeo.Rule, problem: jgeo.Problem) -> jgeo.Solver:
    """`GaussNewton(alpha=rule)`. Rules that choose once pass their number, and so share one compilation."""
    once = type(rule).adjust is jgeo.Rule.adjust
    return jgeo.GaussNewton(alpha=rule.first(problem) if once else rule)


def main() -> None:
    case = two_blocks()
    draws = [case.problems(jax.random.key(seed))["density"] for seed in range(3)]
    rows, panels = [], {"true": {"density": case.truth["density"]}}
    for scale in (1, 3):
        problems = [jgeo.Problem(p.forward, p.data, p.sigma / scale) for p in draws]
        for rule in RULES:
            with warnings.catch_warnings(action="ignore", category=jgeo.OffTargetWarning):  # see χ²/N
                results = [jgeo.invert(problem, solver_for(rule, problem)) for problem in problems]
            errors = [float(case.error("density", result.model)) for result in results]
            rows.append(
                {
                    "σ stated": f"true/{scale}",
                    "rule": type(rule).__name__,
                    "α": np.median([result.alpha for result in results]) / scale**2,
                    "χ²/N": np.median([result.chi2 / result.count for result in results]) / scale**2,
                    "error": np.median(errors),
                    "worst error": max(errors),
                }
            )
            if scale == 1:
                panels[type(rule).__name__] = {"density": results[0].model}
    print("Gravity over two blocks; medians of three noise draws; α and χ² for the true σ")
    print_table(rows)
    save_figure(jgeo.plot.compare(panels, case.mesh), "rules")


if __name__ == "__main__":
    main()
