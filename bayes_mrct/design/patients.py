"""Drawing a study's patients one by one, and analysing them as the trial would.

Nothing here uses the variances on which the calculated probabilities rest. A patient's outcome
comes from a standard normal score, so that correlated scores give co-primary endpoints.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, logit, ndtri

from bayes_mrct.arrays import Array
from bayes_mrct.design.endpoints import Binary, Continuous, Count, Endpoint, Survival
from bayes_mrct.design.study import Study, round_up
from bayes_mrct.errors import InputError

_PILOT_PATIENTS = 200_000
#: A group of patients and an arm.
Cell = tuple[int, int]


def _true_mean(endpoint: Endpoint, arm: int) -> float:
    """The mean outcome, or the hazard, of the treated (0) or control (1) arm."""
    if isinstance(endpoint, Binary):
        return (endpoint.treated, endpoint.control)[arm]
    if isinstance(endpoint, Count):
        return endpoint._means[arm]
    if isinstance(endpoint, Survival):
        return (endpoint.hazard_ratio, 1.0)[arm]
    return (endpoint._effect, 0.0)[arm]


def _outcomes(endpoint: Endpoint, arm: int, scores: Array) -> Array:
    """Outcomes that rise with the scores. Survival times fall, so that the hazard rises."""
    mean = _true_mean(endpoint, arm)
    if isinstance(endpoint, Binary):
        return (scores > -ndtri(mean)).astype(float)
    if isinstance(endpoint, Survival):
        return -log_ndtr(scores) / mean
    if isinstance(endpoint, Count):
        from scipy import stats

        shape = endpoint.dispersion and 1 / endpoint.dispersion
        counts = stats.nbinom(shape, shape / (shape + mean)) if shape else stats.poisson(mean)
        cuts = -ndtri(counts.sf(np.arange(counts.isf(1e-12) + 1)))
        return np.searchsorted(cuts, scores).astype(float)
    return mean + np.sqrt(endpoint._variances[arm]) * scores


def score_correlations(study: Study, rng: np.random.Generator) -> list[float]:
    """For each arm, the correlation of scores that gives the estimates the study's correlation."""
    if not study.correlation:
        return [0.0, 0.0]
    first, second = study._endpoints
    wanted = study.correlation * first._direction * second._direction
    if isinstance(first, Continuous) and isinstance(second, Continuous):
        return [wanted, wanted]
    scores, noise = rng.standard_normal((2, _PILOT_PATIENTS))

    def influence(endpoint: Endpoint, arm: int, scores: Array) -> Array:
        outcomes = _outcomes(endpoint, arm, scores)
        if not isinstance(endpoint, Survival):
            return outcomes
        end = np.quantile(outcomes, endpoint._rarest_outcome)
        return (outcomes <= end) - _true_mean(endpoint, arm) * np.minimum(outcomes, end)

    def excess(correlation: float, arm: int) -> float:
        paired = correlation * scores + np.sqrt(1 - correlation**2) * noise
        both = influence(first, arm, scores), influence(second, arm, paired)
        return float(np.corrcoef(*both)[0, 1] - wanted)

    arms = [0] if study.single_arm else [0, 1]
    if any(excess(-1, arm) > 0 or excess(1, arm) < 0 for arm in arms):
        raise InputError(
            f"No patients can have a correlation of {study.correlation:g} between these two "
            "endpoints: outcomes of such different shapes limit it. Give a weaker one."
        )
    return [brentq(excess, -1, 1, args=(arm,), xtol=1e-4) for arm in arms]


