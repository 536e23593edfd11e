"""Checking a design by running its trials many times."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_mrct.arguments import check_integer
from bayes_mrct.arrays import Array
from bayes_mrct.design import patients
from bayes_mrct.design.criteria import Benefit, Criterion, Retention, criterion_at
from bayes_mrct.design.endpoints import Endpoint
from bayes_mrct.design.programme import Studies
from bayes_mrct.design.study import apportion
from bayes_mrct.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_PATIENTS_AT_ONCE = 500_000
_SHARE_STRATA = 50
_TIE = 1e-11  # a tie in a discrete outcome is not consistent, however the division rounds


def simulate(
    study: Studies,
    *,
    fraction: float | Sequence[float] | None = None,
    fractions: Sequence[float] | Sequence[Sequence[float]] | None = None,
    replicates: int = 20_000,
    seed: int = 1,
    **options: Any,
) -> "pd.DataFrame":
    """Check a calculated probability by simulating the design's trials, patient by patient.

    Parameters
    ----------
    study : Study, or a list of two
    fraction, fractions
        Give ``fraction`` to check `retention_probability` or, with ``criterion="benefit"``,
        `benefit_probability`. Give ``fractions`` to check `same_direction_probability`. They are
        rounded to whole patients.
    replicates, seed : int
    **options
        Those of the function that is checked, other than ``conditional`` and ``joint``.

    Returns
    -------
    DataFrame
        Rows ``power``, ``unconditional``, ``joint`` and ``conditional``; columns ``calculated``,
        ``simulated`` and ``error``, the Monte Carlo standard error. The benefit criterion applies
        the model average to each trial's regional estimates and their standard errors; for its
        false positive rate, give a ``regional_effect`` of no effect.

    Examples
    --------
    >>> from bayes_mrct.design import Study
    >>> table = simulate(Study(power=0.9, size=200), fraction=0.2, replicates=5000)
    >>> table.loc["conditional"].round(2).to_dict()
    {'calculated': 0.8, 'simulated': 0.8, 'error': 0.01}
    """
    import pandas as pd

    criterion, parts = criterion_at(study, fraction, fractions, **options)
    calculated = criterion.probabilities(parts).by_name()
    replicates = check_integer("replicates", replicates, 100)
    rng = np.random.default_rng(check_integer("seed", seed, 0))
    arms = criterion.whole_patients(parts)
    correlations = patients.score_correlations(criterion.programme.studies[0], rng)

    batches = -(-replicates * int(arms.sum()) // _PATIENTS_AT_ONCE)
    share = criterion.main_share
    if hasattr(share, "ppf"):
        # Each batch takes one of equally likely shares, so batches must be of one size.
        batches = min(max(batches, _SHARE_STRATA), replicates)
        shares = rng.permutation(share.ppf((np.arange(batches) + 0.5) / batches))
    else:
        shares = np.full(min(batches, replicates), share)
    counts = apportion(replicates, np.ones(len(shares)))
    with np.errstate(divide="ignore", invalid="ignore"):
        success, consistent = np.hstack(
            [
                _run(criterion, arms, each, correlations, count, rng)
                for each, count in zip(shares, counts, strict=True)
            ]
        )
    if not success.any():
        raise InputError(f"None of {replicates:,} simulated trials succeeded. Simulate more.")
    samples = [success, consistent, success & consistent, consistent[success]]
    return pd.DataFrame(
        {
            "calculated": calculated.values(),
            "simulated": [sample.mean() for sample in samples],
            "error": [sample.std() / np.sqrt(len(sample)) for sample in samples],
        },
        index=list(calculated),
    )


def _run(
    criterion: Criterion,
    arms: Array,
    main_share: float,
    correlations: list[float],
    replicates: int,
    rng: np.random.Generator,
) -> Array:
    """Whether each replicate succeeds, and whether it is consistent."""
    programme = criterion.programme
    regions = len(programme.truths)
    main = list(range(regions))
    # The extension cohort is one more group, which joins the first region alone.
    judged = [[0, regions]] if isinstance(criterion, Retention) else [[k] for k in main]
    late = np.round((1 - main_share) * arms[:, 0]).astype(int)
    groups = np.concatenate([arms, late[:, None]], axis=1)
    groups[:, :2] += np.stack([-late, late], axis=1)
    fractions = groups[:, :regions].sum(axis=2).T / arms.sum(axis=(1, 2))
    regional_truths = programme.truths_at(fractions)
    success = np.ones(replicates, dtype=bool)
    estimates = []
    for index, study in enumerate(programme.studies):
        tests = [test for test, owner in enumerate(programme.owners) if owner == index]
        truths = [[regional_truths[k][test] for test in tests] for k in (*main, 0)]
        sizes = groups[index]
        totals = patients.draw(study, truths, sizes, regions, correlations, replicates, rng)
        for column, endpoint in enumerate(study._endpoints):
            parts = [totals[column, gs] for gs in (main, *judged)]
            if isinstance(criterion, Benefit):
                parts[1:] = [patients.corrected(endpoint, part) for part in parts[1:]]
            results = [
                patients.analyse(study, [truths[g][column] for g in gs], sizes[gs], part)
                for gs, part in zip((main, *judged), parts, strict=True)
            ]
            overall, error = results[0]
            for side in _sides(endpoint):
                success &= side * overall + endpoint._margin > study._critical * error + _TIE
            estimates.append(results)
    summaries, errors = np.array(estimates).transpose(2, 0, 1, 3)
    if len(programme.studies) == 2:
        sizes = programme.information(fractions, regional_truths) * arms.sum(axis=(1, 2))
        weights = np.vstack(programme.pooling_weights(sizes))[: len(judged) + 1]
        summaries = np.einsum("gs,sgr->gr", weights, summaries)[None]
        errors = np.sqrt(np.einsum("gs,sgr->gr", weights**2, errors**2))[None]
    if isinstance(criterion, Benefit):
        # A region with no patient yet in one arm has no estimate, and so no information.
        known = np.isfinite(summaries[0, 1:] + errors[0, 1:]) & (errors[0, 1:] > 0)
        se = np.where(known, errors[0, 1:], 1e6 * criterion.analysis.effect.sd)
        benefit = criterion.analysis.benefit(np.where(known, summaries[0, 1:], 0).T, se.T)
        return np.array([success, benefit > criterion.threshold])
    consistent = np.ones(replicates, dtype=bool)
    for endpoint, summary in zip(programme.endpoints, summaries, strict=False):
        for side in _sides(endpoint):
            slack = _slack(criterion, side, endpoint._margin, summary[0], summary[1:])
            consistent &= (slack > _TIE).all(axis=0)
    return np.array([success, consistent])


def _sides(endpoint: Endpoint) -> list[int]:
    return [1, -1] if endpoint.equivalence else [endpoint._direction]


def _slack(
    criterion: Criterion, side: int, margin: float, overall: Array, regional: Array
) -> Array:
    """By how much each region meets the criterion, written from its definition."""
    regional, overall = side * regional + margin, side * overall + margin
    if not isinstance(criterion, Retention):
        return regional - criterion.retention * overall if criterion.retention else regional
    if criterion.margin_rule == "difference":
        return regional - overall + criterion.retention * margin
    if criterion.scale == "risk_reduction":
        regional, overall = (side * np.expm1(side * benefit) for benefit in (regional, overall))
    return regional - criterion.retention * overall
