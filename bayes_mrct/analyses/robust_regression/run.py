"""The robust analysis of a trial."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.analyses.comparators.summary import quan
from bayes_mrct.analyses.robust_regression import estimator
from bayes_mrct.analyses.robust_regression.estimator import (
    SMALL_CELL,
    MixtureRegressed,
    Regressed,
    cell_medians,
)
from bayes_mrct.analyses.robust_regression.result import Robust
from bayes_mrct.arrays import Array
from bayes_mrct.data import Trial
from bayes_mrct.errors import (
    ApproximationWarning,
    DataWarning,
    InputError,
    MrctWarning,
    announce,
    listing,
)
from bayes_mrct.estimators.fixed import Estimated
from bayes_mrct.fitting.analysis import Analysis, in_main_cohort
from bayes_mrct.inference.average import DEFAULT_SEED
from bayes_mrct.least_squares import CellRegression
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.model.records import Measurements
from bayes_mrct.numerics import normal_log_density
from bayes_mrct.priors import Normal, Prior
from bayes_mrct.priors.rules import Resolver

#: Residual degrees of freedom below which no density is fitted, and below which there is a warning.
_LEAST_DF, _SOUND_DF = 20, 100
#: The density is tabulated no further out than this many robust SDs.
_SHOWN, _GRID_POINTS = 8.0, 321


def robust(
    trial: Trial,
    endpoint: Endpoint,
    *,
    prior: Prior | Mapping[str, Any] | None = None,
    seed: int = DEFAULT_SEED,
) -> Robust:
    """Estimate regional effects without assuming normal errors (after Yuan, Wang and Tan).

    The errors' density is fitted as a mixture of a normal and an unknown part, and the regression
    follows its score. That costs about 5% of efficiency if the errors are normal, and gains much
    if they are skewed or have heavy tails. An effect is a shift of the whole distribution: where
    treatment changes its shape too, that is not the difference in means.

    Parameters
    ----------
    trial
        The data.
    endpoint
        A continuous endpoint. Its covariates get slopes that all regions share.
    prior, seed
        As for `fit`. They serve only the model average of the robust estimates, which uses the
        priors of the effects and the partitions.

    Returns
    -------
    Robust
        The robust regional effects beside those of least squares, and the fitted error density.

    References
    ----------
    Yuan, Wang and Tan, on the robust estimate of regional treatment effects.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> rng = np.random.default_rng(1)
    >>> data = pd.DataFrame({"region": ["A", "B"] * 200, "arm": [0, 0, 1, 1] * 100})
    >>> data["change"] = data["arm"] + rng.standard_t(2, 400)
    >>> trial = mrct.Trial(data, region="region", arm="arm", control=0)
    >>> result = mrct.robust(trial, mrct.Continuous("change", better="higher"))
    >>> bool((result.summary()["se"] < result.summary("least_squares")["se"]).all())
    True
    """
    analysis = Analysis.of(trial, endpoint, prior, seed=seed)
    result = _robust(analysis, is_whole=True)
    with in_main_cohort():
        main = None if analysis.main is None else _robust(analysis.main, is_whole=False)
    return replace(result, _main=main)


def _robust(analysis: Analysis, *, is_whole: bool) -> Robust:
    """The warnings about a part of the trial would only repeat those about the whole."""
    trial = analysis.trial
    endpoint = analysis.endpoint
    prior = analysis.prior
    data = endpoint._measurements(trial)
    prior._refuse_others(("intercept", "covariate", "precision"), "continuous")
    sizes, outcome = data.design.totals(), data.values - np.median(data.values)
    cell = (np.cumsum(sizes > 0) - 1)[data.design.cell]
    model = CellRegression(int(cell.max()) + 1, cell, data.design.covariates / data.covariate_sds)
    start = _start(model, outcome, f"{trial.source}, column {data.name!r}")
    fitted = estimator.mixture_regression(model, outcome, start)
    plain = estimator.least_squares(model, outcome)

    both, totals = sizes.min(axis=1) > 0, sizes.sum(axis=1)
    ours, theirs = (_differences(one, sizes) for one in (fitted, plain))
    shrunk = quan(ours[0], np.sqrt(np.diag(ours[1])), totals[both], ours[1])
    methods = {
        "robust": _with_overall(*ours, totals[both], model.df),
        "least_squares": _with_overall(*theirs, totals[both], model.df),
        "shrinkage": Estimated(shrunk.estimate, shrunk.se, model.df),
    }
    names = np.array(data.rows.regions)[both].tolist()
    residual_sd = float(np.sqrt(plain.residuals @ plain.residuals / model.df))
    doubts = [*data.rows.warnings, *_ties(outcome), *_warnings(data, model, fitted)]
    return Robust(
        outcome=data.name,
        arms=data.arms,
        covariates=tuple(endpoint._covariate_columns[0]),
        heterogeneity_p=estimator.heterogeneity_p(*ours, model.df),
        least_squares_heterogeneity_p=estimator.heterogeneity_p(*theirs, model.df),
        robust_sd=fitted.scale,
        residual_sd=residual_sd,
        normal_weight=fitted.mixture.weight,
        warnings=announce(doubts if is_whole else []),
        _account=data.rows.counts.to_dict(),
        _scale=data.scale,
        _prior=_prior_of_estimates(prior, residual_sd),
        _seed=analysis.settings.seed,
        _covariance=pd.DataFrame(ours[1], names, names),
        _tables={
            "effects": _effects_table(methods, data.rows.regions, totals, both),
            **_density_tables(fitted, residual_sd),
        },
    )


def _prior_of_estimates(prior: Prior, residual_sd: float) -> Prior:
    """The part of a continuous endpoint's prior that applies to estimates, in their units."""
    if prior.effect or prior.expected:
        effect = Resolver(prior, residual_sd).effect("difference")
        prior = replace(prior, effect=Normal(effect.mean, effect.sd * residual_sd), expected=None)
    return replace(prior, intercept=None, covariate=None, precision=None)


