"""Data files in, a folder of results out."""

import os
import time
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from types import EllipsisType
from typing import Any

import numpy as np

import jgeo
from jgeo import InputError, JointResult, Mesh, Picks, Prior, Problem, Result, Rocks, Solver, Survey
from jgeo.errors import import_extra, warn
from jgeo.joint.coupling import AnyCoupling
from jgeo.joint.members import data_sets, members
from jgeo.joint.scheme import Scheme
from jgeo.objective.compiling import unoptimised
from jgeo.objective.drillholes import Drillholes
from jgeo.physics.samples import SAMPLED
from jgeo.workflow import report
from jgeo.workflow.constraints import with_dip, with_drillholes
from jgeo.workflow.folder import Folder
from jgeo.workflow.inverting import invert_problems, sampling_options
from jgeo.workflow.problems import Bounds, make_problems, model_bounds, models_seen
from jgeo.workflow.readings import checked_readings
from jgeo.workflow.surveys import Data, File, read_surveys
from jgeo.workflow.terrain import Topography, draped, make_mesh, read_ground

# Up to so many cells, and cells times data, optimising the default solver's code takes longer than it saves.
FEW_CELLS, FEW_PAIRS = 5_000, 1_000_000


class Workflow:
    """What `jgeo invert` does, in three steps: this constructor, `invert` and `write`.

    Each argument is the command's option of that name. Those that differ between data sets are dicts
    by the kind of data, as in `bounds={"magnetic": (0, None)}`. Whatever is assumed, a warning says.

    Args:
        gravity, gzz, magnetic, traveltime: each a file, or a `Survey` or `Picks`.
        field: the inducing field's inclination, declination and strength, in place of the file's. The
            declination is from true north, and is turned to grid north where the projection is known.
        azimuth: a profile's bearing, in degrees east of north, where the file has no map positions.
        crs: as in `read_survey`. Every survey is brought into one projection.
        columns: {role: header} for all files; "gravity.sigma" is for one, and "gravity" for its readings.
        unit, elevation, clearance: by kind, as in `read_survey`.
        mesh: a `Mesh`, or a UBC file. By default one is designed.
        cell, depth: of the designed mesh, in metres.
        topography: a file, points or a grid on the ground, one elevation, or "stations".
        steps: keep whole cells under the ground, as UBC's programs do, and do not cut the top ones.
        sigma: by kind, (floor, percent of each reading), in place of the file's.
        bounds: by kind, (low, high) on the model that those data see; None leaves a side open.
        trend: the order of a polynomial to solve for in each potential-field data set; 0 is a base level.
        remanence: solve magnetic data for a vector in each cell, in A/m, and not for susceptibility.
        rocks: a table of the rocks' values, or `Rocks`. They are then the prior.
        drillholes: samples or rock names down holes, as a file or as `Drillholes`.
        host_density: in g/cm³, to subtract from that file's densities.

    Attributes:
        surveys: by kind, in one frame and with their σ.
        mesh: with its ground.
        problems: by model: "density", "susceptibility" or "magnetisation", "velocity". Replace any
            before `invert`.
    """

    surveys: dict[str, Survey | Picks]
    mesh: Mesh
    problems: dict[str, Problem]
    rocks: Rocks | None

    def __init__(
        self,
        *,
        gravity: Data | None = None,
        gzz: Data | None = None,
        magnetic: Data | None = None,
        traveltime: Data | None = None,
        field: Sequence[float] | None = None,
        azimuth: float | None = None,
        crs: str | None = None,
        columns: Mapping[str, str] | None = None,
        unit: Mapping[str, str] | None = None,
        elevation: Mapping[str, float] | None = None,
        clearance: Mapping[str, float] | None = None,
        mesh: File | Mesh | None = None,
        cell: float | None = None,
        depth: float | None = None,
        topography: Topography | None = None,
        steps: bool = False,
        sigma: Mapping[str, Sequence[float]] | None = None,
        bounds: Mapping[str, Bounds] | None = None,
        trend: int | None = None,
        remanence: bool = False,
        rocks: File | Rocks | None = None,
        drillholes: File | Drillholes | None = None,
        host_density: float | None = None,
    ) -> None:
        self._options = _record(locals())
        self._started = time.monotonic()
        self._latest: tuple[Any, dict[str, Any]] = None, {}
        self.rocks = rocks if isinstance(rocks, Rocks | None) else jgeo.io.read_rocks(rocks)
        data = {"gravity": gravity, "gzz": gzz, "magnetic": magnetic, "traveltime": traveltime}
        given = mesh if isinstance(mesh, Mesh | None) else jgeo.io.read_mesh(mesh)
        surveys = read_surveys(
            data,
            field=field,
            azimuth=azimuth,
            crs=crs,
            columns=columns,
            unit=unit,
            elevation=elevation,
            clearance=clearance,
            volume=given is not None and given.ndim == 3,
        )
        if trend is not None and list(surveys) == ["traveltime"]:
            warn("a trend has no effect on traveltimes")
        self._models = models_seen(surveys, remanence)
        if remanence and drillholes is not None:
            warn("samples of susceptibility say nothing of remanence, so only the holes' densities are used")
        limits = model_bounds(bounds, self._models)
        ground = read_ground(topography, surveys, crs)
        self.surveys = checked_readings(draped(surveys, ground, given), sigma, trend)
        self.mesh = make_mesh(self.surveys, ground, given, cell, depth)
        self.problems = make_problems(self.mesh, self.surveys, self._models, limits, trend, azimuth, steps)
        self.problems = with_drillholes(
            self.problems, drillholes, host_density, self.rocks, self.surveys, azimuth
        )
        self._mesh_file = _files(mesh)
        self._inputs = _files(
            mesh, topography, rocks, drillholes, *(survey.source for survey in surveys.values())
        )

    def invert(
        self,
        prior: Prior | str | EllipsisType | None = ...,
        *,
        solver: Solver | str | None = None,
        coupling: AnyCoupling | str | None = None,
        scheme: Scheme | str | None = None,
        weight: float | None = None,
        dip: Any = None,
        strike: Any = None,
        uncertainty: bool | int = False,
        threshold: Mapping[str, float] | None = None,
        progress: bool = False,
    ) -> Result | JointResult:
        """Invert `problems`: one alone, several jointly.

        The arguments are those of `jgeo.invert` and `jgeo.invert_joint`, or the command line's names for
        them, such as solver="compact". coupling="none" inverts separately, and prior=None leaves the
        problems' regularisers and weights as they stand.

        Args:
            prior: by default "smooth", or the `rocks` if there are any.
            dip, strike: planes to smooth along, as for `Smooth`; either may be a model's file.
            uncertainty: True, or a number of draws, adds that of `jgeo.studies.uncertainty`.
            threshold: for its probabilities, by the kind of data.
        """
        if prior is ...:
            prior = "smooth" if self.rocks is None else "bodies"
        options = _record(locals())
        if self.rocks is not None and isinstance(prior, str) and prior == "bodies":
            prior = self.rocks
        elif self.rocks is not None and not isinstance(prior, Rocks):
            warn("the rocks guide only the prior 'bodies'; under this one there are no rock units")
        prior = with_dip(prior, dip, strike, self.mesh)
        sampling = sampling_options(uncertainty, threshold, self._models)
        small = self.mesh.size <= min(FEW_CELLS, FEW_PAIRS / max(map(len, self.surveys.values())))
        with unoptimised(small and solver is None and "traveltime" not in self.surveys):
            result = invert_problems(
                self.problems, prior, solver, progress, coupling=coupling, scheme=scheme, weight=weight
            )
        if sampling is not None and result.status != "invalid":
            tie = None if isinstance(coupling, str) else coupling
            sampling |= {"prior": prior, "coupling": tie, "progress": progress}
            result = jgeo.studies.uncertainty(self.problems, result, **sampling)
        self._inputs += _files(dip, strike)
        self._latest = result, options
        return result

    def write(self, out: File, result: Result | JointResult, *, vtk: bool = False) -> dict[str, Any]:
        """Write a result of these surveys into the folder `out`, and return what summary.json holds.

        Args:
            vtk: also write models.vtr, for ParaView.
        """
        self._require_own(result)
        folder = self.folder(out, vtk)
        options = self._options | (self._latest[1] if self._latest[0] is result else {})
        figure = jgeo.plot.summary(result)
        return report.write_files(folder, folder.names, result, self.surveys, figure, options, self._started)

    def folder(self, out: File, vtk: bool = False) -> Folder:
        """The folder that `write` would fill. Making it checks that it can be written."""
        if vtk:
            import_extra("pyevtk.hl", "vtk")
        names, own = report.file_names(self._models, self.mesh, vtk), Path(out, "mesh.msh").expanduser()
        names += [f"{o.kind}.csv" for p in self.problems.values() for o in p.operators if o.method == SAMPLED]
        if own.exists() and any(own.samefile(file) for file in self._mesh_file):
            names = [name for name in names if name != own.name]
        return Folder(out, names, self._inputs)

    def _require_own(self, result: Result | JointResult) -> None:
        counts = {d.kind: len(d.observed) for member in members(result).values() for d in data_sets(member)}
        if any(counts.get(name) != len(survey) for name, survey in self.surveys.items()):
            raise InputError(f"the result holds the data {counts}, not those of {self}; invert its problems")

    def __repr__(self) -> str:
        return f"Workflow({', '.join(f'{len(s):,} {name}' for name, s in self.surveys.items())}; {self.mesh})"


def _files(*given: Any) -> list[Path]:
    paths = (Path(each).expanduser() for each in given if isinstance(each, str | os.PathLike))
    return [path for path in paths if path.exists()]


def _record(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that were given, fit for JSON."""
    return {
        name: _plain(value)
        for name, value in arguments.items()
        if value is not None and value is not False and name not in ("self", "progress")
    }


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, tuple | list | np.ndarray) and len(value) <= 3:
        return list(map(_plain, value))
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, bool):
        return value
    return float(value) if isinstance(value, Real) else getattr(value, "__name__", type(value).__name__)
