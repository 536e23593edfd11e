"""Small joint trials, and the independent answers that the joint model is held to."""

import functools
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special, stats

import bayes_mrct as mrct
from bayes_mrct.endpoints.joint.inference.variables import name_points, point_of
from bayes_mrct.inference import Settings
from bayes_mrct.model.endpoint import make_model
from bayes_mrct.simulation import JointTrials
from tests.endpoints.joint.leader import draw_alternating
from validation.harness import largest_difference

NO_ASSOCIATION = mrct.Normal(0, 1e-8)
PAIR = [["A"], ["B", "C"]], [["A", "B"], ["C"]]


def tables(sizes=(200, 300, 400), seed=1, slope=False, ratios=(0.6, 0.8, 0.9)):
    """Patients and visits. ``age`` bears on both outcomes, and ``dose`` varies between visits."""
    trials = JointTrials(
        sizes=sizes,
        ratios=ratios[: len(sizes)],
        hazard=(0.1, 0.15),
        hazard_cuts=(3,),
        duration=9,
        accrual=2,
        dropout=0.02,
        visits=(0, 1, 2, 4, 6),
        control_marker=(8.0, 7.8, 7.6, 7.6, 7.6),
        treated_marker=(8.0, 7.3, 6.6, 6.8, 7.0),
        marker_sd=0.6,
        random_sd=(1.0, 0.3)[: 1 + slope],
        association=(0.6, 1.0)[: 1 + slope],
        correlation=-0.3 * slope,
    )
    rng = np.random.default_rng(seed)
    age = rng.normal(60, 8, sum(sizes))
    design, time, event, visits = draw_alternating(trials, rng, 0.03 * (age - 60))
    dose = rng.integers(0, 3, len(visits["id"]))
    patients = {
        "id": np.arange(len(time)) + 101,
        "region": np.array(list("ABCDEFGHIJKL"))[design.region],
        "arm": design.treated.astype(int),
        "age": age,
        "years": time,
        "event": event.astype(int),
    }
    value = visits["marker"] + 0.02 * age[visits["id"] - 1] - 0.2 * dose
    columns = {"id": visits["id"] + 100, "year": visits["visit"], "level": value, "dose": dose}
    return pd.DataFrame(patients), pd.DataFrame(columns)


def arguments(patients, visits, *, marker=(), trial=(), **endpoint):
    """The trial and the endpoint of such tables."""
    own = {"time": "year", "value": "level", "file": visits, "knots": [2], **dict(marker)}
    return (
        mrct.Trial(patients, "region", "arm", 0, **{"id": "id", **dict(trial)}),
        mrct.Joint("years", "event", marker=own, **{"intervals": 3, **endpoint}),
    )


def adjusted(slope, sizes=(200, 300, 400)):
    """A trial and an endpoint with every kind of parameter; some patients have no marker."""
    patients, visits = tables(sizes, slope=slope)
    marker = {"covariates": ["age", "dose"], "random": "slope" if slope else "intercept"}
    return arguments(patients, visits[visits["id"] % 17 > 0], marker=marker, covariates=["age"])


@functools.cache
def plain_fit():
    return mrct.fit(*arguments(*tables(), marker={"margin": 0.2, "visits": [2, 5]}))


def numbers(fit):
    return fit.summary(scale="model")[["mean", "sd", "lower", "upper"]].to_numpy()


def probabilities(table):
    return table.set_index(table["blocks"].map(str))["probability"].sort_index().to_numpy()


def gap_from_survival(sizes, method):
    """With no association: the largest differences from Survival, in effects and probabilities."""
    trial, joint = arguments(*tables(sizes), covariates=["age"] * (method == "laplace"))
    survival = mrct.Survival("years", "event", intervals=3, covariates=joint.covariates)
    with warnings.catch_warnings(action="ignore", category=mrct.ApproximationWarning):
        theirs = mrct.fit(trial, survival, method=method)
        ours = mrct.fit(trial, joint, {"association": NO_ASSOCIATION}, method=method)
    effects = (numbers(ours) - numbers(theirs)) / numbers(theirs)[:, [1]]
    weights = largest_difference(*(probabilities(fit.partitions()) for fit in (ours, theirs)))
    return float(np.abs(effects).max()), weights, ours, theirs


def gap_from_mixed_model(slope):
    """With no association: the largest difference from MixedLM's estimates, in posterior SDs, and
    the largest relative difference from its standard errors."""
    import statsmodels.formula.api as smf

    patients, visits = tables(slope=slope)
    marker = {"covariates": ["age", "dose"], "random": "slope" if slope else "intercept"}
    wide = mrct.Normal(0, 1e3)
    stated = {"intercept": wide, "coefficient": wide, "partitions": {"max_blocks": 1}}
    prior = {"association": NO_ASSOCIATION, "marker": stated}
    fit = mrct.fit(*arguments(patients, visits, marker=marker, center=False), prior)
    data = visits.merge(patients).assign(late=lambda d: (d["year"] - 2).clip(lower=0))
    formula = "level ~ 0 + region + year + late + age + dose + arm + arm:year + arm:late"
    random = "~year" if slope else "~1"
    theirs = smf.mixedlm(formula, data, groups="id", re_formula=random).fit(reml=False)

    effects = fit.tables["marker_effects"].query("region == 'Overall'")
    ours = pd.concat([effects, fit.tables["marker_parameters"]])
    order = ["arm", "arm:year", "arm:late", *(f"region[{name}]" for name in "ABC")]
    order += ["year", "late", "age", "dose"]
    covariance = theirs.cov_re.to_numpy()
    sds = np.sqrt(np.diag(covariance))
    correlation = [covariance[0, -1] / sds.prod()] * slope
    estimates = np.r_[theirs.fe_params[order], np.sqrt(theirs.scale), sds, correlation]
    errors = ours["sd"].to_numpy()[:3] / theirs.bse_fe[order[:3]].to_numpy()
    return float(np.abs((ours["mean"] - estimates) / ours["sd"]).max()), np.abs(errors - 1).max()


