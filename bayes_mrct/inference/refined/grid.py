"""Densities tabulated on a grid: where to put the points, and how to integrate and draw."""

import numpy as np

from bayes_mrct.arrays import Array

_STEPS_PER_SD = 4
_GROWTH = 0.04
#: A power of two, so that multiplying by it is exact.
_GUIDE_BINS = 1024


def place_nodes(modes: Array, sds: Array, prior_sd: float) -> Array:
    """Points a quarter of an SD apart at each mode, thinning out to six prior SDs beyond them."""
    nodes = [modes.min() - 6 * prior_sd]
    end = modes.max() + 6 * prior_sd
    finest = sds / _STEPS_PER_SD
    while nodes[-1] < end:
        step = (finest + _GROWTH * np.abs(nodes[-1] - modes)).min()
        nodes.append(nodes[-1] + min(step, prior_sd / _STEPS_PER_SD))
    return np.array(nodes)


def log_integral(nodes: Array, log_density: Array) -> Array:
    """The trapezoid rule along the last axis, for densities that vanish at both ends."""
    top = log_density.max(axis=-1)
    return top + np.log(np.exp(log_density - top[..., None]) @ np.gradient(nodes))


def draw(nodes: Array, log_density: Array, rows: Array, uniforms: Array) -> tuple[Array, Array]:
    """Invert the distribution function of the given rows, whose logs are linear between nodes.

    Returns the draws, and their exact log density under that interpolation.
    """
    level = np.maximum(log_density - log_density.max(axis=1, keepdims=True), -300.0)
    rise = np.diff(level, axis=1)
    rise[np.abs(rise) < 1e-9] = 1e-9
    # A chord lies below a concave curve by a twelfth of its width squared times the curvature.
    width = np.diff(nodes)
    bend = np.diff(rise / width, axis=1) / (width[1:] + width[:-1])
    start = level[:, :-1]
    start[:, 1:-1] -= np.clip((bend[:, 1:] + bend[:, :-1]) * (width[1:-1] ** 2 / 12), -0.2, 0.2)
    growth = np.expm1(rise)
    mass = np.exp(start) * (growth / rise) * width
    cdf = np.cumsum(mass, axis=1)
    total = cdf[:, -1].copy()
    # Adding its number to each row's distribution function lets one search serve all rows.
    stacked = (cdf / total[:, None] + np.arange(len(cdf))[:, None]).ravel()
    first = rows * cdf.shape[1]
    place = np.clip(_search(stacked, rows + uniforms, len(cdf)), first, first + cdf.shape[1] - 1)
    left = (cdf.take(place) - uniforms * total.take(rows)) / mass.take(place)
    climb = np.log1p(np.clip(1 - left, 0.0, 1 - 1e-12) * growth.take(place))
    cell = place - first
    values = nodes.take(cell) + width.take(cell) * climb / rise.take(place)
    return values, (start - np.log(total)[:, None]).take(place) + climb


def _search(table: Array, values: Array, top: int) -> Array:
    """``searchsorted`` for values from 0 to ``top``. Most of a great many are found by a guide."""
    if len(values) < 2 * top * _GUIDE_BINS:
        return np.searchsorted(table, values)
    guide = np.searchsorted(table, np.arange(top * _GUIDE_BINS + 2) / _GUIDE_BINS)
    certain = np.where(guide[:-1] == guide[1:], guide[:-1], -1)
    places = certain.take((values * _GUIDE_BINS).astype(np.intp))
    others = np.flatnonzero(places < 0)
    places[others] = np.searchsorted(table, values[others])
    return places
