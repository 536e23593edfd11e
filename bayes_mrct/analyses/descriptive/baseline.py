"""Baseline characteristics: reading them, cutting them into levels, and their balance."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.arguments import as_tuple, check_number
from bayes_mrct.arrays import Array
from bayes_mrct.data import Rows, Trial
from bayes_mrct.errors import InputError, MrctWarning
from bayes_mrct.tables import range_names


@dataclass(frozen=True, eq=False)
class Characteristic:
    """A column's numbers or, if it has ``levels``, its codes; NaN where a value is missing."""

    name: str
    values: Array
    levels: tuple[str, ...] | None

    def levels_at(self, cuts: Any, weights: Array) -> tuple[Array, list[str]]:
        """Each row's level and the levels' names. Numbers are cut at tertiles unless told where."""
        known, given = ~np.isnan(self.values), as_tuple(cuts)
        if self.levels is not None:
            if given:
                raise InputError(f"The modifier {self.name!r} has categories: give it no cuts.")
            codes, names = self.values, list(self.levels)
        else:
            values = self.values[known]
            if given:
                lowest = np.nextafter(values.min(), -np.inf)
                edges = check_cuts(f"the modifier {self.name!r}", given, lowest, values.max())
            else:
                thirds = [1 / 3, 2 / 3]
                edges = np.quantile(values, thirds, weights=weights[known], method="inverted_cdf")
                edges = np.unique(np.minimum(edges, values[values < values.max()].max()))
            codes, names = np.searchsorted(edges, self.values), range_names(edges)
        return np.where(known, codes, len(names)), names + ["(missing)"] * int(not known.all())


def read(
    trial: Trial, rows: Rows, names: Iterable[str], categorical: Iterable[str]
) -> tuple[dict[str, Characteristic], list[MrctWarning]]:
    """Read columns for the rows that an analysis uses; also give any warnings about them."""
    names = list(names)
    every = trial.select([], repeated=True, optional=names)
    before = len(every.warnings)
    view = every.take(np.searchsorted(every.index, rows.index))
    codes = {view.resolve(name) for name in categorical}
    found = {}
    for name in dict.fromkeys(map(view.resolve, names)):
        known = ~view.is_missing(name)
        distinct = len(pd.unique(view.raw(name)[known]))
        if distinct == 0:
            raise InputError(f"{view.source}, column {name!r} has no value in the rows used.")
        present, values, levels = view.take(known), np.full(len(view), np.nan), None
        coded = distinct <= 2 or name in codes
        if coded or present.covariates([name]).is_dummy[0]:
            values[known], levels = present.labels(name)
        else:
            values[known] = present.numeric(name)
        found[name] = Characteristic(name, values, levels)
    return {name: found[view.resolve(name)] for name in names}, every.warnings[before:]


def check_cuts(subject: str, cuts: Any, low: float, high: float) -> Array:
    """Refuse cuts that do not increase, or that would leave the first or last part empty."""
    values = [check_number(f"Each cut of {subject}", cut) for cut in cuts]
    if values != sorted(set(values)) or (values and not low < values[0] <= values[-1] < high):
        raise InputError(
            f"The cuts of {subject} must increase, and lie between {low:.6g} and {high:.6g}, as "
            f"the data do; got {values}."
        )
    return np.array(values)


def balance(column: Characteristic, rows: Rows, weights: Array) -> pd.DataFrame:
    """Each region against the rest, and its treated arm against its control.

    A standardised mean difference divides by the root of the two groups' mean variance. A level's
    mean is its proportion, whose variance is ``p (1 - p)``.
    """
    assert rows.treated is not None
    known, n_regions = ~np.isnan(column.values), len(rows.regions)
    cell = 2 * rows.region.astype(np.intp) + rows.treated
    missing = np.bincount(rows.region, weights * ~known, n_regions).astype(int)
    parts = []
    for code, level in enumerate(column.levels or [""]):
        values = column.values[known] == code if column.levels else column.values[known]
        centre = 0.0 if column.levels else values.mean()
        powers = [weights[known] * (values - centre) ** power for power in range(3)]
        sums = np.array([np.bincount(cell[known], x, 2 * n_regions) for x in powers])
        control, treated = sums[:, 0::2], sums[:, 1::2]
        own = control + treated
        groups = (own, own.sum(axis=1, keepdims=True) - own, treated, control)
        moments = [_moments(each, sample=not column.levels) for each in groups]
        table = {
            "variable": column.name,
            "level": level,
            "region": rows.regions,
            "n": own[0].astype(int),
            "missing": missing,
            "mean": moments[0][0] + centre,
            "sd": np.nan if column.levels else np.sqrt(moments[0][1]),
            "rest_mean": moments[1][0] + centre,
            "rest_sd": np.nan if column.levels else np.sqrt(moments[1][1]),
            "smd": _standardised(*moments[:2]),
            "arm_smd": _standardised(*moments[2:]),
        }
        parts.append(pd.DataFrame(table))
    return pd.concat(parts, ignore_index=True)


def _moments(sums: Array, sample: bool) -> tuple[Array, Array]:
    n, first, second = sums
    mean = first / np.where(n > 0, n, np.nan)
    squares = np.where(second - first * mean > 1e-12 * second, second - first * mean, 0.0)
    return mean, squares / np.where(n > sample, n - sample, np.nan)


def _standardised(first: tuple[Array, Array], second: tuple[Array, Array]) -> Array:
    """NaN where neither group varies, since there is then nothing to measure a difference by."""
    spread = np.sqrt((first[1] + second[1]) / 2)
    return (first[0] - second[0]) / np.where(spread > 0, spread, np.nan)
