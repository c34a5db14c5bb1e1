"""One random body of each kind. Lengths are in cell widths."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jgeo.synthetic.site import Point, Site, Values


class Shape(NamedTuple):
    """A body as zones of one rock each, of which later ones replace earlier ones.

    A zone is boolean where it has a sharp edge, and otherwise runs from 0 to 1.
    """

    zones: list[Values]
    centre: Point
    strike: float = 0.0
    dip: float = 0.0


def block(site: Site) -> Shape:
    """A box, upright or leaning."""
    size = site.spread(1.2, 0.22 * site.reach)
    length, width = (size * site.spread(0.65, 1.55) for _ in range(2))
    height = min(size * site.spread(0.5, 1.5), 0.4 * site.depth)
    centre, strike = site.place(_middle(site, height)), site.strike(0.65)
    along, across, down = site.axes(centre, strike)
    dip = 90.0 if site.chance(0.8) else site.between(40, 80)
    if dip < 90:
        across = across - down / math.tan(math.radians(dip))
    return Shape([(abs(along) < length) & (abs(across) < width) & (abs(down) < height)], centre, strike, dip)


def intrusion(site: Site) -> Shape:
    """A stock or pluton: rounded or boxy, smooth or lobed, at times with a core of another rock."""
    size = site.spread(min(1.8, 0.1 * site.reach), 0.27 * site.reach)
    length, width = size * site.spread(0.8, 1.7), size * site.spread(0.6, 1.2)
    height = min(size * site.spread(0.5, 1.6), 0.45 * site.depth)
    centre, strike = site.place(_middle(site, height)), site.strike()
    dip = 0.0 if site.chance(0.55) else site.between(0, 60)
    along, across, down = site.axes(centre, strike, dip)
    if site.chance(0.15):  # rooted
        down = np.minimum(down, 0)
    squares = (along / length) ** 2, (across / width) ** 2, (down / height) ** 2
    radius = np.sqrt(sum(squares) if site.chance(0.75) else np.sqrt(sum(s * s for s in squares)))
    if site.chance(0.45):
        radius = radius + site.waves(3 * size) * site.between(0.05, 0.22)
    core = [radius < site.between(0.45, 0.75)] if site.chance(0.15) else []
    return Shape([radius < 1, *core], centre, strike, dip)


def pipe(site: Site) -> Shape:
    """A steep cylinder or cone, at times of two or three rocks: side by side, nested or stacked."""
    size, top = site.spread(1.0, 0.2 * site.reach), site.roof(0.3)
    height = (site.depth - top) * site.between(0.3, 1.1)
    x, y, _ = site.place(top)
    strike, dip = site.strike(), 90.0 if site.chance(0.5) else site.between(55, 90)
    along, across, down = site.axes((x, y, top), strike)
    across = across - down / math.tan(math.radians(dip))
    taper = 1.0 if site.chance(0.3) else site.spread(0.15, 1.6)
    girth = size * (1 + (taper - 1) * np.clip(down / height, 0, 1))
    along, across = along / (girth * site.spread(0.7, 1.5)), across / girth
    radius = np.hypot(along, across)
    if site.chance(0.5):
        radius = radius + site.waves(4 * size, 0.5) * site.between(0.05, 0.2)
    inside = (radius < 1) & (down > 0) & (down < height)
    zones = [inside]
    while len(zones) < 3 and site.chance(0.35):
        if site.chance(0.3):
            zones.append(inside & (down < height * site.between(0.2, 0.6)))
        else:
            lobe = np.hypot(along, across - site.between(-0.9, 0.9)) < site.between(0.35, 0.7)
            zones.append(lobe & (down > 0) & (down < height * site.between(0.3, 1)))
    return Shape(zones, (x, y, top + height / 2), strike, dip)


def dyke(site: Site) -> Shape:
    """A dipping sheet, straight or sinuous, at times with a parallel twin."""
    top = site.roof(0.3)
    height = (site.depth - top) * site.between(0.3, 1.1) / 2
    centre, strike = site.place(top + height), site.strike(0.35)
    dip = 90.0 if site.chance(0.12) else site.between(25, 90)
    along, _, below = site.axes(centre, strike, dip)
    half, length = site.spread(0.45, max(1.2, 0.06 * site.reach)), site.reach * site.spread(0.15, 0.7)
    if site.chance(0.25):
        below = below + site.waves(site.reach, 0.5, 4) * site.between(0.2, 1.0)
    sheet = abs(below) < half
    if site.chance(0.12):
        sheet = sheet | (abs(below - half * site.between(4, 9)) < half)
    return Shape([sheet & (abs(along) < length) & (abs(site.z - centre[2]) < height)], centre, strike, dip)


def sill(site: Site) -> Shape:
    """A flat, tilted or saucer-shaped sheet."""
    half = site.spread(0.4, max(0.8, 0.1 * site.depth))
    centre, strike = site.place(site.roof(0.6) + half), site.strike()
    dip = 0.0 if site.chance(0.4) else site.between(0, 25)
    along, across, below = site.axes(centre, strike, dip)
    length, width = (site.reach * site.between(0.12, 0.42) for _ in range(2))
    along, across = (along / length) ** 2, (across / width) ** 2
    radius = along + across if site.chance(0.6) else np.maximum(along, across)
    if site.chance(0.3):
        below = below + (radius - 0.5) * (site.depth * site.between(-0.1, 0.25))
    return Shape([(radius < 1) & (abs(below) < half)], centre, strike, dip)


def lens(site: Site) -> Shape:
    """A flattened ellipsoid at any dip."""
    width = site.spread(2.0, 0.28 * site.reach)
    length, half = width * site.spread(0.7, 2.0), max(0.6, width * site.between(0.15, 0.55))
    strike, dip = site.strike(), site.between(0, 90)
    height = math.hypot(width * math.sin(math.radians(dip)), half * math.cos(math.radians(dip)))
    centre = site.place(_middle(site, min(height, 0.45 * site.depth)))
    along, down, below = site.axes(centre, strike, dip)
    return Shape([(along / length) ** 2 + (down / width) ** 2 + (below / half) ** 2 < 1], centre, strike, dip)


def pod(site: Site) -> Shape:
    """A small, round body at any depth."""
    size = site.spread(1.0, max(2.0, 0.09 * site.reach))
    centre = site.place(site.depth * site.between(0.15 + site.sunk, 0.75))
    axes = site.axes(centre, site.strike())
    x, y, z = (axis / (size * site.spread(0.8, 1.3)) for axis in axes)
    return Shape([x**2 + y**2 + z**2 < 1], centre)


def basin(site: Site) -> Shape:
    """Fill from the surface down: a bowl, a trough or a half graben."""
    depth, width = site.depth * site.between(0.12, 0.6), site.reach * site.between(0.12, 0.4)
    centre, strike = site.place(depth / 2), site.strike()
    along, across, down = site.axes(centre, strike)
    radius = (along / (width * site.spread(1, 4))) ** 2 + (across / width) ** 2
    floor = depth * (1 - radius ** site.spread(0.6, 3) + site.between(0, 0.15) * site.waves(2 * width, 0))
    fill = site.buried < floor
    if site.chance(0.3):
        fill = fill & (across > down * site.between(0, 0.8))
    return Shape([fill], centre, strike)


def cover(site: Site) -> Shape:
    """Overburden whose thickness swells and pinches out."""
    depth = site.depth * site.between(0.04, 0.2)
    floor = depth * (1 + site.between(0.3, 0.9) * site.waves(site.reach * site.spread(0.4, 1.5), 0, 10))
    return Shape([site.buried < floor], site.place(depth / 2))


def fold(site: Site) -> Shape:
    """One to three folded beds, which may plunge and lean."""
    centre, strike = site.place(site.depth * site.between(0.2, 0.6)), site.strike()
    along, across, down = site.axes(centre, strike)
    if site.chance(0.3):
        across = across + down * site.between(-0.7, 0.7)
    phase = across * (2 * np.pi / (site.reach * site.spread(0.35, 1.6))) + site.between(0, 2 * np.pi)
    level = down - site.depth * site.between(0.05, 0.3) * np.sin(phase)
    if site.chance(0.5):
        level = level + along * site.between(-0.25, 0.25) + across * site.between(-0.15, 0.15)
    if site.chance(0.3):
        level = level + site.waves(site.reach, 0) * (0.06 * site.depth)
    half = site.spread(0.5, max(1.0, 0.15 * site.depth))
    beds: list[Any] = [abs(level) < half]
    while len(beds) < 3 and site.chance(0.25):
        beds.append(abs(level - half * site.between(2, 5) * (-1) ** len(beds)) < half * site.spread(0.5, 1.5))
    return Shape(beds, centre, strike)


def fault(site: Site) -> Shape:
    """A slab or basement that a fault ends or steps down, or a horst between two."""
    top = site.roof(0.5)
    thickness = site.depth * (site.between(0.12, 0.45) if site.chance(0.65) else 1.0)
    centre, strike, dip = site.place(top), site.strike(), site.between(40, 90)
    foot = site.axes(centre, strike, dip)[2]
    raised = foot > 0
    if site.chance(0.35):
        raised = raised & (foot < site.reach * site.between(0.15, 0.4))
    throw = site.depth * (site.between(0.1, 0.4) if site.chance(0.55) else 9.0)
    level = site.z - top - np.where(raised, np.float32(0), np.float32(throw))
    return Shape([(level > 0) & (level < thickness)], centre, strike, dip)


def halo(site: Site) -> Shape:
    """A core in a shell of altered rock, which fades outwards or ends sharply."""
    size = site.spread(1.2, 0.14 * site.reach)
    height = min(size * site.spread(0.7, 2.0), 0.3 * site.depth)
    centre, strike = site.place(_middle(site, 1.3 * height)), site.strike()
    along, across, down = site.axes(centre, strike)
    radius = np.sqrt(
        (along / (size * site.spread(1, 1.6))) ** 2 + (across / size) ** 2 + (down / height) ** 2
    )
    outer = site.between(1.4, 2.0)
    shell = radius < outer if site.chance(0.4) else np.clip((1.3 * outer - radius) / (1.3 * outer - 1), 0, 1)
    return Shape([shell, radius < 1], centre, strike)


def graded(site: Site) -> Shape:
    """Rock without edges: a bell, or broad swells."""
    size = site.spread(1.3, 0.2 * site.reach)
    height = min(size * site.spread(0.5, 1.3), 0.3 * site.depth)
    centre, strike = site.place(site.depth * site.between(0.15, 0.6)), site.strike()
    if site.chance(0.2):
        swell = site.waves(site.reach * site.spread(0.4, 1.2), site.spread(1, 2.5), 12)
        return Shape([np.clip(0.25 + swell / 3, 0, 1) ** 2], centre)
    dip = 0.0 if site.chance(0.6) else site.between(0, 70)
    along, across, down = site.axes(centre, strike, dip)
    squared = (along / (size * site.spread(0.7, 1.8))) ** 2 + (across / size) ** 2 + (down / height) ** 2
    return Shape([np.exp(-np.minimum(squared, 40) / site.between(1, 2))], centre, strike, dip)


def patchy(site: Site) -> Shape:
    """Irregular patches of one rock, everywhere or in one region."""
    field = site.waves(site.reach * site.spread(0.25, 0.9), site.spread(0.4, 2.5), 14)
    centre = site.place(site.depth * site.between(0.2, 0.5))
    if site.chance(0.6):
        along, across, down = site.axes(centre, 0.0)
        field = (
            field + 1 - (along**2 + across**2) / (0.25 * site.reach) ** 2 - (down / (0.3 * site.depth)) ** 2
        )
    return Shape([(field > site.between(0.6, 1.4)) & (site.buried > site.roof(0.25))], centre)


def _middle(site: Site, height: float) -> float:
    """The depth of the centre of a body that reaches `height` up and down, and stays in the mesh."""
    return max(height, min(site.roof() + height, site.depth - height))


class Kind(NamedTuple):
    draw: Callable[[Site], Shape]
    frequency: float
    most: int  # in one group
    light: float = 0.3  # the chance of being lighter than the host


KINDS = {
    "block": Kind(block, 3.0, 4),
    "intrusion": Kind(intrusion, 3.0, 3),
    "pipe": Kind(pipe, 1.5, 2, 0.5),
    "dyke": Kind(dyke, 2.5, 3, 0.15),
    "sill": Kind(sill, 0.7, 2, 0.15),
    "lens": Kind(lens, 1.2, 3),
    "pod": Kind(pod, 1.8, 4, 0.2),
    "basin": Kind(basin, 0.6, 1, 0.95),
    "cover": Kind(cover, 0.3, 1, 0.85),
    "fold": Kind(fold, 1.6, 1),
    "fault": Kind(fault, 0.6, 1),
    "halo": Kind(halo, 0.6, 2),
    "graded": Kind(graded, 1.8, 5),
    "patchy": Kind(patchy, 0.6, 1),
}
