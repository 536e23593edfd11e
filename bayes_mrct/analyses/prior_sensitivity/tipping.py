"""Where a conclusion changes, as one setting moves away from the planned analysis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_mrct.analyses.prior_sensitivity.grid import Variant
from bayes_mrct.analyses.prior_sensitivity.readings import Readings
from bayes_mrct.arrays import Array

COLUMNS = (
    "setting",
    "figure",
    "region",
    "level",
    "tipping_point",
    "direction",
    "start",
    "end",
    "found",
)
_WHOLE = ("max_blocks", "intervals")
_TOLERANCE, _ROUNDS = 1e-5, 12


@dataclass(frozen=True)
class Line:
    """The planned analysis at each value of one setting, in increasing order."""

    axis: str
    planned: Variant
    values: Sequence[float]
    readings: Readings


def tipping_points(
    line: Line,
    levels: dict[str, float],
    names: Sequence[str],
    read: Callable[[list[Variant]], Readings] | None,
) -> list[tuple[object, ...]]:
    """A row of :data:`COLUMNS` for each crossing of a level between neighbouring values.

    With ``read`` a crossing is solved for, by false position with the Illinois rule; without, it
    is interpolated. ``names`` are those of the overall effect and the regions.
    """
    figures = [name for name in levels if name in line.readings]
    labels = [
        (name, region)
        for name in figures
        for region in (names if line.readings[name].ndim > 1 else names[:1])
    ]

    def excess(readings: Readings) -> Array:
        return np.column_stack([readings[name] - levels[name] for name in figures])

    above = excess(line.readings)
    column, row = np.nonzero(((above[:-1] > 0) != (above[1:] > 0)).T & ~np.isnan(np.diff(above.T)))
    values = np.array(line.values, dtype=float)
    start, end, rising = values[row], values[row + 1], above[row + 1, column] > 0
    if line.axis in _WHOLE:
        point, found = end, "on the grid"
    else:
        # A width acts by its logarithm.
        to, back = (np.log, np.exp) if line.axis == "effect_sd" else (np.asarray, np.asarray)
        a, b, at_a, at_b = to(start), to(end), above[row, column], above[row + 1, column]
        x, open_ = b - at_b * (b - a) / (at_b - at_a), np.arange(len(row))
        for _ in range(_ROUNDS):
            if read is None or not len(open_):
                break
            tried = [line.planned.moved(line.axis, float(each)) for each in back(x[open_])]
            there = excess(read(tried))[np.arange(len(open_)), column[open_]]
            crossed = (there > 0) != (at_b[open_] > 0)
            a, b = a.copy(), b.copy()
            a[open_] = np.where(crossed, b[open_], a[open_])
            at_a[open_] = np.where(crossed, at_b[open_], at_a[open_] / 2)
            b[open_], at_b[open_] = x[open_], there
            open_ = open_[np.abs(there) > _TOLERANCE]
            x[open_] = (b - at_b * (b - a) / (at_b - at_a))[open_]
        point, found = back(x), "interpolated" if read is None else "solved"
    return [
        (line.axis, *labels[c], levels[labels[c][0]], x, "rises" if up else "falls", *ends, found)
        for c, x, up, *ends in zip(column, point, rising, start, end, strict=True)
    ]


def sentences(table: pd.DataFrame) -> list[str]:
    """Each tipping point in words."""
    subjects = {
        "prob_benefit": "the probability of benefit{}",
        "prob_noninferior": "the probability of non-inferiority{}",
        "retention": "the probability of retention{}",
        "local": "local consistency{}",
        "prob_common": "the probability of one common effect",
        "all_pairs": "the probability that every pair is within the margin",
    }
    texts = []
    for row in table.to_dict("records"):
        place = " overall" if row["region"] == "Overall" else f" in {row['region']}"
        where = f"passes {'about ' * (row['found'] == 'interpolated')}{row['tipping_point']:.3g}"
        if row["setting"] in _WHOLE:
            where = f"goes from {row['start']:g} to {row['end']:g}"
        subject = subjects[row["figure"]].format(place)
        move = "rises above" if row["direction"] == "rises" else "falls below"
        texts.append(f"As {row['setting']} {where}, {subject} {move} {row['level']:g}.")
    return texts