def _start(model: CellRegression, outcome: Array, where: str) -> Array:
    """Huber's fit, for data from which a density can be estimated."""
    if model.df < _LEAST_DF:
        raise InputError(
            f"{where}: {len(outcome)} rows leave {max(model.df, 0)} degrees of freedom, and the "
            f"errors' density needs at least {_LEAST_DF}. Use fewer covariates or regions."
        )
    spread = estimator.robust_sd(outcome - cell_medians(model.cell, outcome)[model.cell])
    start = estimator.huber(model, outcome)
    if spread == 0 or estimator.robust_sd(outcome - model.predict(start)) <= 1e-6 * spread:
        raise InputError(
            f"{where}: region, arm and covariates give the exact outcome of over half of the "
            "patients, so the errors have no density. If most share one value, analyse the "
            "outcome as binary; else check that no covariate is computed from it."
        )
    return start


def _differences(fitted: Regressed, sizes: Array) -> tuple[Array, Array]:
    """Treatment minus control in each region that has both arms, and the covariance of these."""
    contrasts = np.kron(np.eye(len(sizes)), [-1, 1])[sizes.min(axis=1) > 0][:, sizes.ravel() > 0]
    return contrasts @ fitted.intercepts, contrasts @ fitted.covariance @ contrasts.T


def _with_overall(estimate: Array, covariance: Array, sizes: Array, df: int) -> Estimated:
    weights = np.vstack([sizes / sizes.sum(), np.eye(len(sizes))])
    return Estimated(weights @ estimate, np.sqrt(np.diag(weights @ covariance @ weights.T)), df)


def _effects_table(
    methods: dict[str, Estimated], regions: tuple[str, ...], totals: Array, both: Array
) -> pd.DataFrame:
    tables = []
    for method, found in methods.items():
        values = np.full((1 + len(regions), 4), np.nan)
        values[np.append(True, both)] = np.vstack([found.estimate, found.se, found.interval()]).T
        labels = {"method": method, "region": ["Overall", *regions]}
        numbers = dict(zip(("estimate", "se", "lower", "upper"), values.T, strict=True))
        tables.append(pd.DataFrame({**labels, "n": [totals[both].sum(), *totals], **numbers}))
    return pd.concat(tables, ignore_index=True)


