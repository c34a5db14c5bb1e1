"""Which column of a table plays which role, and in what unit."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jgeo.errors import InputError
from jgeo.io.text.encoding import PathLike, warn

if TYPE_CHECKING:
    import pandas as pd

_DATUM = r"(mga|amg|utm|gda|agd|wgs|nad|ed|etrs|gps|proj|local|coord|coordinate|pos|station|stn)\d*[ns]?"
_TAG = rf"(_?{_DATUM}|_z?\d\d+[a-z]?|_dd)*"
_PRE = rf"({_DATUM}_?)*"
SIGMA = (
    r"(σ|sigma|(standard|std|st)_?(dev(iation)?|err(or)?)|std|sd|uncertaint(y|ies)|unc|err(ors?)?)(?![a-z])"
)

# For each role, patterns for the header in lower case with "_" between its words, the surest first.
ROLES: dict[str, tuple[str, ...]] = {
    "easting": ("sensor_easting", "eastings?", rf"{_PRE}(eastings?|east|x){_TAG}", rf"{_PRE}e{_TAG}"),
    "northing": ("sensor_northing", "northings?", rf"{_PRE}(northings?|north|y){_TAG}", rf"{_PRE}n{_TAG}"),
    "longitude": ("longitude", rf"{_PRE}(longitude|long?|lng|llg){_TAG}"),
    "latitude": ("latitude", rf"{_PRE}(latitude|lat|llt){_TAG}"),
    "distance": ("distance", "dist|chainage|(profile_)?(distance|position)(_along.*)?"),
    "elevation": (
        "sensor_elevation",
        "elevation",
        "z|upward|(gps|gnss|sensor|station|msl)_?(z|ht|height|alt|altitude|elev|elevation)",
        "elev|rl|alt|altitude|(height|elevation)_(orthometric|sea_level|a?m?sl)|ortho(metric)?_(height|hgt|ht)",
        rf"height|hgt|ht|h|{_PRE}z{_TAG}|(height|elevation)_(geometric|ell.*)|ell[a-z]*_(height|hgt|ht)",
    ),
    "clearance": (
        "(terrain_|ground_|sensor_)?clearance",
        "(.+_)?(agl|above_(the_)?(ground|terrain|surface)(_level)?)|ha[gt]",
        "(radar|rad|laser|las|lidar)_?(alt|altitude|altimeter|height|ht)(_?[0-9a-z]{1,5})?|radar|r_?alt|alt_?rad(ar)?",
    ),
    "ground": (
        "(ground|terrain|surface|topo)_?(elev|elevation|level|height|z)",
        "(dem|dtm|srtm)(_?(elev|elevation|height|ahd|msl|radar|laser))?|ground",
    ),
    "line": ("line", "(flight|flt|survey)?_?line_?(no|num|number|id|name)?"),
    "tie": ("(is_)?tie",),
    "time": ("time", "date_?time|time_?stamp|(utc|gps|gmt|f)_?time|time_?(utc|gps|gmt)|utc"),
    "date": ("date", "(utc|gps|flight|survey)_?date|date_utc"),
    "sigma": ("sigma|σ", f"(.*_)?{SIGMA}|{SIGMA}_.*"),
    "gravity": (
        "gravity",
        "g_?z|(grav|gravity)_(anomaly|anom|disturbance|residual)|residual_gravity",
        "complete_bouguer(_gravity)?(_anomaly|_anom)?|cba",
        "(simple_|gravity_)?bouguer(_gravity)?(_anomaly|_anom)?|s?ba",
        "grav|g|free_?air(_anomaly)?|faa",
    ),
    "gzz": ("[gt]_?(zz|dd)", "(vertical_)?gravity_gradient"),
    "magnetic": (
        "magnetic",
        "(total_field|total_magnetic|magnetics?|mag|tmi)_anom(aly)?|tfa|rmf|rmi|residual_(tmi|mag|magnetic)",
        "mag_?lev(el|elled|eled)?|(mag|tmi)_?final|final_?(mag|tmi)",
        "tmi|mag|magnetics|total_field|magnetic_field|total_magnetic_intensity",
        "(mag|tmi)_?corr(ected)?",
    ),
    "values": ("values?|observed|obs|data|d_?obs|anomaly|readings?", "predicted"),
}

_ANY_ROLE = re.compile("|".join(pattern for patterns in ROLES.values() for pattern in patterns))
_LABEL = re.compile(
    r"station|stn|name|point|index|depth|flight|remark|comment|^column_|(^|_)(f?id|no|num)(_|$)"
)

_LENGTH = {
    "m|met(er|re)s?": 1.0,
    "km|kilomet(er|re)s?": 1e3,
    "cm": 0.01,
    "mm": 0.001,
    "(international|intl?)?(ft|feet|foot)": 0.3048,
    "yd|yards?": 0.9144,
    "fathoms?": 1.8288,
    "us(survey)?f(oo|ee)?t|f(oo|ee)?tus": 1200 / 3937,
    "mi|miles?": 1609.344,
}
_ANGLE = {"°|dd|(decimal)?deg(rees?|a)?(east|north|e|n)?": 1.0}
# For each quantity, patterns for its units and their sizes in jgeo's unit.
UNITS: dict[str, dict[str, float]] = {
    **dict.fromkeys(("easting", "northing", "distance", "elevation", "clearance", "ground"), _LENGTH),
    **dict.fromkeys(("longitude", "latitude"), _ANGLE),
    "gravity": {
        "mgals?|milligals?": 1.0,
        "ugals?|microgals?": 1e-3,
        "gu|ums2|micromet(er|re)s?(s2|secondsquared?)": 0.1,
        "nms2": 1e-4,
        "gal": 1e3,
        "ms2": 1e5,
    },
    "gzz": {"e|eo|e[oö]tv[oö]s": 1.0, "mgalm": 1e4, "mgalkm": 10.0, "1?s2": 1e9},
    "magnetic": {"nt|nanoteslas?|gammas?": 1.0, "pt": 1e-3, "ut|microteslas?": 1e3, "t|tesla": 1e9},
    "traveltime": {"s|secs?|seconds?": 1.0, "ms|msec": 1e-3, "us": 1e-6},
}
_UNIT_AS_LAST_WORD = re.compile(
    r"(.+?)_(m|km|ft|met(?:er|re)s|feet|deg|degrees|[mu]gal|gu|um_?s_?2|nt|eotvos|m?s)"
)


def unit_size(unit: str, quantity: str) -> float | None:
    """How many of jgeo's units of `quantity` make one `unit`, or None if it is no unit of that quantity."""
    spelt = re.sub(r"[\s_./^*·⁻-]|per", "", re.sub("[µμ]", "u", unit.lower()).replace("²", "2"))
    spelt = re.sub("(?<=.)(agl|a?m?sl|ahd|above.+)$", "", spelt)  # the level that a height counts from
    return next((size for known, size in UNITS[quantity].items() if re.fullmatch(known, spelt)), None)


