"""Whether the data were fitted, and what was assumed, in plain words."""

import json
import textwrap
from collections.abc import Iterator

import numpy as np

from jgeo.geometry.crs import parse
from jgeo.io.exports.placed import Placed
from jgeo.joint.members import data_sets, members
from jgeo.joint.result import JointResult
from jgeo.mesh import Mesh
from jgeo.physics.samples import SAMPLED
from jgeo.report import markup as m
from jgeo.report.markup import Markup, number, tag
from jgeo.solvers.result import Result

STATUSES = {
    "converged": "The data are fitted to within their uncertainties, and the solver finished.",
    "iteration limit": "The data are fitted, but the solver was still changing the model when it stopped.",
    "off target": "The data are not fitted to within their uncertainties. Do not interpret these models yet.",
    "invalid": "The inversion failed, and these models mean nothing.",
}
PRIORS = {
    "smooth": "The ground changes gradually. Real bodies are smaller, sharper and stronger than they look.",
    "bodies": "The ground is a few uniform bodies in a host. What they do not explain is fitted smoothly.",
    "rocks": "The ground is a few bodies of the listed rocks. What they do not explain is fitted smoothly.",
    "learned": "The ground resembles the synthetic geology on which a network was trained. The network "
    "proposed a model, which was then changed until it fitted the data.",
    "": "None was named: the solver's regularisation chose among the models that fit.",
}
COUPLINGS = {
    "none": "None: each model was inverted alone.",
    "cross_gradient": "The models change in the same directions (the cross-gradient). Neither's values say "
    "anything of the other's.",
    "normalised_cross_gradient": "The models change in the same directions, in weak parts as in strong.",
    "gramian": "The models' gradients are in proportion (the Gramian).",
    "joint_total_variation": "The models have their edges in the same places (joint total variation).",
    "variation_of_information": "Each model's values predict the other's (variation of information).",
    "shared outlines": "The models share the bodies' outlines, and each body has its own value in each.",
    "learned": "The network saw both data sets at once, and proposed both models.",
    "law": "One model follows from the other by a petrophysical law.",
}
SETTINGS = {
    "source_depth": "The anomalies suggest sources about {} m deep.",
    "peak_depth": "Contrasts were taken to be likeliest about {} m down.",
    "smoothing_length": "The model was smoothed over about {} m.",
    "depth_exponent": "Depth weighting, with the exponent {}, keeps the model from gathering at the surface.",
    "dip": "Structures were taken to dip at {}°.",
    "strike": "They strike {}° east of north.",
    "lower": "No value may be below {} {model}.",
    "upper": "No value may be above {} {model}.",
    "trend_rms": "A regional trend, of RMS {} {data}, was fitted beside the model.",
}


def title(result: Result | JointResult) -> str:
    kinds = [d.kind for r in members(result).values() for d in data_sets(r) if d.operator != SAMPLED]
    what = "Inversion"
    if isinstance(result, JointResult):
        what = "Separate inversions" if result.coupling == "none" else "Joint inversion"
    known = " and ".join(kind for kind in dict.fromkeys(kinds) if kind != "data")
    return f"{what} of {known} data" if known else what


def verdict(result: Result | JointResult) -> Markup:
    rows = [
        (
            data.kind.replace("_", " "),
            f"{(count := len(data.observed)):,}",
            f"{data.chi2 / count:.2f}",
            f"{data.target / count:.2f}",
            f"{number(data.rms)} {data.unit}",
        )
        for member in members(result).values()
        for data in data_sets(member)
    ]
    status = tag("p", STATUSES[result.status], class_=not result.fitted and "alarm")
    return Markup(status + m.table(("data", "count", "χ²/N", "target", "RMS misfit"), rows))


def assumptions(found: Placed) -> Markup:
    lead = "Many models fit the same data. These assumptions picked the ones above, and others give others."
    entries = (Markup(tag("dt", term) + tag("dd", text)) for term, text in _entries(found))
    return m.section("What was assumed", m.hint(lead), tag("dl", *entries))


def _entries(found: Placed) -> Iterator[tuple[str, str]]:
    result, named = found.result, members(found.result)
    for prior in dict.fromkeys(member.labels.prior for member in named.values()):
        yield "Prior", PRIORS.get(prior, f"The user's own, called {prior}.")
    if isinstance(result, JointResult):
        yield "Coupling", COUPLINGS.get(result.coupling, f"The models are tied by {result.coupling}.")
        alone = result.separate_results[0].labels.prior
        if alone and alone != result.results[0].labels.prior:
            yield "Separate models", f"They are those of another prior, {alone}."
        if result.guides:
            yield "Guides", f"{' and '.join(result.guides)} lent their structure, and did not change."
    for name, member in named.items():
        yield name, " ".join(_about_model(member))
    yield "Noise", " ".join(_noise(member) for member in named.values())
    notes: dict[tuple[str, str], list[str]] = {}
    for name, member in named.items():
        for note in member.notes:
            notes.setdefault(note, []).append(name)
    for (key, text), names in notes.items():
        if key != "units":
            yield key.capitalize() + f" ({', '.join(names)})" * (len(names) < len(named)), text
    if result.mesh is not None:
        yield "Mesh", _about_mesh(result.mesh)
    system = parse(found.crs).name if found.crs else "The survey's own; the result names no projection"
    yield "Coordinates", f"{system}." + f" The profile runs at {found.line}." * bool(found.line)
    if options := _options(found.options):
        yield "Options", options


def _about_model(result: Result) -> Iterator[str]:
    labels = result.labels
    if labels.model_unit == "g/cm³":
        yield "Densities are contrasts against the host rock."
    if result.mesh is not None and result.model.ndim > result.mesh.ndim:
        yield "Each cell holds a vector of free direction, whose length is drawn."
    for key, sentence in SETTINGS.items():
        value = np.asarray(result.settings.get(key, np.nan))
        if value.ndim == 0 and np.isfinite(value) and (value or key != "depth_exponent"):
            text = sentence.format(
                number(value), model=labels.model_unit, data=labels.data_unit.split("+")[0]
            )
            yield text.replace(" .", ".").replace(" ,", ",")
    if count := sum(len(data.observed) for data in data_sets(result) if data.operator == SAMPLED):
        yield f"Drill samples in {count:,} cells were fitted as data."
    yield f"The solver was {labels.solver}."


def _noise(result: Result) -> str:
    sentences = []
    for data in data_sets(result):
        sigma = " to ".join(dict.fromkeys(map(number, (data.sigma.min(), data.sigma.max()))))
        amount = f"{sigma} {data.unit}".strip()
        sentences.append(f"σ is {amount} for {data.kind.replace('_', ' ')}.")
    return " ".join(sentences)


def _about_mesh(mesh: Mesh) -> str:
    counts = " × ".join(str(len(widths)) for widths in mesh.widths)
    sizes = " × ".join(number(widths.min()) for widths in mesh.widths)
    top = (
        "The ground is level" if mesh.ground is None else "Cells above the ground are air, and are drawn grey"
    )
    return (
        f"{counts} cells, from {sizes} m, down to the elevation {number(mesh.edges[-1][-1])} m. {top}. "
        "Sources outside the mesh show as false ones at its sides and base."
    )


def _options(recorded: str) -> str:
    try:
        given = json.loads(recorded).items()
    except (ValueError, AttributeError):  # the attribute is free for any text
        return textwrap.shorten(recorded, 2000)
    return "; ".join(f"{name}: {value}" for name, value in given if value not in (None, False, [], {}))
