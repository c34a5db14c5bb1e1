"""Derivatives through single and joint inversions, beside finite differences, and what they cost."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

import jgeo
from experiments.benchmarks.common import warm_seconds
from experiments.common import print_table
from jgeo.synthetic import add_noise, block, stations_over

MESH = jgeo.Mesh.regular((16, 8), 20.0)
STATIONS = stations_over(MESH, height=5.0, spacing=10.0)
BODY = block(MESH, (120, 200), depth=(20, 80))
INPUTS = {"weight": 3.0, "depth exponent": 2.0, "data scale": 1.0, "inclination": 51.0}
EXACT = jgeo.GaussNewton(tolerance=1e-10, iterations=80)


def magnetics(inclination: Any) -> jgeo.Magnetic:
    return jgeo.Magnetic(
        MESH, STATIONS, (inclination, 1.5, 49_000.0), unknown="magnetisation", method="dense"
    )


def losses() -> dict[str, Callable[[Array], Scalar]]:
    """The squared model error as a function of the four `INPUTS`, through each kind of inversion."""
    gravity = jgeo.Gravity(MESH, STATIONS, method="dense")
    density = jgeo.Problem(gravity, *add_noise(jax.random.key(0), gravity(BODY), floor=0.02))
    data, sigma = add_noise(jax.random.key(1), magnetics(51.0)(BODY), floor=4.0)

    def magnetic(x: Array, **options: Any) -> jgeo.Problem:
        return jgeo.Problem(
            magnetics(x[3]), x[2] * data, sigma, bounds=(0, None), depth_exponent=x[1], **options
        )

    def single(x: Array) -> Scalar:
        problem = magnetic(x, regulariser=jgeo.Smallness() + x[0] * jgeo.Smoothness())
        return jnp.sum((jgeo.invert(problem, EXACT).model - BODY) ** 2)

    def joint(scheme: Any) -> Callable[[Array], Scalar]:
        def loss(x: Array) -> Scalar:
            problems = {"density": density, "magnetisation": magnetic(x)}
            result = jgeo.invert_joint(problems, scheme, solvers=EXACT, weight=x[0])
            return jnp.sum((result["density"].model - BODY) ** 2)

        return loss

    return {
        "single, implicit": single,
        "Penalised, implicit": joint(jgeo.Penalised(tolerance=1e-10, iterations=200, inner=500)),
        "Sequential, checkpointed": joint(jgeo.Sequential(tolerance=1e-13, inner=2000, iterations=4)),
    }


def compare(name: str, loss: Callable[[Array], Scalar]) -> dict[str, Any]:
    x, value, gradient = jnp.array([*INPUTS.values()]), jax.jit(loss), jax.jit(jax.grad(loss))
    steps = 1e-6 * np.diag(x)
    differences = np.array([(value(x + h) - value(x - h)) / (2 * h.max()) for h in steps])
    errors = np.abs(gradient(x) / differences - 1)
    seconds = [warm_seconds(lambda f=f: f(x).block_until_ready()) for f in (gradient, value)]  # type: ignore[misc]
    return {"inversion": name, **dict(zip(INPUTS, errors, strict=True)), "cost": seconds[0] / seconds[1]}


def main() -> None:
    print("Relative error against central differences; cost in compiled inversions, without compilation")
    print_table([compare(name, loss) for name, loss in losses().items()])


if __name__ == "__main__":
    main()
