"""Where a conclusion changes, as one setting moves away from the planned analysis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_mrct.analyses.prior_sensitivity.grid import Variant, setting_text
from bayes_mrct.analyses.prior_sensitivity.summaries import Summaries
from bayes_mrct.arrays import Array
from bayes_mrct.posterior.claim import WORDINGS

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
#: Where the posterior is held as draws, a probability may be off by this many SDs of one draw.
_NOISE = 0.04
_DOUBTFUL = "within Monte Carlo error"
_TOLERANCE, _ROUNDS = 1e-4, 12


@dataclass(frozen=True)
class Line:
    """The planned analysis at each value of one setting, in increasing order."""

    axis: str
    planned: Variant
    values: Sequence[float]
    summaries: Summaries
    noisy: bool


def tipping_points(
    line: Line,
    levels: dict[str, float],
    names: Sequence[str],
    read: Callable[[list[Variant]], Summaries] | None,
) -> list[tuple[object, ...]]:
    """A row of :data:`COLUMNS` for each crossing of a level between neighbouring values.

    With ``read`` a crossing is solved for, by false position with the Illinois rule; without, it
    is interpolated. ``names`` are those of the overall effect and the regions.
    """
    figures = [name for name in levels if name in line.summaries]
    labels = [
        (name, region)
        for name in figures
        for region in (names if line.summaries[name].ndim > 1 else names[:1])
    ]

    def excess(columns: Array, values: Array) -> Array:
        """For each crossing, its own figure less the level, at its own value of the setting."""
        assert read is not None
        wanted = [labels[column] for column in columns]
        tried = [line.planned.moved(line.axis, float(value)) for value in values]
        # The measures that need a margin are the costly ones, so it is dropped where it can be.
        found = read(
            [
                variant if name in ("all_pairs", "local") else replace(variant, margin=None)
                for variant, (name, _) in zip(tried, wanted, strict=True)
            ]
        )
        return np.array(
            [
                found[name][row].flat[names.index(region)] - levels[name]
                for row, (name, region) in enumerate(wanted)
            ]
        )

    above = np.column_stack([line.summaries[name] - levels[name] for name in figures])
    column, row = np.nonzero(((above[:-1] > 0) != (above[1:] > 0)).T & ~np.isnan(np.diff(above.T)))
    values = np.array(line.values, dtype=float)
    start, end, rising = values[row], values[row + 1], above[row + 1, column] > 0
    level = np.array([levels[labels[each][0]] for each in column])
    reach = np.maximum(np.abs(above[row, column]), np.abs(above[row + 1, column]))
    doubtful = line.noisy & (reach < _NOISE * np.sqrt(level * (1 - level)))
    if line.axis in _WHOLE:
        point, found = end, "on the grid"
    else:
        # A width acts by its logarithm.
        is_width = line.axis in ("effect_sd", "spread")
        to, back = (np.log, np.exp) if is_width else (np.asarray, np.asarray)
        a, b, at_a, at_b = to(start), to(end), above[row, column], above[row + 1, column]
        x, open_ = b - at_b * (b - a) / (at_b - at_a), np.arange(len(row))
        for _ in range(_ROUNDS):
            if read is None or not len(open_):
                break
            there = excess(column[open_], back(x[open_]))
            crossed = (there > 0) != (at_b[open_] > 0)
            a, b = a.copy(), b.copy()
            a[open_] = np.where(crossed, b[open_], a[open_])
            at_a[open_] = np.where(crossed, at_b[open_], at_a[open_] / 2)
            b[open_], at_b[open_] = x[open_], there
            open_ = open_[np.abs(there) > _TOLERANCE]
            x[open_] = (b - at_b * (b - a) / (at_b - at_a))[open_]
        point, found = back(x), "interpolated" if read is None else "solved"
    direction, how = np.where(rising, "rises", "falls"), np.where(doubtful, _DOUBTFUL, found)
    parts = (part.tolist() for part in (level, point, direction, start, end, how))
    return [(line.axis, *labels[each], *rest) for each, *rest in zip(column, *parts, strict=True)]


def sentences(table: pd.DataFrame) -> list[str]:
    """Each tipping point in words."""
    subjects = {
        **{words.column: f"the probability of {words.noun}{{}}" for words in WORDINGS},
        "retention": "the probability of retention{}",
        "local": "local consistency{}",
        "prob_common": "the probability of one common effect",
        "all_pairs": "the probability that every pair is within the margin",
    }
    texts = []
    doubtful = table["found"] == _DOUBTFUL
    for row in table[~doubtful].to_dict("records"):
        place = " overall" if row["region"] == "Overall" else f" in {row['region']}"
        about = "about " * (row["found"] == "interpolated")
        where = f"passes {about}{setting_text(row['tipping_point'], 3)}"
        if row["setting"] in _WHOLE:
            where = f"goes from {row['start']:g} to {row['end']:g}"
        subject = subjects[row["figure"]].format(place)
        move = "rises above" if row["direction"] == "rises" else "falls below"
        texts.append(f"As {row['setting']} {where}, {subject} {move} {row['level']:g}.")
    if doubtful.any():
        texts.append(
            f"Crossings that are {_DOUBTFUL} of their level, and so may not be real: "
            f"{doubtful.sum():,}."
        )
    return texts
