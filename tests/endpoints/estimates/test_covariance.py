"""A table of estimates with a covariance matrix."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_mrct as mrct
from bayes_mrct.partitions import list_partitions, same_block
from tests import trials

COVARIANCE = np.array([[0.04, 0.018, 0.006], [0.018, 0.09, -0.02], [0.006, -0.02, 0.05]])
PRIOR = {"effect": {"mean": 0, "sd": 0.8}}


def table(covariance=COVARIANCE):
    data = pd.DataFrame({"region": ["C", "A", "B"], "y": [-0.5, 0.3, -0.2], "n": [50, 30, 20]})
    return data.join(pd.DataFrame(covariance, columns=["v1", "v2", "v3"]))


def fitted(data, columns=("v1", "v2", "v3"), **options):
    endpoint = mrct.Estimates("difference", "y", covariance=columns, size="n", better="lower")
    return trials.quiet_fit(mrct.Trial(data, "region", **options), endpoint, PRIOR)


def test_the_average_is_the_closed_form():
    fit, y = fitted(table()), table()["y"].to_numpy()
    labels = list_partitions(3, None)
    priors = 0.8**2 * same_block(labels)
    evidence = [stats.multivariate_normal.logpdf(y, cov=prior + COVARIANCE) for prior in priors]
    weights = special.softmax(evidence + fit.prior.partitions._log_probability(labels))
    means = weights @ [prior @ np.linalg.solve(prior + COVARIANCE, y) for prior in priors]
    assert fit.summary().loc[["C", "A", "B"], "estimate"].to_numpy() == pytest.approx(means)
    precision = np.linalg.inv(COVARIANCE)
    pooled = fit.observed(scale="model").iloc[0]
    assert pooled["estimate"] == pytest.approx(precision.sum(axis=0) @ y / precision.sum())
    assert pooled["se"] == pytest.approx(precision.sum() ** -0.5)


def test_columns_follow_their_rows_when_rows_are_left_out_or_named_as_regions():
    expected = fitted(table().iloc[[0, 2]], ["v1", "v3"]).summary()
    assert fitted(table(), where={"region": ["B", "C"]}).summary().equals(expected)
    named = table().rename(columns={"v1": "C", "v2": "A", "v3": "B"})
    assert fitted(named, ["A", "B", "C"]).summary().equals(fitted(table()).summary())


def test_pooled_rows_are_combined_with_their_covariance():
    found = fitted(table(), pooling={"AB": ["A", "B"]}).observed(scale="model").iloc[0]
    assert found.to_numpy() == pytest.approx(fitted(table()).observed(scale="model").iloc[0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({(0, 1): 0.0}, "rows .*not symmetric: C with A is 0, but A with C is 0.018"),
        ({(0, 1): 0.07, (1, 0): 0.07}, "rows .*not positive definite.*C"),
        ({(2, 2): -0.05}, "'v3', row .*not positive, since B"),
    ],
)
def test_a_bad_matrix_is_refused(changes, message):
    covariance = COVARIANCE.copy()
    for place, value in changes.items():
        covariance[place] = value
    with pytest.raises(mrct.InputError, match=message):
        fitted(table(covariance))


def test_the_columns_must_match_the_rows_and_replace_se():
    with pytest.raises(mrct.InputError, match=r"names 2 columns, but .* has 3 rows"):
        fitted(table(), ["v1", "v2"])
    with pytest.raises(mrct.InputError, match="takes the place of se"):
        mrct.Estimates("difference", "y", se="se", covariance=["v1"])
