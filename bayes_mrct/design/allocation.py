"""The allocations of ICH E17, side by side."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import brentq

from bayes_mrct.arguments import check_choice, check_integer, check_proportion, check_shares
from bayes_mrct.arrays import Array
from bayes_mrct.design import normal, search
from bayes_mrct.design.criteria import Retention
from bayes_mrct.design.programme import Programme
from bayes_mrct.design.study import Study, apportion, one_study, round_up
from bayes_mrct.errors import InputError, announce

if TYPE_CHECKING:
    import pandas as pd

_MOST_GROWTH = 1000


def allocations(
    study: Study,
    shares: Mapping[str, float],
    *,
    minimum: int | None = None,
    protected: Sequence[str] | None = None,
    blend: float = 0.5,
    target: float = 0.8,
    retention: float = 0.5,
    local_alpha: float | None = None,
    conditional: bool = True,
    scale: str = "analysis",
    margin_rule: str = "adjusted",
) -> "pd.DataFrame":
    """Compare the ways in which ICH E17 (2017) allocates patients to regions.

    The allocations are "proportional", "equal", their "blend", "preservation of effect", "local
    significance" and "fixed minimum". The last three give each protected region a minimum size
    (a floor), and share out the other patients in proportion. If the floors do not fit, the trial
    grows until they do. All regions are assumed to have the same true effect.

    Parameters
    ----------
    study : Study
    shares : mapping of region to float
        Each region's share of the patient population. They sum to 1.
    minimum : int, optional
        The floor of the fixed minimum allocation, which is left out without it.
    protected : list of str, optional
        The regions to which floors apply; all by default. When the trial grows, the others keep
        the patients that proportional allocation gives them.
    blend : float
        The weight of equal allocation in the blend.
    target : float
        The probability of retention, or of local significance, that a floor must secure.
    local_alpha : float, optional
        The one-sided level of a region's own test; the study's by default.
    retention, conditional, scale, margin_rule
        As for `retention_probability`.

    Returns
    -------
    DataFrame
        A row for each allocation and region, with its ``fraction``, its ``patients`` (``events``,
        if the study is counted in events) and its probabilities of ``retention``,
        ``same_direction`` and ``local_significance`` (never conditional). The columns ``total``,
        ``power`` and ``all_same_direction`` (Method 2) describe the whole allocation.

    Examples
    --------
    >>> table = allocations(Study(power=0.9, size=800), {"A": 0.1, "B": 0.9}, protected=["A"])
    >>> table.loc[table["region"] == "A", "patients"].tolist()
    [80, 400, 240, 161, 598]
    """
    import pandas as pd

    size = one_study(study, "allocations")._count
    if study.accrual is not None:
        raise InputError("allocations cannot take accrual. Count the study in events instead.")
    if not hasattr(shares, "keys"):
        raise InputError('shares must name the regions, such as {"Japan": 0.1, "Others": 0.9}.')
    names = list(shares.keys())
    parts = check_shares("shares", [shares[name] for name in names])
    protected = [protected] if isinstance(protected, str) else protected or names
    for name in protected:
        check_choice("A protected region", name, names)
    floored = np.array([name in protected for name in names])
    blend = check_proportion("blend", blend, zero=True, one=True)
    target = check_proportion("target", target)
    level = study.alpha if local_alpha is None else check_proportion("local_alpha", local_alpha)
    if not level < min(target, 0.5):
        raise InputError(f"local_alpha must be below 0.5 and below target, not {level:g}.")
    # The study that a region would run alone.
    endpoint = study.endpoint or study._endpoints[0]
    local = replace(study, endpoint=endpoint, alpha=level, power=target, size=None, events=None)
    method_1 = Retention(study, retention=retention, scale=scale, margin_rule=margin_rule)
    retains = partial(_probability, method_1, conditional)
    shows_benefit = partial(_probability, Retention(study, retention=0), conditional)

    counts = {
        "proportional": apportion(size, parts),
        "equal": apportion(size, np.ones(len(parts))),
        "blend": apportion(size, (1 - blend) * parts + blend / len(parts)),
        "preservation of effect": _preserving(retains, size, parts, floored, target),
        "local significance": _with_floor(size, parts, floored, local._patients),
    }
    if minimum is not None:
        floor = check_integer("minimum", minimum, 1)
        counts["fixed minimum"] = _with_floor(size, parts, floored, floor)
    unit = "events" if study._in_events else "patients"
    programme = Programme(study, [None] * len(names), "study")
    rows, warnings = [], []
    for allocation, sizes in counts.items():
        if sizes.min() == 0:
            raise InputError(
                f"The {allocation} allocation leaves {names[sizes.argmin()]} no {unit}. Pool it "
                "with another region."
            )
        total = int(sizes.sum())
        fractions, growth = sizes[:, None] / total, total / study._patients
        whole = normal.same_direction(programme.estimates(fractions, growth=growth))
        warnings += programme.warnings(fractions * growth, by_direction=True)
        rows += [
            {
                "allocation": allocation,
                "region": name,
                "fraction": count / total,
                unit: int(count),
                "retention": retains(count / total, total),
                "same_direction": shows_benefit(count / total, total),
                "local_significance": local._power_with(count),
                "total": total,
                "power": whole.power,
                "all_same_direction": whole.select(conditional),
            }
            for name, count in zip(names, sizes, strict=True)
        ]
    table = pd.DataFrame(rows)
    table.attrs["warnings"] = announce(warnings[:1])
    return table


def _probability(criterion: Retention, conditional: bool, fraction: float, total: float) -> float:
    """One region's probability of consistency, in a trial that has grown to ``total``."""
    growth = total / criterion.programme.patients.item()
    estimates = criterion.programme.estimates(criterion.all_fractions(fraction), growth=growth)
    return criterion.probabilities_under(estimates).select(conditional)


def _with_floor(size: int, shares: Array, floored: Array, floor: float) -> Array:
    """Proportional counts, with the floored regions raised to a floor at the others' expense."""
    floor = round_up(floor)
    grown = np.where(floored, floor, apportion(size, shares))
    if floor * floored.sum() > size:
        return grown
    raised = np.zeros(len(shares), dtype=bool)
    while True:
        counts = np.full(len(shares), floor)
        counts[~raised] = apportion(size - floor * raised.sum(), shares[~raised])
        short = floored & (counts < floor)
        if not short.any():
            return counts if counts.all() else grown
        raised |= short


def _preserving(
    retains: Callable[[float, float], float],
    size: int,
    shares: Array,
    floored: Array,
    target: float,
) -> Array:
    """Counts that give each floored region the target probability of retention."""
    regions, others = floored.sum(), apportion(size, shares)[~floored].sum()
    room = (size - (~floored).sum()) // regions
    if retains(room / size, size) >= target:
        fraction = search.smallest(lambda f: retains(f, size), target)
        counts = _with_floor(size, shares, floored, fraction * size)
        if counts.sum() == size:
            return counts

    def shortfall(floor: float) -> float:
        total = regions * floor + others
        return target - retains(floor / total, total)

    most = _MOST_GROWTH * size
    if shortfall(most) > 0:
        raise search.UnreachableError(target, target - shortfall(most), 1 / regions)
    floor = brentq(shortfall, room, most) if shortfall(room) > 0 else room
    return np.where(floored, round_up(floor), apportion(size, shares))
