"""From arrays and a stated prior to the joint likelihood. No table is needed here."""

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data import Covariates
from bayes_mrct.endpoints.joint.likelihood import (
    JointLikelihood,
    JointPriors,
    LeastSquares,
    least_squares,
)
from bayes_mrct.endpoints.joint.marker import RANDOM_EFFECTS
from bayes_mrct.endpoints.joint.patients import Visits, read_patients
from bayes_mrct.endpoints.survival.endpoint import hazard_priors
from bayes_mrct.errors import InputError
from bayes_mrct.likelihoods import Design, ParameterPriors
from bayes_mrct.priors import Gamma, MarkerPrior, Normal, Prior
from bayes_mrct.priors.rules import COVARIATE_SD, UNIT_INFORMATION_SD, Resolver

#: The default priors of the control arm's mean are this many SDs of one measurement wide.
_WEAK = 10.0
#: Twice a covariate's, since a random effect varies less than the measurements do.
_ASSOCIATION_SD = 2 * COVARIATE_SD
#: The default prior of the residual precision is worth two visits, and so can be simulated from.
_PRECISION_SHAPE = 1.0
#: The default Wishart prior's sum of squares, as a share of the variance of one measurement.
_RANDOM_SHARE = 0.01


def marker_prior(prior: Prior) -> MarkerPrior:
    """The marker's part of a prior, whether or not it was stated."""
    return prior.marker or MarkerPrior()


def term_names(knots: Array) -> list[str]:
    """The spline's terms. That of a knot is the change in slope there."""
    return ["main", "time", *(f"time > {knot:.10g}" for knot in knots)]


def joint_likelihood(
    design: Design,
    time: Array,
    event: Array,
    cuts: Array,
    visits: Visits,
    resolver: Resolver,
    covariates: Covariates,
    marker_covariates: Covariates,
) -> JointLikelihood:
    """Read the patients once, and settle the priors; ``resolver`` keeps the account of them."""
    sizes = design.totals()
    anchor = (resolver.prior.baseline_hazard is None) * sizes[:, 1] / sizes.sum(axis=1)
    regions = read_patients(design, time, event, cuts, visits, anchor)
    hazard = hazard_priors(resolver, event.sum() / time.sum(), covariates, anchor)
    priors = _settle(resolver, hazard, visits, marker_covariates, least_squares(regions))
    return JointLikelihood(regions, priors)


def _settle(
    resolver: Resolver,
    hazard: ParameterPriors,
    visits: Visits,
    covariates: Covariates,
    rough: LeastSquares,
) -> JointPriors:
    stated = marker_prior(resolver.prior)
    terms = term_names(visits.knots)
    # A random slope is measured by how far it has moved the marker at a typical visit.
    random_units = rough.total_sd / np.array([1.0, rough.time])[: visits.n_random]
    association = tuple(
        resolver.normal(
            f"association ({name})", resolver.prior.association, Normal(0, _ASSOCIATION_SD / unit)
        )
        for name, unit in zip(RANDOM_EFFECTS, random_units, strict=False)
    )

    scaled = Resolver(resolver.prior, rough.residual_sd, resolver.account, resolver.warnings)
    one = rough.total_sd / rough.residual_sd

    def coefficients(group: str, names: list[str], sds: Array) -> tuple[Normal, ...]:
        """A stated prior serves all coefficients, and is accounted for once."""
        return tuple(
            scaled.normal(
                f"marker {group} {name}" if stated.coefficient is None else "marker coefficients",
                stated.coefficient,
                Normal(0, one * sd, "sigma"),
            )
            for name, sd in zip(names, sds, strict=True)
        )

    level = Normal(float(visits.value.mean()), _WEAK * one, "sigma")
    intercept = scaled.normal("marker intercept", stated.intercept, level)
    # A change of slope may have to undo the steeper of the two pieces that meet at its knot.
    widths = np.diff(np.r_[0.0, visits.knots, visits.time.max()])
    widths = np.r_[1.0, widths[0], np.minimum(widths[:-1], widths[1:])]
    time = coefficients("control", terms[1:], _WEAK / widths[1:])
    effect = coefficients("effect", terms, UNIT_INFORMATION_SD["difference"] / widths)
    spreads = np.where(covariates.is_dummy, 0.5, covariates.sds)
    adjustment = coefficients("covariate", list(covariates.names), COVARIATE_SD / spreads)
    default = Gamma(_PRECISION_SHAPE, _PRECISION_SHAPE * rough.residual_sd**2)
    precision = resolver.gamma("marker precision", stated.precision, default)
    df, scale = _random_prior(resolver, random_units)
    resolver.account["marker partitions"] = str(stated.partitions)
    return JointPriors(
        hazard=hazard,
        association=association,
        intercept=intercept,
        time=time,
        effect=effect,
        covariates=adjustment,
        precision=precision,
        random_df=df,
        random_scale=scale,
    )


def _random_prior(resolver: Resolver, units: Array) -> tuple[float, Array]:
    """The Wishart prior's degrees of freedom, and the diagonal of its scale matrix."""
    stated = marker_prior(resolver.prior).random_precision
    r = len(units)
    if stated is None:
        scale = 1 / (_RANDOM_SHARE * units**2)
        text = ", ".join(f"{value:.4g}" for value in scale)
        resolver.account["random precision"] = f"Wishart(df {r}, scale {text}); default"
        return r, scale
    if stated.df <= r - 1:
        raise InputError(
            f"With a random slope, the df of prior.marker.random_precision must be above 1 for the "
            f"prior to be proper, not {stated.df:g}. Give 2 or more."
        )
    resolver.account["random precision"] = str(stated)
    return stated.df, np.full(r, stated.scale)