def split_header(header: object) -> tuple[str, str | None]:
    """A header's words, joined by "_" in lower case, and its unit: "Gravity (mGal)" gives gravity, mGal."""
    name, unit = str(header).strip(), None
    if bracket := re.fullmatch(r"(.+?)(?:[(\[](.*)[)\]]|(?:[/,]| in )(.+))", name):
        name, unit = bracket[1], (bracket[2] or bracket[3] or "").strip() or None
    words = re.sub("(?<=[a-z]{2})(?=[A-Z][a-z])", "_", name).lower().replace("µ", "u")
    key = "_".join(re.findall(r"[^\W_]+", words))
    if unit is None and (last := _UNIT_AS_LAST_WORD.fullmatch(key)):
        return last[1], last[2]
    return key, unit


def role_rank(header: object, role: str) -> int | None:
    """How surely the header names `role`, 0 being the surest; None if it does not."""
    key, unit = split_header(str(header)[:80])
    if role in ("elevation", "clearance") and re.search(
        r"(?i)agl\b|above.(the.)?(ground|terrain)", unit or ""
    ):
        return 1 if role == "clearance" else None
    return next((rank for rank, pattern in enumerate(ROLES[role]) if re.fullmatch(pattern, key)), None)


def has_role(header: str) -> bool:
    """Whether the header, of more than one letter or else x, y or z, names any role."""
    key = split_header(header[:60])[0]
    return (len(key) > 1 or key in ("x", "y", "z")) and bool(_ANY_ROLE.fullmatch(key))


