"""Three hyperparameters learned by gradient, beside a 10×10×10 grid; and learned from known models."""

import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, PRNGKeyArray, Scalar
from matplotlib.figure import Figure

import jgeo
from experiments.common import data_path, print_table, save_figure
from jgeo import example, studies
from jgeo.synthetic import add_noise

STATIONS = example.STATIONS[::5]
RANGES = {"alpha": (1e-2, 1e4), "exponent": (0.0, 4.0), "smoothness": (1e-2, 1e2)}
START = {"alpha": 10.0, "exponent": 2.0, "smoothness": 1.0}  # the middle of each range
GRID = {name: (np.geomspace if low else np.linspace)(low, high, 10) for name, (low, high) in RANGES.items()}
GRADIENT_COST = 3  # inversions counted for each value with its gradient


def problem_with(operator: jgeo.Operator, *data: Any, exponent: Scalar, smoothness: Scalar) -> jgeo.Problem:
    regulariser = jgeo.Smallness() + smoothness * jgeo.Smoothness()
    return jgeo.Problem(operator, *data, depth_exponent=exponent, regulariser=regulariser)


def solver_with(alpha: Scalar) -> jgeo.Solver:
    """Few iterations, or the grid's worst corners would take nearly all the time."""
    return jgeo.GaussNewton(alpha=alpha, tolerance=1e-3, iterations=6)


def held_out_loss(operator: jgeo.Operator, data: Any, sigma: Any) -> Callable[..., Scalar]:
    """χ²/N at a random quarter of the stations, after inverting the others."""
    held = np.random.default_rng(0).permutation(len(data)) < len(data) // 4

    def loss(alpha: Scalar, exponent: Scalar, smoothness: Scalar) -> Scalar:
        problem = problem_with(operator, data, sigma, exponent=exponent, smoothness=smoothness)
        training, misfit = studies.hold_out(problem, held)
        return misfit(jgeo.invert(training, solver_with(alpha)).model)

    return loss


def losses() -> dict[str, Callable[..., Scalar]]:
    magnetic = jgeo.Magnetic(example.MESH, STATIONS, example.FIELD, unknown="magnetisation", method="dense")
    clean = magnetic(example.two_blocks()["magnetisation"])
    noisy = add_noise(jax.random.key(0), clean, floor=0.03 * np.abs(clean).max())
    found = {"two blocks, magnetic": held_out_loss(magnetic, *noisy)}
    if os.environ.get("JGEO_DATA"):
        survey = jgeo.read_survey(data_path("laguna-del-maule/LdM_grav_obs.grv"))
        mesh = jgeo.Mesh.around(survey, cell=1500.0, padding=1, growth=1.5, topography="stations")
        gravity = jgeo.Gravity(mesh, survey.stations, method="dense")
        found["Laguna del Maule, gravity"] = held_out_loss(
            gravity, survey.values, 1.0
        )  # σ suits the coarse mesh
    return found


def against_held_out_stations() -> None:
    rows, cases = [], losses()
    figure = Figure(figsize=(5.5 * len(cases), 3.6), layout="constrained")
    for index, (name, loss) in enumerate(cases.items()):
        learned = studies.learn(loss, START, bounds=RANGES)
        grid = studies.sweep(loss, GRID, batch=10)["value"]
        best, history = grid.isel(grid.argmin(...)), learned.history["loss"].values  # type: ignore[arg-type]
        spent = GRADIENT_COST * np.arange(1, len(history) + 1)
        close = spent[history <= 1.02 * best.item()]
        rows += [
            {"case": name, "search": "start", "χ²/N": history[0], "inversions": 1, **START},
            {"case": name, "search": "grid", "χ²/N": best.item(), "inversions": grid.size}
            | {setting: best[setting].item() for setting in GRID},
            {"case": name, "search": "gradient", "χ²/N": learned.loss, "inversions": spent[-1]}
            | learned.settings
            | {"within 2% after": close[0] if close.size else "never"},
        ]
        _draw(figure.add_subplot(1, len(cases), index + 1, title=name), spent, history, grid)
    print(f"Held-out stations. An evaluation with its gradient counts as {GRADIENT_COST} inversions.")
    print_table([row | {"within 2% after": row.get("within 2% after", "")} for row in rows])
    save_figure(figure, "learned_weights")


def _draw(ax: Any, spent: np.ndarray, history: np.ndarray, grid: xr.DataArray) -> None:
    shuffled = np.random.default_rng(0).permutation(grid.values.ravel())
    ax.step(
        np.arange(1, grid.size + 1), np.fmin.accumulate(shuffled), where="post", label="grid, in random order"
    )
    ax.step(spent, np.fmin.accumulate(history), where="post", label="gradient")
    ax.set(xscale="log", xlabel="inversions", ylabel="best held-out χ²/N so far")
    ax.set_ylim(0.97 * min(np.nanmin(history), grid.min()), 1.1 * history[0])
    ax.legend()


def random_block(key: PRNGKeyArray) -> Array:
    """One body of 1 g/cm³, 40 to 80 m wide and 30 to 50 m thick, centred 35 to 80 m down."""
    low, high = np.array([[70, 35, 20, 15], [230, 80, 40, 25]])
    x, depth, half_width, half_height = jax.random.uniform(key, (4,), minval=low, maxval=high)
    distance, elevation = np.meshgrid(*example.MESH.centres)
    return 1.0 * ((jnp.abs(distance - x) < half_width) & (jnp.abs(elevation + depth) < half_height))


def against_known_models() -> None:
    gravity = jgeo.Gravity(example.MESH, STATIONS, method="dense")

    def error(key: PRNGKeyArray, alpha: Scalar, exponent: Scalar, smoothness: Scalar) -> Scalar:
        body, noise = jax.random.split(key)
        truth = random_block(body)
        noisy = add_noise(noise, gravity(truth), floor=0.01)
        problem = problem_with(gravity, *noisy, exponent=exponent, smoothness=smoothness)
        model = jgeo.invert(problem, solver_with(alpha)).model
        return jnp.linalg.norm(model - truth) / jnp.linalg.norm(truth)

    def mean_error(keys: PRNGKeyArray, settings: dict[str, Any]) -> Scalar:
        return jax.vmap(lambda key: error(key, **settings))(keys).mean()

    training, unseen = jax.random.split(jax.random.key(1), (2, 6))
    learned = studies.learn(lambda **settings: mean_error(training, settings), START, bounds=RANGES)
    score = jax.jit(mean_error)
    print("Known models: the mean of ‖m − true‖/‖true‖ over 6 random blocks.")
    print_table([
        {"settings": name, "training": float(score(training, s)), "unseen": float(score(unseen, s)), **s}
        for name, s in (("start", START), ("learned", learned.settings))
    ])  # fmt: skip


def main() -> None:
    against_held_out_stations()
    against_known_models()


if __name__ == "__main__":
    main()
