"""Correlated estimates, against the multivariate normal's closed form."""

import numpy as np
import pytest
from scipy import stats

from bayes_mrct.inference.solver import Solver
from bayes_mrct.likelihoods.correlated import correlated_likelihood, split
from bayes_mrct.partitions import list_partitions, same_block
from bayes_mrct.priors import Normal


def random_covariance(size, seed=0):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, size + 2)) * 10.0 ** rng.uniform(-1.5, 0, (size, 1))
    return root @ root.T


@pytest.mark.parametrize("seen", [[0, 1, 2, 3, 4], [0, 2, 3]])
def test_each_partition_has_its_exact_posterior(seen):
    covariance, estimate = random_covariance(5), np.full(5, np.nan)
    estimate[seen] = np.array([0.3, -0.2, 0.5, 0.1, 0.9])[seen]
    labels, block = list_partitions(5, None), np.ix_(seen, seen)
    found = Solver(correlated_likelihood(estimate, covariance, Normal(0.2, 0.7))).solve(labels)
    for row, prior in enumerate(0.7**2 * same_block(labels)):
        total = (prior + covariance)[block]
        gain = prior[:, seen] @ np.linalg.inv(total)
        density = stats.multivariate_normal.logpdf(estimate[seen] - 0.2, cov=total)
        assert found.log_evidence[row] == pytest.approx(density, abs=1e-8)
        assert found.mode.effect[row] == pytest.approx(0.2 + gain @ (estimate[seen] - 0.2))
        assert found.covariance[row] == pytest.approx(prior - gain @ prior[seen], abs=1e-10)


def test_the_factors_leave_independent_regions_alone():
    covariance = np.diag([1.0, 4.0, 9.0, 16.0])
    covariance[0, 1] = covariance[1, 0] = 1.6
    variances, loadings = split(covariance)
    assert np.diag(variances) + loadings @ loadings.T == pytest.approx(covariance)
    assert loadings.shape == (4, 1) and variances[2:] == pytest.approx([9, 16])