def near_mode(model, seed=0):
    """A point of the fast route's vector that is about as far from the mode as a draw would be."""
    draws = model.average(Settings("laplace")).sample(1, np.random.default_rng(seed))
    return point_of(model.likelihood, {name: values[0] for name, values in draws.items()})


def gap_from_brute_force(slope):
    """The log likelihood against the model's definition, summed over a grid of random effects."""
    model = make_model(*adjusted(slope, (20, 30, 40)), None)
    point, design, visits = near_mode(model), model.data.design, model.data.visits
    named = {name: x[0] for name, x in name_points(model.likelihood, point[None]).items()}
    axis = np.linspace(-7, 7, 113)
    scores = np.stack(np.meshgrid(*[axis] * (1 + slope))).reshape(1 + slope, -1)
    log_weights = (stats.norm.logpdf(scores) + np.log(axis[1] - axis[0])).sum(axis=0)
    if slope:
        correlation = named["random_correlation"]
        scores[1] = correlation * scores[0] + np.sqrt(1 - correlation**2) * scores[1]
    random, total = named["random_sd"][:, None] * scores, 0.0
    for patient, (region, arm) in enumerate(zip(design.region, design.treated, strict=True)):
        log = log_weights.copy()
        for visit in np.flatnonzero(visits.patient == patient):
            year = visits.time[visit]
            spline = np.array([1, year, max(year - 2, 0)])
            control = np.r_[named["marker_intercept"][region], named["marker_time_effect"]]
            mean = spline @ (control + arm * named["marker_effect"][region])
            mean += visits.covariates[visit] @ named["marker_covariate_effect"]
            residual = visits.value[visit] - mean - spline[: 1 + slope] @ random
            log -= (residual / named["residual_sd"]) ** 2 / 2
            log -= np.log(named["residual_sd"] * np.sqrt(2 * np.pi))
        linear = arm * named["effect"][region] + named["association"] @ random
        linear += design.covariates[patient] @ named["covariate_effect"]
        time, hazards = model.data.grid.recorded[patient], named["baseline_hazard"][region]
        spent = np.diff(np.minimum(np.r_[0, model.data.grid.cuts, np.inf], time))
        log += model.data.grid.event[patient] * (
            np.log(hazards[(time > model.data.grid.cuts).sum()]) + linear
        )
        total += special.logsumexp(log - spent @ hazards * np.exp(linear))
    return abs(total - model.likelihood.expand(point).value)


def gap_from_builder(slope, prior=None):
    """The largest difference between the builder's log density and the fast route's."""
    from bayes_mrct.endpoints.joint.inference.modes import shares_of
    from bayes_mrct.inference.pymc_models.density import Graph

    model = make_model(*adjusted(slope, (40, 60, 80)), prior)
    graph = Graph(model.build(PAIR[0], marker_partition=PAIR[1]))
    points = graph.start + 0.1 * np.random.default_rng(0).standard_normal((3, len(graph.start)))
    points[:, graph.places["random_precision"]] = np.log([1, 10][: 1 + slope])
    points[:, graph.places["association"]] += 0.5
    draws, fast, theirs = graph.variables(points), model.likelihood, []
    share = shares_of(fast.layout.ties(np.array([0, 0, 1]), np.array([0, 1, 1])))
    for row in range(len(points)):
        point = point_of(fast, {name: values[row] for name, values in draws.items()})
        theirs.append(fast.expand(point).value + fast.prior(point, share).value)
    return largest_difference(graph.log_density(points), theirs)


def slopes_under_nuts(sizes=(200, 300), draws=400):
    """One pair with random slopes: the fit by the fast route, and the fit by NUTS."""
    trial, endpoint = arguments(*tables(sizes, slope=True), marker={"random": "slope"}, intervals=2)
    one = {"partitions": {"max_blocks": 1}}
    fit = functools.partial(mrct.fit, trial, endpoint, {**one, "marker": one})
    return fit(), fit(method="nuts", draws=draws)


def gap_from_nuts(fast, nuts):
    """The largest difference in a mean, in posterior SDs, and the largest relative one in an SD."""

    def moments(fit):
        names = ("association", "marker_effects", "marker_parameters")
        parts = [fit.summary(scale="model"), *(fit.tables[name] for name in names)]
        return pd.concat(parts)[["mean", "sd"]].to_numpy().T

    (mean, sd), (their_mean, their_sd) = moments(fast), moments(nuts)
    return np.abs((mean - their_mean) / their_sd).max(), np.abs(sd / their_sd - 1).max()


def with_marker(endpoint, **changes):
    return replace(endpoint, marker=replace(endpoint.marker, **changes))
