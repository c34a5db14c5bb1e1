"""Which posterior a result has, and draws from it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import PRNGKeyArray

from jgeo.errors import InputError
from jgeo.joint.coupling import AnyCoupling, Coupling
from jgeo.joint.members import members
from jgeo.joint.objective import JointObjective, coupling_name
from jgeo.joint.result import JointResult
from jgeo.objective import couplings
from jgeo.objective.information import variation_of_information
from jgeo.objective.problem import Problem
from jgeo.priors import NAMED, Prior, as_prior
from jgeo.priors.smooth import Smooth
from jgeo.solvers.result import Result
from jgeo.studies.evidence import likeliest_alpha
from jgeo.studies.posterior import departures
from jgeo.studies.solution import has_strength

BUILT_IN = (
    couplings.cross_gradient,
    couplings.normalised_cross_gradient,
    couplings.gramian,
    couplings.joint_total_variation,
    variation_of_information,
)


class Draws(NamedTuple):
    """Draws less the result's model; whether they are nearly Gaussian; their origin; and their α, if any."""

    departures: Mapping[str, np.ndarray]
    gaussian: bool
    origin: str
    alphas: Mapping[str, Any]


def prior_of(prior: Prior | str | None, named: Mapping[str, Result]) -> Prior | None:
    """The prior that gave these results, from itself or from its name."""
    label = next(iter(named.values())).labels.prior
    if prior is None and label and label not in NAMED:
        raise InputError(f"the result is of the prior {label!r}, which it does not hold; give it as prior=")
    recipe = as_prior(prior or label) if prior or label else None
    if recipe is not None and recipe.name != label:
        raise InputError(
            f"the result's prior is {label or None!r}, not {recipe.name!r}; give the one that made it"
        )
    return recipe


def draws(
    problems: dict[str, Problem],
    result: Result | JointResult,
    prior: Prior | None,
    coupling: AnyCoupling | None,
    calibrate: bool,
    key: PRNGKeyArray,
    count: int,
    progress: bool,
) -> Draws:
    """The prior's own draws; or those of the result's objective; or else those of the smooth prior."""
    named = members(result)
    if prior is not None and (own := prior.draws(problems, result, key, count)) is not None:
        moves = {name: np.subtract(own[name], np.asarray(r.model), dtype="f4") for name, r in named.items()}
        return Draws(moves, False, f"the prior {prior.name}", {})

    stated: Any = problems if prior is None else {n: prior.restated(p, named[n]) for n, p in problems.items()}
    coupled = result if isinstance(result, JointResult) and result.coupling != "none" else None
    origin = "χ² + α·penalty" if coupled is None else "the joint objective"
    recorded = all(map(has_strength, named.values())) and (coupled is None or bool(coupled.factors))
    if not recorded or any(problem is None for problem in stated.values()):
        named = {name: Smooth().invert(problem, None, False) for name, problem in problems.items()}
        stated = {name: Smooth().restated(problem, named[name]) for name, problem in problems.items()}
        coupled, origin = None, "separate smooth inversions, as this method has no posterior of its own"
        if not all(map(has_strength, named.values())):
            raise InputError(
                "the smooth inversion found no α, so there is no posterior; check σ and the data"
            )

    alphas = {name: np.asarray(member.alpha) for name, member in named.items()}
    for name, member in named.items():
        if calibrate and "smoothing_length" in member.settings and stated[name].linear:
            alphas[name] = likeliest_alpha(stated[name], member.model, member.alpha)
    joint = None if coupled is None else _joint(stated, coupled, coupling, alphas)
    models = {name: member.model for name, member in named.items()}
    return Draws(departures(stated, alphas, joint, models, key, count, progress), True, origin, alphas)


def _joint(
    problems: Mapping[str, Problem],
    result: JointResult,
    coupling: AnyCoupling | None,
    alphas: Mapping[str, Any],
) -> JointObjective:
    """The result's objective as a posterior, with these α."""
    tie = coupling or {function.__name__: function for function in BUILT_IN}.get(result.coupling)
    if tie is None or coupling_name(tie) != result.coupling:
        raise InputError(f"the result was coupled by {result.coupling}; give that function as coupling=")
    weights = result.weights
    # An automatic coupling is measured against the penalties, so it follows their α.
    easing = np.exp(np.mean([np.log(alphas[name] / float(result[name].alpha)) for name in result]))
    weight = float(weights["weight"]) * (1.0 if isinstance(tie, Coupling) else easing)
    # The emphasis is left out: it steers the search, and here would count the same data many times.
    return JointObjective(
        problems, tie, alphas=alphas, weight=weight, scales=weights["scales"], guides=result.guides
    )
