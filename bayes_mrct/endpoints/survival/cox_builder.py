"""The Cox model. Its partial likelihood is a potential, since it is no density of the data."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_mrct.arrays import Array
from bayes_mrct.builders.common import Coords, covariate_term, new_model, regional_effects
from bayes_mrct.endpoints.survival.partial_likelihood import RiskTable
from bayes_mrct.likelihoods import Design, ParameterPriors


def build(
    coords: Coords,
    labels: Array,
    design: Design,
    priors: ParameterPriors,
    event: Array,
    table: RiskTable,
) -> pm.Model:
    """The model under the partition ``labels``. ``table`` says who is in each risk set."""
    # Each arm of each stratum has a row of its own in a matrix, and its running sums along it.
    place = np.arange(len(table.segment)) - table.segment.searchsorted(table.segment)
    patient = np.full((table.segment.max() + 1, place.max() + 1), -1)
    patient[table.segment, place] = table.patient
    cell = table.segment * patient.shape[1] + place
    with new_model(coords) as model:
        effect = regional_effects(labels, priors.effect)
        log_hazard = effect[design.region.astype(np.int64)] * (design.treated - 0.5)
        centred = design.covariates - design.covariates.mean(axis=0)
        log_hazard += covariate_term(centred, priors.covariates)
        running = pt.cumsum(pt.exp(log_hazard)[patient] * (patient >= 0), axis=1).ravel()
        everyone, survivors = (running[cell[x]].sum(axis=0) for x in (table.last, table.survivor))
        at_risk = (1 - table.gone) * everyone + table.gone * survivors
        failing = log_hazard[np.flatnonzero(event)].sum()
        pm.Potential("partial_likelihood", failing - (table.events * pt.log(at_risk)).sum())
    return model