class Columns:
    """The roles of a table's columns, recognised from the headers or given as {role: header}.

    A role is a key of `ROLES`. In place of a role, every method also takes a header.
    """

    def __init__(
        self,
        table: "pd.DataFrame",
        given: Mapping[str, str | None] | None = None,
        source: PathLike = "the table",
    ) -> None:
        self.table, self.source = table, source
        self.given: dict[str, str] = {}
        for role, header in (given or {}).items():
            if role not in ROLES:
                raise InputError(f"{role!r} is not a column's role; choose from {', '.join(ROLES)}")
            if header is not None:
                self.given[role] = self._named(header)

    def _named(self, header: str) -> str:
        if header in self.table.columns:
            return header
        alike = [name for name in self.table.columns if split_header(name)[0] == split_header(header)[0]]
        if len(alike) != 1:
            raise InputError(f"{self.source} has no column {header!r}; its columns are {self.listing}")
        return alike[0]

    @property
    def listing(self) -> str:
        names = [str(name)[:40] for name in self.table.columns]
        return ", ".join(names[:60]) + (", ..." if len(names) > 60 else "")

    def candidates(self, role: str) -> list[list[str]]:
        """Groups of headers that could play `role`, the surest group first."""
        if role in self.given:
            return [[self.given[role]]]
        if role not in ROLES:
            return [[self._named(role)]]
        if (stated := self.table.attrs.get("roles", {}).get(role)) in self.table.columns:
            return [[stated]]
        free = [name for name in self.table.columns if name not in self.given.values()]
        ranks = {
            name: rank for name in free if (rank := role_rank(name, self._as_named(name, role))) is not None
        }
        groups = [[name for name in ranks if ranks[name] == rank] for rank in sorted(set(ranks.values()))]
        return [[role] if role in g and {name.lower() for name in g} == {role} else g for g in groups]

    def _as_named(self, header: str, role: str) -> str:
        """The role whose names count: a column EAST that is said to be in degrees is a longitude."""
        swapped = {
            "easting": "longitude",
            "northing": "latitude",
            "longitude": "easting",
            "latitude": "northing",
        }
        if role not in swapped or not unit_size(
            self.table.attrs.get("units", {}).get(header) or "", "longitude"
        ):
            return role
        planar = role if role in ("easting", "northing") else swapped[role]
        return swapped[role] if role_rank(header, planar) is not None else role

    def find(self, role: str) -> str | None:
        """The header that plays `role`, or None. Two equally good ones are an error."""
        groups = self.candidates(role)
        if groups and len(groups[0]) > 1:
            raise InputError(
                f"{self.source}: the columns {' and '.join(map(repr, groups[0]))} could each be the {role}; "
                f"rename one, or say which: columns={{{role!r}: {groups[0][0]!r}}}"
            )
        return groups[0][0] if groups else None

    def choose(self, role: str) -> str | None:
        """Like `find`, but keep the choice in `given`, and name any rivals in a warning."""
        if header := self.find(role):
            rivals = [repr(name) for group in self.candidates(role)[1:] for name in group]
            if rivals and header != role:
                warn(f"{self.source}: took column {header!r} as {role}, not {' or '.join(rivals)}")
            self.given[role] = header
        return header

    def spare(self) -> list[str]:
        """The headers that have no role, and are not labels such as a station's name."""
        free = [name for name in self.table.columns if name not in self.given.values()]
        return [name for name in free if not has_role(name) and not _LABEL.search(split_header(name)[0])]

    def require(self, role: str) -> str:
        """The header that plays `role`."""
        if (header := self.find(role)) is None:
            raise InputError(
                f"{self.source} has no {role} column among {self.listing}; "
                f"name a column {role!r}, or say which it is: columns={{{role!r}: NAME}}"
            )
        return header

    def unit(self, role: str) -> str | None:
        """The unit that the file states for the column, if any."""
        header = self.require(role)
        return self.table.attrs.get("units", {}).get(header) or split_header(header)[1]

    def numbers(self, role: str) -> np.ndarray:
        """The column in float64, gaps as NaN. Coordinates and data come in jgeo's units."""
        import pandas as pd  # late, because picks are read without it

        header = self.require(role)
        column = self.table[header]
        values = pd.to_numeric(column, errors="coerce")
        if (bad := np.flatnonzero(values.isna() & column.notna())).size:
            raise InputError(
                f"{self.source}: {str(column.iloc[bad[0]])[:40]!r} in column {header!r}, data row "
                f"{bad[0] + 1}, is not a number; correct it, or leave the cell empty"
            )
        size: float | None = 1.0
        if role in UNITS and (unit := self.unit(role)):
            size = unit_size(unit, role)
            if size is None and any(unit_size(unit, other) for other in UNITS):
                raise InputError(f"{self.source}: column {header!r} is in {unit}, which is no unit of {role}")
        return values.to_numpy(np.float64, na_value=np.nan) * (size or 1.0)
