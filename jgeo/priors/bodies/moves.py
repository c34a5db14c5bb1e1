"""Proposals for another set of bodies: a birth, a split, a merger, a death, a change of rock."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jgeo.priors.bodies import outline
from jgeo.priors.bodies.beliefs import Beliefs
from jgeo.priors.bodies.fit import Body, Fit, Fitter, paint
from jgeo.priors.bodies.mixture import Vector
from jgeo.priors.bodies.outline import (
    DEPTH,
    HALVES,
    LEAN_ACROSS,
    LEAN_ALONG,
    NUMBERS,
    SQUARE_PLAN,
    STRIKE,
    Grid,
)
from jgeo.priors.bodies.seeds import Seeds


@dataclass(frozen=True)
class Moves:
    """Each move returns the bodies to try, or an empty list if it has nothing to offer."""

    fitter: Fitter
    seeds: Seeds
    random: np.random.Generator

    @property
    def beliefs(self) -> Beliefs:
        return self.fitter.beliefs

    @property
    def grid(self) -> Grid:
        return self.fitter.beliefs.grid

    def birth(self, fit: Fit) -> list[Body]:
        """One more body, where the residual asks for it most."""
        gains, contrasts, stiffness = self.seeds.match(fit, self.beliefs.plausible)
        i = np.argmax(gains + 0.05 * gains.max() * self.random.gumbel(size=len(gains)))
        form = np.zeros(NUMBERS)
        form[STRIKE], form[SQUARE_PLAN:] = self.random.uniform(-np.pi, np.pi) / 2, -1
        place, halves = self.seeds.places[i, :3], self.seeds.places[i, 3] * np.array([0.95, 1.3, 1.1])
        cells, share, _ = self._body(place, halves, form, contrasts[i]).outline
        under = paint(fit.bodies, self.fitter.contrasts(fit.bodies), self.grid)[:, cells]
        body = self._body(place, halves, form, contrasts[i] + under @ share / (share.sum() + 1e-9))
        return [*fit.bodies, self.of_a_rock(body, stiffness[i])]

    def split(self, fit: Fit) -> list[Body]:
        """A strong body cut in two."""
        if not fit.bodies:
            return []
        i = self._pick(np.sqrt(self.fitter.strengths(fit)))
        body, contrast = fit.bodies[i], self.beliefs.contrast(fit.bodies[i].numbers)
        halves, axes = np.exp(body.shape[HALVES]), np.linalg.inv(outline.frame(body.shape))
        axis = self._pick(halves**2 * [1, not self.grid.profile, 0.5])
        halves[axis] /= 2
        parts = [
            self._body(body.centre + s * axes[:, axis], halves, body.shape, contrast) for s in (-0.5, 0.5)
        ]
        return [*fit.bodies[:i], *parts, *fit.bodies[i + 1 :]]

    def death(self, fit: Fit) -> list[Body]:
        """All but a weak body."""
        if len(fit.bodies) < 2:
            return []
        i = self._pick(1 / (self.fitter.strengths(fit) + 1e-9))
        return [*fit.bodies[:i], *fit.bodies[i + 1 :]]

    def merger(self, fit: Fit) -> list[Body]:
        """Two neighbours of like rock as one body with their mass and moments."""
        bodies = fit.bodies
        if len(bodies) < 2:
            return []
        spreads = np.array([np.linalg.inv(a.T @ a) for a in (outline.frame(b.shape) for b in bodies)])
        masses = self.fitter.contrasts(bodies) * np.array([[outline.volume(b.shape)] for b in bodies])
        shares, centres = masses / (np.abs(masses).max(0) + 1e-30), np.array([b.centre for b in bodies])
        gaps = {
            (i, j): (centres[i] - centres[j])
            @ np.linalg.solve(spreads[i] + spreads[j], centres[i] - centres[j])
            for i, j in itertools.combinations(range(len(bodies)), 2)
            if shares[i] @ shares[j] > 0
        }
        if not (near := [list(pair) for pair, gap in gaps.items() if gap < 4]):
            return []
        pair = near[self._pick([(0.1 + gaps[i, j]) ** -2 for i, j in near])]
        weights = np.linalg.norm(shares[pair], axis=1)
        moments = np.average(spreads[pair], 0, weights) + 4 * np.cov(
            centres[pair].T, aweights=weights, ddof=0
        )
        halves, form = self._ellipsoid(moments)
        whole = self._body(
            np.average(centres[pair], 0, weights), halves, form, masses[pair].sum(0) / halves.prod()
        )
        whole = self.of_a_rock(whole, self.fitter.stiffness(fit)[pair].sum(0))
        return [whole if i == pair[0] else body for i, body in enumerate(bodies) if i != pair[1]]

    def other_rock(self, fit: Fit) -> list[Body]:
        """One body of another of the known rocks, and of the size that then gives its field."""
        if not fit.bodies or self.beliefs.rocks is None or len(self.beliefs.rocks) < 2:
            return []
        i = self.random.integers(len(fit.bodies))
        body = self.of_a_rock(fit.bodies[i], self.fitter.stiffness(fit)[i], other=True)
        return [] if body is fit.bodies[i] else [*fit.bodies[:i], body, *fit.bodies[i + 1 :]]

    def _pick(self, odds: ArrayLike) -> int:
        return int(np.argmax(np.log(np.add(odds, 1e-30)) + self.random.gumbel(size=np.shape(odds))))

    def _body(self, centre: Vector, halves: Vector, form: Vector, contrast: Vector) -> Body:
        ground, shape = self.grid.ground_at(*centre[:2]), form.copy()
        shape[:2], shape[HALVES] = centre[:2], np.log(halves)
        shape[DEPTH] = np.log(max(centre[2] - ground, self.grid.widths[2].min() / 2))
        return Body(self.beliefs.numbers(shape, contrast), ground, self.grid)

    def _ellipsoid(self, moments: Float[np.ndarray, "3 3"]) -> tuple[Vector, Vector]:
        """The half-lengths and the form of the ellipsoid xᵀ·moments⁻¹·x = 1."""
        lean, form = moments[:2, 2] / moments[2, 2], np.zeros(NUMBERS)
        plan = moments[:2, :2] - np.outer(lean, lean) * moments[2, 2]
        form[STRIKE] = 0 if self.grid.profile else np.arctan2(2 * plan[0, 1], plan[0, 0] - plan[1, 1]) / 2
        turn = outline.frame(form)[:2, :2]
        form[[LEAN_ACROSS, LEAN_ALONG]], form[SQUARE_PLAN:] = turn @ lean, -1
        return np.sqrt([*np.diag(turn @ plan @ turn.T), moments[2, 2]]), form

    def of_a_rock(self, body: Body, stiffness: Vector, other: bool = False) -> Body:
        """`body` with a known rock that suits its contrasts, if any are known, and with the same strength."""
        if (rocks := self.beliefs.rocks) is None:
            return body
        contrast = self.beliefs.contrast(body.numbers)
        pull = rocks @ (stiffness * contrast)
        growths = np.maximum(pull / (rocks**2 @ stiffness + 1e-30), 1e-9)
        suits = (growths * pull / (contrast**2 @ stiffness + 1e-30)).clip(0)
        if other:
            suits[self.beliefs.rock(body.numbers)] = 0
            if suits.max() < 0.5:
                return body
        rock = self._pick(suits**12 / (1 + np.log(growths) ** 2))
        axis, steps = outline.thinnest(body.shape, self.grid.profile), np.linspace(-1, 0.8, 19)
        shapes = [outline.swollen(body.shape, axis, step, self.grid.profile) for step in steps]
        wanted = growths[rock] * outline.volume(body.shape)
        shape = min(shapes, key=lambda s: abs(np.log(outline.volume(s) / wanted)))
        return replace(body, numbers=self.beliefs.numbers(shape, rocks[rock]))