def draw(
    study: Study,
    truths: Sequence[Sequence[Endpoint]],
    sizes: Array,
    main: int,
    correlations: Sequence[float],
    replicates: int,
    rng: np.random.Generator,
) -> Array:
    """Totals by endpoint, group, arm, statistic and replicate.

    Groups of patients have ``truths`` (group, endpoint) and ``sizes`` (group, arm); the first
    ``main`` of them are the main cohort. The statistics are the exposure (patients, or time at
    risk), the sum of the outcomes (or events) and the sum of their squares.
    """
    cells = [(group, arm) for group, arm in np.ndindex(*sizes.shape) if sizes[group, arm]]
    scores = {cell: rng.standard_normal((replicates, sizes[cell])) for cell in cells}
    totals = np.zeros((len(study._endpoints), *sizes.shape, 3, replicates))
    for index, endpoint in enumerate(study._endpoints):
        if index == 1:
            for (_, arm), values in scores.items():
                values *= correlations[arm]
                values += np.sqrt(1 - correlations[arm] ** 2) * rng.standard_normal(values.shape)
        outcomes = {(g, arm): _outcomes(truths[g][index], arm, scores[g, arm]) for g, arm in cells}
        if isinstance(endpoint, Survival):
            for cell, (time, event) in _follow(study, endpoint, outcomes, main, rng).items():
                totals[index][cell][:2] = time.sum(axis=1), event.sum(axis=1)
            continue
        for cell, values in outcomes.items():
            exposure, total, squares = totals[index][cell]
            exposure[:], total[:] = values.shape[1], values.sum(axis=1)
            squares[:] = np.einsum("ij,ij->i", values, values)
    return totals


def _follow(
    study: Study, endpoint: Survival, times: dict[Cell, Array], main: int, rng: np.random.Generator
) -> dict[Cell, tuple[Array, Array]]:
    """Each patient's time at risk, and whether it ends in an event, at the analysis.

    The analysis falls at the main cohort's planned event. Times are in units of the region's mean
    survival on control, so that regions with different hazards can be analysed together.
    """
    last = round_up(study._patients * endpoint._rarest_outcome) - 1
    if study.accrual is None:
        dates = np.hstack([time for cell, time in times.items() if cell[0] < main])
        date = np.partition(dates, last, axis=1)[:, [last]]
        return {cell: (np.minimum(time, date), time <= date) for cell, time in times.items()}
    opens, end, hazard, dropout = study.accrual._by_region(main)
    patients = {}
    for (k, arm), time in times.items():
        entry = rng.uniform(opens[k], end[k], time.shape)
        leaves = rng.exponential(hazard[k] / dropout[k], time.shape) if dropout[k] else np.inf
        event_date = np.where(time <= leaves, entry + time / hazard[k], np.inf)
        patients[k, arm] = entry, np.minimum(time, leaves), event_date
    dates = np.hstack([event_date for _, _, event_date in patients.values()])
    # If too many patients drop out for the planned event to occur, all are followed to the end.
    date = np.minimum(np.partition(dates, last, axis=1)[:, [last]], 1e200)
    return {
        (k, arm): (np.clip((date - entry) * hazard[k], 0, time), event_date <= date)
        for (k, arm), (entry, time, event_date) in patients.items()
    }


def corrected(endpoint: Endpoint, totals: Array) -> Array:
    """One region's totals, with half an event and half a non-event added where either is absent."""
    if isinstance(endpoint, Continuous):
        return totals
    exposure, total, _ = np.moveaxis(totals, -2, 0)
    binary = isinstance(endpoint, Binary)
    empty = ((total == 0) | (binary & (total == exposure))) & (exposure > 0)
    return totals + empty.any(axis=-2)[..., None, None, :] * np.array([[binary], [0.5], [0.5]])


def analyse(
    study: Study, truths: Sequence[Endpoint], sizes: Array, totals: Array
) -> tuple[Array, Array]:
    """The estimate and its standard error, from the pooled totals of some groups on an endpoint.

    An arm with no events gives an infinite or undefined log ratio.
    """
    endpoint = truths[0]
    exposure, total, squares = totals.sum(axis=0).swapaxes(0, 1)
    means = total / exposure
    if study.single_arm:
        means[1] = np.average([_true_mean(truth, 1) for truth in truths], weights=sizes[:, 0])
    if isinstance(endpoint, Survival):
        levels, variances = np.log(means), 1 / total
    else:
        # A proportion's variance is p (1 - p) / n; other outcomes use the sample variance.
        freedom = exposure - (not isinstance(endpoint, Binary))
        levels, variances = means, (squares / exposure - means**2) / freedom
        if isinstance(endpoint, Binary) and endpoint.measure == "odds_ratio":
            levels, variances = logit(means), variances / (means * (1 - means)) ** 2
        elif endpoint._is_ratio:
            levels, variances = np.log(means), variances / means**2
    return levels[0] - levels[1], np.sqrt(variances[: 1 if study.single_arm else 2].sum(axis=0))
