"""The joint model fitted straight from simulated arrays, with no table."""

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data import Covariates
from bayes_mrct.endpoints.joint.inference import JointAverage, average_pairs, check_pair_count
from bayes_mrct.endpoints.joint.patients import Visits
from bayes_mrct.endpoints.joint.priors import joint_likelihood, marker_prior
from bayes_mrct.inference import Settings
from bayes_mrct.likelihoods import Design
from bayes_mrct.priors import Prior
from bayes_mrct.priors.rules import Resolver


def average_arrays(
    design: Design,
    time: Array,
    event: Array,
    cuts: Array,
    visits: Visits,
    prior: Prior,
    method: str = "auto",
) -> JointAverage:
    """The joint model's average, for arrays that need no checking, such as simulated ones.

    Any covariates must be centred. Warnings are in the result's ``notes``, and are not issued.
    """
    partitions = marker_prior(prior).partitions, prior.partitions
    check_pair_count(design.n_regions, *partitions)
    covariates = _numbered(design.covariates), _numbered(visits.covariates)
    model = joint_likelihood(design, time, event, cuts, visits, Resolver(prior), *covariates)
    regions = tuple(f"region {place + 1}" for place in range(design.n_regions))
    shares = design.totals().sum(axis=1) / len(time)
    return average_pairs(model, *partitions, shares, Settings(method, progress=False), regions)


def _numbered(matrix: Array) -> Covariates:
    """Numeric columns that have no names."""
    names = tuple(str(place + 1) for place in range(matrix.shape[1]))
    sds, is_dummy = matrix.std(axis=0, ddof=1), np.zeros(len(names), bool)
    return Covariates(matrix.view(), names, names, matrix.mean(axis=0), sds, is_dummy)
