"""The learned prior beside the smooth one on field data, with a tenth of the stations withheld."""

import sys
import time
import warnings
from typing import Any

import numpy as np

import jgeo
from experiments.common import data_path, print_table, save_figure
from experiments.field.queensland import FIELDS
from jgeo.joint.members import members


def surveys() -> dict[str, dict[str, Any]]:
    """The arguments of each place's `Workflow`."""
    grids = {kind: data_path(f"queensland/{kind}.csv") for kind in ("gravity", "magnetic")}
    laguna = data_path("laguna-del-maule/LdM_grav_obs.grv")
    return {
        "queensland": grids | {"field": FIELDS["queensland"]},
        "raglan": {"magnetic": data_path("raglan/obs.mag")},
        "laguna": {"gravity": laguna, "topography": "stations", "trend": 0},
    }


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)  # the table says what was fitted and explained
    rows = []
    for place, arguments in surveys().items():
        if sys.argv[1:] and place not in sys.argv[1:]:
            continue
        work, misfits = jgeo.Workflow(**arguments), {}
        for name, problem in work.problems.items():
            held = np.random.default_rng(0).random(len(problem.data)) < 0.1
            work.problems[name], misfits[name] = jgeo.studies.hold_out(problem, held)
        for prior in ("smooth", "learned"):
            start = time.process_time()
            result = work.invert(prior)
            seconds = time.process_time() - start
            rows += [
                {
                    "place": place,
                    "model": name,
                    "prior": prior,
                    "status": member.status,
                    "χ²/N": float(member.chi2) / member.count,
                    "withheld χ²/N": float(misfits[name](member.model)),
                    "explained": float(member.settings.get("explained", np.nan)),
                    "CPU s": seconds,
                }
                for name, member in zip(misfits, members(result).values(), strict=True)
            ]
        save_figure(jgeo.plot.sections(result), f"learned_{place}")
    print_table(rows)


if __name__ == "__main__":
    main()
