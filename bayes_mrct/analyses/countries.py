"""The third layer: the countries within pooled regions."""

from dataclasses import replace

from bayes_mrct.errors import InputError
from bayes_mrct.fitting import Consistency, Fit
from bayes_mrct.fitting.run import fit_analysis
from bayes_mrct.inference.engine import MOST_REGIONS
from bayes_mrct.partitions import PartitionPrior
from bayes_mrct.priors import Prior


def fit_countries(fit: Fit, consistency: Consistency) -> tuple[Fit, Consistency]:
    """The same model without pooling, under a partition prior that suits many small regions."""
    planned = fit._state.analysis
    trial = planned.trial.replace(pooling=None)
    if len(trial.regions) > MOST_REGIONS:
        raise InputError(
            f"There are {len(trial.regions):,} countries, and a report takes {MOST_REGIONS}. "
            "To fit them singly, remove the pooling."
        )
    # The other priors spread their weight over very many even splits, and so leave next to none
    # for one country that stands apart.
    concentration = fit.prior.partitions.concentration
    if fit.prior.spread is not None:
        concentration = concentration or Prior(spread="auto").partitions.concentration
    partitions = PartitionPrior("dirichlet-process", None, concentration)
    prior = replace(fit.prior, partitions=partitions)
    if prior.marker is not None:
        prior = replace(prior, marker=replace(prior.marker, partitions=partitions))
    single = fit_analysis(replace(planned, prior=prior).by_fast_route().unpooled())
    return single, single.consistency(
        consistency.margin,
        threshold=consistency.threshold,
        retention=consistency.fraction,
        local=consistency.local_method,
    )
