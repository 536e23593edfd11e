import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from bayes_mrct.likelihoods import Point, design
from bayes_mrct.likelihoods.hazards import interval_of, quantile_cuts
from bayes_mrct.model.endpoint import make_model
from tests import trials


def likelihood(kind, covariates):
    trial = trials.trial(trials.frame(kind, sizes=(30, 40, 51)))
    return make_model(trial, trials.endpoint(kind, covariates=covariates), mrct.Prior()).likelihood


def point_at(x, n_shared):
    """Every region gets the same effect and intercept, so one step moves them all."""
    local = x[-1] if len(x) > 1 + n_shared else 0.0
    return Point(np.full(3, x[0]), x[1 : 1 + n_shared], np.full(3, local))


@pytest.mark.parametrize("covariates", [(), ("age", "smoker")])
@pytest.mark.parametrize("kind", [*trials.KINDS, "ordinal"])
def test_derivatives_are_those_of_the_value(kind, covariates):
    model = likelihood(kind, covariates)
    x = np.random.default_rng(1).normal(0, 0.4, 1 + model.n_shared + (model.local_sd is not None))
    expansion = model.expand(point_at(x, model.n_shared))
    assert expansion.value == pytest.approx(model.log_likelihood(point_at(x, model.n_shared)))
    for axis, step in enumerate(1e-5 * np.eye(len(x))):
        up, down = (model.expand(point_at(x + side * step, model.n_shared)) for side in (1, -1))
        assert (up.value - down.value) / 2e-5 == pytest.approx(
            expansion.gradient[:, axis], abs=1e-5
        )
        slope = (down.gradient - up.gradient) / 2e-5
        assert slope == pytest.approx(expansion.curvature[:, axis], abs=1e-5)


@pytest.mark.parametrize("kind", [*trials.KINDS, "ordinal"])
def test_fixing_the_shared_parameters_keeps_the_value(kind):
    model = likelihood(kind, ("age", "smoker"))
    point = point_at(np.full(2 + model.n_shared, 0.3), model.n_shared)
    fixed = model.fix_shared(point.shared).log_likelihood(
        Point(point.effect, np.zeros(0), point.local)
    )
    binned = kind in ("binary", "negative-binomial", "ordinal")
    assert fixed == pytest.approx(model.log_likelihood(point), rel=0.02 if binned else 1e-10)


@pytest.mark.parametrize("levels", [(2,), (3, 5), (4, 2, 3), (3, 5000)])
def test_rows_merge_as_pandas_groups_them(levels):
    rng = np.random.default_rng(0)
    group, weight = rng.choice([0, 1, 4], 3000), rng.random(3000)
    keys = np.column_stack([rng.choice(rng.normal(size=count), 3000) for count in levels])
    groups, distinct, (sums,) = design.merge_rows(group, keys, weight)
    expected = pd.Series(weight).groupby([group, *keys.T[::-1]]).sum().reset_index()
    assert np.column_stack([groups, distinct[:, ::-1], sums]) == pytest.approx(expected.to_numpy())


def test_intervals_are_closed_on_the_right_and_ties_merge():
    assert interval_of(np.array([0, 1, 1.1, 2, 9]), np.array([1.0, 2])).tolist() == [0, 0, 1, 1, 2]
    assert interval_of(np.array([0, 1, 1.1, 99]), np.arange(1.0, 20)).tolist() == [0, 0, 1, 19]
    assert quantile_cuts(np.array([0, 0, 0, 1, 1, 1, 1, 2, 4]), 8).tolist() == [1, 2]
