"""The marker's observed and fitted means, by region, arm and time."""

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint.data import JointModel
from bayes_mrct.endpoints.joint.inference.variables import point_of
from bayes_mrct.endpoints.joint.patients import spline_basis
from bayes_mrct.inference import Variables

#: Past so many distinct times, the visits are grouped into windows of like size.
_MOST_TIMES, _WINDOWS = 30, 12


def marker_trajectories(model: JointModel, draws: Variables) -> pd.DataFrame:
    """A row for each region, arm and time at which the marker was measured.

    ``fitted``, with its 95% limits, is the mean had no patient left; ``fitted_attending`` adds the
    random effects of the patients who came, and so is the one to compare with ``observed``.
    """
    visits = model.data.visits
    description = model.description
    assert description.arms is not None
    window = _windows(visits.time)
    n_windows = int(window.max()) + 1
    codes, group, n = np.unique(
        model.data.design.cell[visits.patient] * n_windows + window,
        return_inverse=True,
        return_counts=True,
    )
    region, treated = np.divmod(codes // n_windows, 2)

    def means(columns: Array) -> Array:
        return np.array([np.bincount(group, x) / n for x in columns.T]).reshape(-1, len(n)).T

    basis = means(spline_basis(visits.time, visits.knots))
    fitted = draws["marker_intercept"][:, region] + draws["marker_time_effect"] @ basis[:, 1:].T
    for term, column in enumerate(basis.T):
        fitted += draws["marker_effect"][:, region, term] * column * treated
    if visits.covariates.shape[1]:
        fitted += draws["marker_covariate_effect"] @ means(visits.covariates).T
    lower, upper = np.quantile(fitted, [0.025, 0.975], axis=0)
    observed, attending = means(np.column_stack([visits.value, _random_parts(model, draws)])).T
    squares = np.bincount(group, (visits.value - observed[group]) ** 2)
    # A scheduled time should come out as itself, and not as a mean with rounding error.
    time = np.empty(len(n))
    time[group] = visits.time
    return pd.DataFrame(
        {
            "region": np.array(description.regions)[region],
            "arm": np.array(description.arms)[treated],
            "time": np.where(np.isclose(time, basis[:, 1], rtol=1e-9, atol=0), time, basis[:, 1]),
            "n": n,
            "observed": observed,
            "observed_se": np.sqrt(squares / np.where(n > 1, n * (n - 1), np.nan)),
            "fitted": fitted.mean(axis=0),
            "lower": lower,
            "upper": upper,
            "fitted_attending": fitted.mean(axis=0) + attending,
        }
    )


def _windows(time: Array) -> Array:
    edges = np.unique(time)
    if len(edges) > _MOST_TIMES:
        edges = np.unique(np.quantile(time, np.linspace(0, 1, _WINDOWS + 1)))
    return np.searchsorted(edges, time)


def _random_parts(model: JointModel, draws: Variables) -> Array:
    """What its patient's expected random effects add to each visit, at the posterior mean."""
    likelihood = model.likelihood
    visits = model.data.visits
    point = point_of(likelihood, {name: values.mean(axis=0) for name, values in draws.items()})
    effects = model.data.random_effects(point)[:, visits.patient]
    return effects[0] + effects[1:].sum(axis=0) * visits.time