def _density_tables(fitted: MixtureRegressed, residual_sd: float) -> dict[str, pd.DataFrame]:
    """The fitted density beside least squares' normal, and a histogram of the robust residuals.

    The histogram's edges are multiples of a fraction of the robust SD, so none is a patient's
    value. Its first and last bins are open, and hold whatever lies beyond the grid.
    """
    scale, residuals = fitted.scale, fitted.residuals
    reach = np.clip(np.ceil(np.abs(residuals).max() / scale), 4, _SHOWN)
    grid = np.linspace(-reach, reach, _GRID_POINTS) * scale
    density = {
        "residual": grid,
        "fitted": fitted.mixture.density(grid / scale) / scale,
        "normal": np.exp(normal_log_density(grid, residuals.mean(), residual_sd)),
    }
    bins = int(2 * reach * np.clip(np.round(len(residuals) ** (1 / 3) / 2.7), 2, 8))
    edges = np.r_[-np.inf, np.linspace(-reach, reach, bins + 1) * scale, np.inf]
    counts = np.bincount(np.searchsorted(edges[1:-1], residuals), minlength=bins + 2)
    histogram = {"left": edges[:-1], "right": edges[1:], "count": counts}
    histogram["density"] = counts / (len(residuals) * np.diff(edges))
    return {"density": pd.DataFrame(density), "histogram": pd.DataFrame(histogram)}


def _ties(outcome: Array) -> list[MrctWarning]:
    """Name a spike at one value, such as a floor, which unlike rounding has no equal neighbours."""
    second, first = np.sort(np.unique(outcome, return_counts=True)[1])[-2:]
    if first < max(0.05 * len(outcome), 3 * second, 10):
        return []
    return [
        DataWarning(
            f"{first / len(outcome):.0%} of the patients have one and the same outcome, as at a "
            "floor or with imputed values. Such a spike does not shift with treatment, so it pulls "
            "robust effects toward zero and narrows their intervals. Prefer least squares."
        )
    ]


def _warnings(
    data: Measurements, model: CellRegression, fitted: MixtureRegressed
) -> list[MrctWarning]:
    sizes, regions = data.design.totals(), np.array(data.rows.regions)
    owners, both = regions[np.flatnonzero(sizes) // 2], sizes.min(axis=1) > 0
    small = regions[both & (sizes.min(axis=1) < SMALL_CELL)]
    sound = model.sizes >= SMALL_CELL
    concerns = (
        (
            DataWarning,
            regions[~both],
            "There is no robust estimate for {}, with one arm only. The overall effect and the "
            "test are those of the other regions.",
        ),
        (
            ApproximationWarning,
            small,
            f"Fewer than {SMALL_CELL} patients in an arm of {{}}. Such an arm is given at least "
            "the whole trial's error variance, and its robust interval is rough.",
        ),
        (
            DataWarning,
            owners[sound & fitted.flat],
            "The outcome hardly varies in an arm of {}, so that arm is given the whole trial's "
            "error variance. Check the units there, and look for imputed or copied values.",
        ),
        (
            ApproximationWarning,
            owners[sound & (fitted.weak | (fitted.unsettled > 0.1))],
            "The errors in {} fit the trial's common density badly, as when they are far more "
            "spread out or fall into clusters. The robust interval there may be too narrow: check "
            "the units, and compare least squares.",
        ),
    )
    warnings: list[MrctWarning] = [
        kind(text.format(listing(dict.fromkeys(names))))
        for kind, names, text in concerns
        if len(names)
    ]
    if model.df < _SOUND_DF:
        text = f"The errors' density rests on only {model.df} degrees of freedom"
        warnings.append(ApproximationWarning(f"{text}, so robust intervals may be too narrow."))
    return warnings
