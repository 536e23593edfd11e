"""Who dropped out, and whether a region differs from the rest in that."""

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.repeated.series import Series
from bayes_mrct.errors import listing
from bayes_mrct.model.records import Check, Description

#: Rates that are closer than this do not matter, however clearly they differ.
_GAP = 0.05


def count_dropouts(series: Series, at: Array, unobserved: Array) -> tuple[Array, Array]:
    """The dropouts and all the patients, each as ``(region, arm)``.

    A dropout has no outcome at the last visit of interest, or at any later one.
    """
    left = ~series.seen[:, np.flatnonzero(at)[-1] :].any(axis=1)
    counts = (np.bincount(series.cell, x, series.n_cells).reshape(-1, 2) for x in (left, None))
    dropouts, patients = (count.astype(int) + unobserved for count in counts)
    return dropouts, patients


def equal_dropout(
    description: Description, dropouts: Array, patients: Array, visit: str
) -> list[Check]:
    """Each region against the rest, in each arm and in both, by Fisher's test with Bonferroni.

    A region that fails is set aside before the next is tested, so that it does not make the others
    look different too.
    """
    assert description.arms is not None
    if not dropouts.any():
        return []
    dropouts, patients = (np.column_stack([x.sum(axis=1), x]) for x in (dropouts, patients))
    rates = dropouts[:, 0] / patients[:, 0]
    arms = ["", *(f", arm {x}" for x in description.arms)]
    p, rate, rest = _against_the_rest(dropouts, patients)
    statistic = float(np.abs(rate - rest).flat[p.argmin()])
    least = min(float(p.min()), 1.0)
    texts = []
    while (failed := (p < Check.LEVEL) & (np.abs(rate - rest) > _GAP)).any():
        # Of two regions, each differs from the other; the one with more dropout is named.
        rank = np.where(failed, np.log(p + 1e-300) - 1e-6 * (rate > rest), np.inf)
        region, arm = np.unravel_index(rank.argmin(), p.shape)
        texts.append(
            f"{description.regions[region]}{arms[arm]} ({rate[region, arm]:.0%} against "
            f"{rest[region, arm]:.0%} elsewhere)"
        )
        dropouts[region] = patients[region] = 0
        p, rate, rest = _against_the_rest(dropouts, patients)
    finding = f"By region, dropout before {visit} is {rates.min():.0%} to {rates.max():.0%}."
    if texts:
        finding = (
            f"Dropout before {visit} differs from the other regions' in {listing(texts, most=20)}. "
            "The model assumes that dropout is at random, given the outcomes observed so far. If "
            "it is not, such a region's effect is biased differently from the others'."
        )
    remedy = (
        "Compare the regions' reasons for dropout, and add any baseline predictors of it to "
        "`by_visit`. To test other assumptions, analyse multiply imputed data."
    )
    return [Check("equal_dropout", statistic, least, not texts, finding, remedy)]


def _against_the_rest(dropouts: Array, patients: Array) -> tuple[Array, Array, Array]:
    """For each region and column: the adjusted p, its rate, and that of the other regions."""
    left = dropouts.sum(axis=0)
    total = patients.sum(axis=0)
    tested = (patients > 0) & (patients < total)
    p = np.full(patients.shape, np.inf)
    for region, arm in zip(*np.nonzero(tested), strict=True):
        counts = dropouts[region, arm], patients[region, arm], left[arm], total[arm]
        p[region, arm] = tested.sum() * _fisher(*counts)
    rest = (left - dropouts) / np.maximum(total - patients, 1)
    return p, dropouts / np.maximum(patients, 1), rest


def _fisher(events: int, size: int, all_events: int, total: int) -> float:
    """Fisher's exact test of one group against the rest: the chance of a count no more likely."""
    counts = np.arange(max(0, size + all_events - total), min(size, all_events) + 1)
    table = np.array(
        [counts, size - counts, all_events - counts, total - size - all_events + counts]
    )
    chances = special.softmax(-special.gammaln(table + 1).sum(axis=0))
    return float(chances[chances <= chances[events - counts[0]] * (1 + 1e-9)].sum())
