"""Rounds of network and linear inversion on a user's problems."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jgeo.objective.problem import Problem
from jgeo.priors.learned import evidence
from jgeo.priors.learned.canvas import Canvas, Image
from jgeo.priors.learned.linear import Linear, stations_of
from jgeo.priors.learned.network import ROUNDS, Network, Spread, Stage, State

Model = Float[np.ndarray, "*shape"]
# The network reads patches of columns, whose borders would show as stripes. So each image is shifted too.
CORNERS = {2: ((0, 0), (0, 1), (0, 2), (0, 3)), 3: ((0, 0), (1, 1))}


class Proposal(NamedTuple):
    """The network's mean, its RMS error and its 90% interval, and the share of the signal explained."""

    mean: Model
    deviation: Model
    lower: Model
    upper: Model
    explained: float


class Symmetry(NamedTuple):
    """A way to mirror an image. The mean over all of them treats every direction alike."""

    north: int
    east: int
    swapped: bool

    def apply(self, image: np.ndarray) -> Any:
        image = image[:: self.north, :: self.east]
        return (image.swapaxes(0, 1) if self.swapped else image)[None].astype("f4")

    def undo(self, images: Array) -> np.ndarray:
        image = np.asarray(images, float)[0]
        return (image.swapaxes(0, 1) if self.swapped else image)[:: self.north, :: self.east]

    def of_maps(self, maps: np.ndarray) -> np.ndarray:
        maps = self.apply(maps)
        maps[..., :2] *= -1 if self.swapped else 1, self.north * self.east
        return maps


def propose(network: Network, problems: Sequence[Problem]) -> list[Proposal]:
    """A proposal for each of one or two problems, of which one is for density and one for magnetisation."""
    mesh = problems[0].mesh
    canvas = Canvas(mesh, np.concatenate([stations_of(problem) for problem in problems]))
    linears = [Linear(problem, canvas) for problem in problems]
    images = _images(network, canvas, linears)
    if len(linears) == 2:  # the network leans to shared bodies, which harms models that are unlike
        share = _overlap(*images[:, 0]) ** 2
        images = share * images + (1 - share) * np.vstack([_images(network, canvas, [a]) for a in linears])
    return [_on_mesh(p, a, *own) for p, a, own in zip(problems, linears, images, strict=True)]


def _overlap(a: Image, b: Image) -> float:
    """The cosine between the models' sizes: 1 if they are in proportion, and 0 if they lie apart."""
    norms = np.linalg.norm(a) * np.linalg.norm(b)
    return float(np.abs(a * b).sum() / norms) if norms else 1.0


def _images(
    network: Network, canvas: Canvas, linears: Sequence[Linear]
) -> Float[np.ndarray, "models 4 rows columns layers"]:
    """Each model's mean and then its `Spread`, from a network that sees just these data sets."""
    mesh = canvas.mesh

    def paired(parts: Sequence[Any], missing: float = 0.0) -> np.ndarray:
        both = [np.full(np.shape(parts[0]), missing)] * 2
        for linear, part in zip(linears, parts, strict=True):
            both[linear.channel] = part
        return np.stack(both, axis=-2 if np.ndim(parts[0]) else 0)

    ways = [(1, -1), (1, -1), (False, True)] if mesh.ndim == 3 else [(1,), (1, -1), (False,)]
    corners = np.array(CORNERS[mesh.ndim], "i4")
    symmetries = [Symmetry(*way) for way in itertools.product(*ways)]  # type: ignore[call-overload]
    first, maps = paired([a.first for a in linears]), paired([a.maps() for a in linears])
    numbers = np.ones(2), paired([a.condition for a in linears], 1.0), paired([a.positive for a in linears])
    windows, facts = evidence.windows_of(canvas), [a[None].astype("f4") for a in numbers]
    shown: dict[Symmetry, Any] = {
        s: (s.apply(first), s.of_maps(maps), windows[:: -1 if s.swapped else 1], *facts) for s in symmetries
    }
    looks = list(itertools.product(symmetries, corners))
    states = [network.stage(0).start(shown[s][0].shape, corner, corners.max()) for s, corner in looks]

    mean, correction = np.zeros_like(first), first
    for index in range(ROUNDS):
        if index:
            correction = paired([a.correction(mean[:, :, a.channel]) for a in linears])
        means, spreads = [], []
        for k, (symmetry, _) in enumerate(looks):
            state = states[k]._replace(mean=symmetry.apply(mean))
            states[k], spread = _round(
                network.stage(index), shown[symmetry], state, symmetry.apply(correction)
            )
            means.append(symmetry.undo(states[k].mean))
            spreads.append([symmetry.undo(part) for part in spread])
        mean = np.mean(means, axis=0)
    images = np.array([mean, *np.mean(spreads, axis=0)])
    return np.array([images[..., a.channel, :] for a in linears])


@eqx.filter_jit
def _round(stage: Stage, parts: tuple[Any, ...], state: State, correction: Array) -> tuple[State, Spread]:
    """One round, on images that are not yet divided by their local size."""
    shown = evidence.gather(*parts)
    state = stage(shown, state._replace(mean=state.mean / shown.scale), correction / shown.scale)
    spread = jax.tree.map(lambda part: part * shown.scale, stage.spread(state))
    return state._replace(mean=state.mean * shown.scale), spread


def _on_mesh(
    problem: Problem, linear: Linear, mean: Image, deviation: Image, lower: Image, upper: Image
) -> Proposal:
    """Beyond the canvas the mean is the reference, and the deviation is the canvas's mean one."""
    to_mesh, unit, reference = linear.canvas.to_mesh, linear.unit, np.asarray(problem.reference)
    beyond = (1 - to_mesh(np.ones_like(mean))).clip(0, 1) * deviation.mean() * problem.mesh.rock
    ends = (
        reference + unit * (to_mesh(lower) - 1.645 * beyond),
        reference + unit * (to_mesh(upper) + 1.645 * beyond),
    )
    model = np.clip(reference + unit * to_mesh(mean) * (not linear.silent), problem.lower, problem.upper)
    spread = abs(unit) * (to_mesh(deviation) + beyond)
    return Proposal(model, spread, np.minimum(*ends), np.maximum(*ends), linear.explained(model))
