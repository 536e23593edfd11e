"""The fixed and the hierarchical comparator as draws, of the same model and data as the average."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from bayes_mrct.analyses.comparators.hierarchical import Sampler, Specification
from bayes_mrct.arrays import Array
from bayes_mrct.builders.hierarchical_priors import draw_between_sd, log_between
from bayes_mrct.errors import Unsupported, listing
from bayes_mrct.estimators.fixed import FixedEffects
from bayes_mrct.fitting.datatree import Source
from bayes_mrct.fitting.extension import joined
from bayes_mrct.fitting.state import State
from bayes_mrct.inference import Variables
from bayes_mrct.inference.average import CHAINS
from bayes_mrct.numerics import normal_log_density

_OF_THE_PRIOR = ("prior", "prior_predictive", "log_prior")
_OF_THE_PARAMETERS = (*_OF_THE_PRIOR, "posterior_predictive", "log_likelihood")
_NO_PRIOR = "The fixed effects have no prior. Use the model average or the hierarchical model."


def fixed_source(state: State, found: FixedEffects) -> Source:
    """Draws whose intervals are the confidence intervals; NaN for a region with no estimate."""
    size, rng = CHAINS * state.settings.draws, np.random.default_rng([state.settings.seed, 21])
    effects, known = found.effects, np.flatnonzero(~np.isnan(found.regions[0]))
    covariance = found.covariance[np.ix_(known, known)]
    root = np.linalg.cholesky(covariance) / np.sqrt(np.diag(covariance))[:, None]
    scores = rng.standard_normal((size, len(effects.estimate)))
    scores[:, known + 1] = scores[:, known + 1] @ root.T
    values = effects.estimate + effects.se * special.stdtrit(effects.df, special.ndtr(scores))
    draws = {"overall_effect": values[:, 0], "effect": values[:, 1:]}

    def no_prior(*_: object) -> Variables:
        raise Unsupported(_NO_PRIOR)

    return _source(state, draws, rng, no_prior, no_prior)


def hierarchical_source(state: State, chosen: Specification, sample: Sampler) -> Source:
    """The log prior has the top level only, since power-scaling should leave the rest alone."""
    model, mean, between = state.model, chosen.mean, chosen.between
    rng = np.random.default_rng([state.settings.seed, 22])

    def draw_prior(size: int, rng: np.random.Generator) -> Variables:
        overall, sd = rng.normal(mean.mean, mean.sd, size), draw_between_sd(between, size, rng)
        effect = rng.normal(overall[:, None], sd[:, None], (size, len(state.shares)))
        apart = np.broadcast_to(np.arange(effect.shape[1]), effect.shape)
        return {"overall_effect": overall, "between_sd": sd} | model.predictive.draw_prior(
            apart, rng, effect
        )

    def log_prior(draws: Variables) -> Variables:
        top = {"overall_effect": normal_log_density(draws["overall_effect"], mean.mean, mean.sd)}
        return top | log_between(between, draws["between_sd"]) | model.predictive.log_prior(draws)

    return _source(state, sample(CHAINS * state.settings.draws, rng), rng, draw_prior, log_prior)


def joined_source(make_both: Callable[[], Source], make_main: Callable[[], Source]) -> Source:
    """With an extension cohort, the overall effect is the main cohort's, as in the tables."""
    both = make_both()
    main = make_main()
    draws = joined(both.draws, main.draws)

    def draw_prior(size: int, rng: np.random.Generator) -> Variables:
        return joined(both.draw_prior(size, rng), main.draw_prior(size, rng))

    def log_prior(given: Variables) -> Variables:
        """It is the prior of the draws that were fitted, which have the same ranks."""
        ours, theirs = (np.sort(each["overall_effect"]) for each in (draws, both.draws))
        fitted = np.interp(given["overall_effect"], ours, theirs)
        return both.log_prior(given | {"overall_effect": fitted})

    return replace(both, draws=draws, draw_prior=draw_prior, log_prior=log_prior)


def _source(
    state: State,
    draws: Variables,
    rng: np.random.Generator,
    draw_prior: Callable[[int, np.random.Generator], Variables],
    log_prior: Callable[[Variables], Variables],
) -> Source:
    """Add the model's other parameters given the effects, or refuse the groups that need them."""
    source = partial(Source, state, draw_prior=draw_prior, log_prior=log_prior)
    try:
        _check_estimable(state, draws["effect"])
        return source(draws | state.model.averager.draws_given(draws["effect"], rng))
    except Unsupported as refusal:
        return source(draws, refusals=dict.fromkeys(_OF_THE_PARAMETERS, str(refusal)))


def _check_estimable(state: State, effect: Array) -> None:
    if (missing := np.isnan(effect[0])).any():
        raise Unsupported(
            f"There is no estimate for {listing(np.array(state.description.regions)[missing])} "
            "alone, so the fixed effects predict nothing there. Join such regions with `pooling`."
        )
