"""Time and memory of each prior on field surveys, beside the default one, as whole processes."""

import sys
import tempfile
from pathlib import Path

from experiments.benchmarks.command_line import inputs
from experiments.benchmarks.release import command
from experiments.common import data_path, print_table

# Plausible contrasts, to time the search with. They are not measured values of these rocks.
ROCKS = "name,density,susceptibility\nironstone,0.3,0.15\nmafic,0.15,0.02\ngranite,-0.1,0\n"


def main() -> None:
    raglan, laguna = data_path("raglan/obs.mag"), data_path("laguna-del-maule/LdM_grav_obs.grv")
    with tempfile.TemporaryDirectory() as folder:
        (rocks := Path(folder) / "rocks.csv").write_text(ROCKS)
        usual = ["--prior=smooth", "--prior=learned"]
        places = {
            "queensland": (inputs("queensland"), [*usual, "--prior=bodies", f"--rocks={rocks}"]),
            "raglan": (["invert", f"--magnetic={raglan}"], usual),
            "laguna": (["invert", f"--gravity={laguna}", "--topography=stations", "--trend=0"], usual),
        }
        for place in sys.argv[1:] or places:
            words, options = places[place]
            runs = {option.removeprefix("--prior=")[:7]: command([*words, option]) for option in options}
            default = runs["smooth"]["seconds"]
            print_table(
                [
                    {place: name, **run, "times smooth's": run["seconds"] / default}
                    for name, run in runs.items()
                ]
            )


if __name__ == "__main__":
    main()
