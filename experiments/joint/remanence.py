"""Bodies magnetised 100° away from the field: vectors alone and joined to gravity, under two priors."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import jgeo
from experiments.common import print_table, save_figure
from jgeo.synthetic import block, stations_over

MESH = jgeo.Mesh.regular((20, 20, 10), 50.0)
STATIONS = stations_over(MESH, height=10.0)
FIELD = (60.0, 10.0, 50_000.0)
ANGLE = 100.0
SEEDS = range(10, 18)  # the envelope's constants were chosen on other bodies


def remanent_block(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A random block, and a unit vector at `ANGLE` from the field, on a random side."""
    sizes, starts = 50 * random.integers(3, 8, 3), 50 * random.integers((5, 5, 1), (9, 9, 4))
    x, y, depth = zip(starts, starts + sizes, strict=True)
    body = np.asarray(block(MESH, x, y, depth))
    dip, bearing = np.radians(FIELD[:2])
    along = np.array([np.cos(dip) * np.sin(bearing), np.cos(dip) * np.cos(bearing), np.sin(dip)])
    aside = np.cross(along, random.standard_normal(3))
    turn = np.radians(ANGLE)
    return body, np.cos(turn) * along + np.sin(turn) * aside / np.linalg.norm(aside)


def survey(operator: jgeo.Operator, model: np.ndarray, random: np.random.Generator) -> jgeo.Survey:
    clean = np.asarray(operator(model))  # type: ignore[arg-type]
    sigma = 0.02 * np.abs(clean) + 0.01 * np.abs(clean).max()
    return jgeo.Survey(STATIONS, random.normal(clean, sigma), sigma, operator.kind)


def measure(result: jgeo.Result, body: np.ndarray, direction: np.ndarray) -> dict[str, float]:
    """The direction is that of the summary: of the net moment of the cells over half the peak."""
    model = np.asarray(result.model)
    size = np.linalg.norm(model, axis=0)
    net = model[:, size > size.max() / 2].sum(axis=1)
    return {
        "on target": float(result.fitted),
        "peak inside": body.flat[size.argmax()],
        "degrees off": np.degrees(np.arccos(net @ direction / np.linalg.norm(net))),
        "size error": float(np.linalg.norm(size - body) / np.linalg.norm(body)),
    }


def main() -> None:
    warnings.simplefilter("ignore", jgeo.OffTargetWarning)  # counted below
    gravity, magnetic = jgeo.Gravity(MESH, STATIONS), jgeo.Magnetic(MESH, STATIONS, FIELD, unknown="vector")
    rows: list[dict[str, Any]] = []
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        body, direction = remanent_block(random)
        truth = np.multiply.outer(direction, body)
        g, t = survey(gravity, 0.4 * body, random), survey(magnetic, truth, random)
        alone = jgeo.Workflow(magnetic=t, field=FIELD, mesh=MESH, remanence=True)
        both = jgeo.Workflow(gravity=g, magnetic=t, field=FIELD, mesh=MESH, remanence=True)
        results: dict[str, Any] = {}
        for prior in ("smooth", "bodies"):
            results[f"{prior}, alone"] = alone.invert(prior)
            results[f"{prior}, joined"] = both.invert(prior)["magnetisation"]  # type: ignore[index]
        rows += [{"run": label} | measure(result, body, direction) for label, result in results.items()]
        if seed == SEEDS[0]:
            models = {label: {"magnetisation": m} for label, m in ({"true": truth} | results).items()}
            save_figure(jgeo.plot.compare(models, MESH, outline=body), "remanence")
    spread = ["median", "max"]
    how = {"on target": "sum", "peak inside": "sum", "degrees off": spread, "size error": spread}
    print(f"{len(SEEDS)} random blocks, each {ANGLE:g}° from the field")
    runs = pd.DataFrame(rows).groupby("run", sort=False)
    print_table(runs.agg(how).reset_index())
    errors = {label: group["size error"].to_numpy() for label, group in runs}
    for prior in ("smooth", "bodies"):
        gains = 100 * (1 - errors[f"{prior}, joined"] / errors[f"{prior}, alone"])
        print(f"{prior}: gravity lowers the size's error by", *np.sort(gains).round(), "%")


if __name__ == "__main__":
    main()
