"""Further trials for the study of the checks: protocol endpoints, imputation, extensions."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize, special

import bayes_mrct as mrct
from bayes_mrct.analyses.overview.absolute import absolute
from studies.check_scenarios import FOUR, Case, estimates, layout, misses, sound
from tests import trials

CONTINUOUS = mrct.Continuous("y", better="higher", covariates=["x"])
REPEATED = mrct.Repeated("y", "week", at=16, by_visit=["base"], better="lower")
CORRELATION = 0.6 ** np.sqrt(np.abs(np.subtract.outer(range(4), range(4))))


def observed_misses(truth, row):
    def wrong(fit):
        found = fit.observed(scale="model").loc[row]
        return not found["lower"] <= truth <= found["upper"]

    return wrong


def claims_benefit(row):
    return lambda fit: fit.summary()["prob_benefit"][row] > 0.975


def warns_of(words):
    return lambda fit: any(words in text for text in fit.warnings)


def visit_times(rng):
    """A hazard ratio of 5/9, with events dated at twelve visits."""
    data = layout([200] * 3)
    visit = np.ceil(rng.exponential(np.where(data["arm"], 9, 5)))
    return data.assign(time=np.minimum(visit, 12) * 28 / 365.25, event=visit <= 12)


def subtracted_times(rng):
    """Each time is the end less the start, in years, and region A's are in single precision."""
    data = visit_times(rng)
    start = rng.integers(700, size=len(data)) / 365.25
    time = (start + data["time"]) - start
    data["time"] = np.where(data["region"] == "A", time.astype("float32"), time)
    return Case(trials.trial(data), mrct.Survival("time", "event"), misses(np.log(5 / 9)))


def one_region_apart(rng):
    """Hazard ratios of 1.5 in A and 0.75 elsewhere. It is wrong to show no conflict."""
    events = np.array([178, 625, 625, 625])
    arguments = estimates(rng, np.log([1.5, 0.75, 0.75, 0.75]), events, 6 * events)
    return Case(*arguments, lambda fit: fit.borrowing()["versus_rest_p"]["A"] > 0.05)


def visits(rng, sizes=(60, 180, 180, 180), sd_in_a=1.0, intercept_in_a=0.0, leaves=None):
    """A difference that grows to -3 over four visits. Patients who do badly leave more often."""
    data = layout(sizes)
    in_a = (data["region"] == "A").to_numpy()[:, None]
    arm = data["arm"].to_numpy()[:, None]
    base = rng.normal(size=(len(data), 1))
    error = rng.multivariate_normal(np.zeros(4), CORRELATION, len(data))
    error += intercept_in_a * in_a * rng.normal(size=base.shape)
    outcome = -3 * base - 3 * arm * np.arange(1, 5) / 4 + 8 * np.where(in_a, sd_in_a, 1) * error
    chance = special.expit(0.7 * error - 2.8) if leaves is None else leaves(error, arm)
    has_left = np.cumsum(rng.random(error.shape) < chance, axis=1) > 0
    patient, visit = np.nonzero(~np.pad(has_left[:, :3], ((0, 0), (1, 0))))
    columns = {"week": 4 * visit + 4, "base": base[patient, 0], "y": outcome[patient, visit]}
    return trials.trial(data.iloc[patient].assign(id=patient, **columns), id="id")


def noisy_visits(rng, **options):
    """The interval that counts is region A's own."""
    after = {"endpoint": replace(REPEATED, variance="separate")}
    return Case(visits(rng, **options), REPEATED, observed_misses(-3, "A"), after=after)


def controls_leave(rng):
    """Controls leave when they do badly. It is wrong if the table's means miss the effect."""

    def wrong(fit):
        shown = absolute(fit, None, in_focus=False)
        gap = float(shown.treated) - float(shown.control)
        return abs(gap + 3) > 1.96 * fit.observed(scale="model")["se"].iloc[0]

    return Case(visits(rng, leaves=lambda error, arm: (error > 0.5) * (1 - arm)), REPEATED, wrong)


def unequal_risks(rng, row):
    """Control risks of 40, 5, 10 and 20%, and one risk ratio of 0.6."""
    sizes, risks = [400, 700, 700, 900], np.outer([0.4, 0.05, 0.1, 0.2], [1, 0.6])
    nodes = special.ndtri((np.arange(400) + 0.5) / 400)

    def intercept(risk):
        return optimize.brentq(lambda a: special.expit(a + nodes / 2).mean() - risk, -9, 9)

    data = layout(sizes).assign(x=rng.normal(size=sum(sizes)))
    linear = np.vectorize(intercept)(risks)[np.repeat(range(4), sizes), data["arm"]] + data["x"] / 2
    data["y"] = rng.random(len(data)) < special.expit(linear)
    endpoint = mrct.Binary("y", better="lower", measure="risk_difference", covariates=["x"])
    difference = np.average(np.diff(risks)[:, 0], weights=sizes)
    if row == "observed":
        return Case(trials.trial(data), endpoint, observed_misses(difference, "Overall"))

    def wrong(fit):
        return misses(np.log(0.6) if fit.endpoint.measure == "risk_ratio" else difference)(fit)

    after = {"endpoint": replace(endpoint, measure="risk_ratio")}
    return Case(trials.trial(data), endpoint, wrong, after=after)


def losses(rng, risk, extra, size=1000):
    """No effect. `risk` is from 0 to 1, and treated patients at high risk are lost more often."""
    data = layout([size // 5, 2 * size // 5, 2 * size // 5]).assign(x=risk(size))
    onset = rng.exponential(4 ** (1 - data["x"]))
    leaving = rng.exponential(1 / (0.05 + extra * data["arm"] * data["x"] ** 2))
    data["third"] = (data["x"] > 1 / 3) * 1 + (data["x"] > 2 / 3)
    return trials.trial(data.assign(time=np.minimum(onset, leaving), event=onset < leaving))


def losses_by_stratum(rng, extra=0.6, size=1000):
    trial = losses(rng, lambda n: rng.integers(2, size=n), extra, size)
    endpoint = mrct.RestrictedMean("time", "event", horizon=2, strata=["x"])
    return Case(trial, endpoint, claims_benefit("Overall"))


def losses_by_covariate(rng, extra=1.2, size=1000):
    trial = losses(rng, lambda n: rng.beta(0.5, 0.5, n), extra, size)
    endpoint = mrct.RestrictedMean("time", "event", horizon=2, covariates=["x"])
    after = {"endpoint": replace(endpoint, strata=["third"])}
    return Case(trial, endpoint, claims_benefit("Overall"), after=after)


def with_missing(rng, effect_in_a=0.5, sizes=(120, 300, 300, 280), share=0.3):
    data = layout(sizes).assign(id=range(sum(sizes)), x=rng.normal(size=sum(sizes)))
    effect = np.where(data["region"] == "A", effect_in_a, 0.5)
    outcome = rng.normal(data["x"] / 2 + effect * data["arm"])
    return data.assign(y=np.where(rng.random(len(data)) < share, np.nan, outcome))


def imputed(rng, data, by_region=True, noise=1.0, copies=20):
    """Copies from a normal linear model, whose every random draw is multiplied by `noise`."""
    regions = pd.get_dummies(data["region"]).to_numpy(float)
    effects = regions * data[["arm"]].to_numpy() if by_region else data["arm"]
    design, known = np.c_[regions, data["x"], effects], data["y"].notna().to_numpy()
    slopes, squares, *_ = np.linalg.lstsq(design[known], data["y"][known])
    root = np.linalg.cholesky(np.linalg.inv(design[known].T @ design[known]))
    each = []
    for copy in range(1, copies + 1):
        sd = noise * np.sqrt(squares[0] / rng.chisquare(known.sum() - len(slopes)))
        drawn = rng.normal(design @ (slopes + sd * root @ rng.normal(size=len(slopes))), sd)
        each.append(data.assign(y=np.where(known, data["y"], drawn), copy=copy))
    return trials.trial(pd.concat(each), id="id", imputation="copy")


def copies_alike(rng, **options):
    """Nearly conditional means, for 40% of the outcomes."""
    data = with_missing(rng, share=0.4, **options)
    after = {"trial": imputed(rng, data)}
    return Case(imputed(rng, data, noise=0.01), CONTINUOUS, misses(0.5), after=after)


def common_imputation(rng):
    """Region A has no effect. The warning is the sentence in the printed fit."""
    data = with_missing(rng, effect_in_a=0.0)
    case = Case(imputed(rng, data, by_region=False), CONTINUOUS, claims_benefit("A"))
    return replace(
        case, after={"trial": imputed(rng, data)}, warns=lambda f: "imputation model" in str(f)
    )


def empty_cells(rng, copies=5):
    """Risks of 15 and 0.7%, with a tenth imputed. It is wrong to lose a benefit that A shows."""
    data = layout([200] * 3).assign(id=range(600))
    risk = np.where(data["arm"], 0.007, 0.15)
    outcome, lacking = rng.random(600) < risk, rng.random(600) < 0.1
    each = (np.where(lacking, rng.random(600) < risk, outcome) for _ in range(copies))
    stacked = pd.concat(data.assign(y=y * 1, copy=copy) for copy, y in enumerate(each, 1))
    trial = trials.trial(stacked, id="id", imputation="copy")
    return Case(trial, trials.endpoint("binary"), lambda fit: not claims_benefit("A")(fit))


def cohorts(main, late, treated_in=2):
    """Region A has the extension."""
    both = [layout(main).assign(late=0), layout([late], treated_in).assign(late=1)]
    return pd.concat(both, ignore_index=True)


def other_extension(rng, treated_in=3, prognosis=0.6, late=150):
    """Region A has no effect. It is wrong if its own interval says that it has."""
    data = cohorts([80, 240, 240, 240], late, treated_in)
    data["y"] = rng.normal(0.3 * data["arm"] * (data["region"] != "A") + prognosis * data["late"])
    endpoint = mrct.Continuous("y", better="higher")
    after = {"endpoint": replace(endpoint, strata=["late"])}
    trial = trials.trial(data, extension={"late": 1})
    return Case(trial, endpoint, observed_misses(0, "A"), after=after)


def short_extension(rng, follow_up=(4, 12), scale=1):
    """The hazard ratio is 0.55 after month 6 everywhere. It is wrong to set region A apart."""
    data = cohorts([60 * scale, *[220 * scale] * 3], 300 * scale)
    onset = rng.exponential(1 / 0.06, len(data))
    onset = np.where((onset > 6) & (data["arm"] == 1), 6 + (onset - 6) / 0.55, onset)
    leaving = np.where(
        data["late"], rng.uniform(*follow_up, len(data)), rng.uniform(24, 36, len(data))
    )
    data = data.assign(time=np.minimum(onset, leaving), event=onset <= leaving)
    return Case(
        trials.trial(data, extension={"late": 1}),
        mrct.Survival("time", "event", baseline="cox"),
        lambda fit: fit.borrowing()["versus_rest_p"]["A"] < 0.05,
        after={"endpoint": mrct.RestrictedMean("time", "event", horizon=10)},
        warns=warns_of("percentile of follow-up"),
    )


def sound_times(endpoint, rng):
    return replace(sound("survival", FOUR, [-0.25] * 4, rng, covariates=["age"]), endpoint=endpoint)


def sound_extension(rng):
    data = trials.frame("survival", FOUR, [-0.25] * 4, rng.integers(2**32), slopes=(0, 0))
    data["late"] = (data["code"] == 1) & (data.index >= 250)
    return Case(trials.trial(data, extension={"late": True}), trials.endpoint("survival"))


def rare_risk_ratio(rng, size=2500):
    """A risk ratio of 0.7 on control risks of 2, 4, 6 and 8%."""
    risk = np.outer([1, 0.7], [0.02, 0.04, 0.06, 0.08]).ravel()
    table = {"region": list("ABCD") * 2, "arm": np.repeat([0, 1], 4), "n": size // 2}
    trial = trials.trial(pd.DataFrame(table).assign(events=rng.binomial(size // 2, risk)))
    return Case(
        trial, mrct.Binary(events="events", total="n", better="lower", measure="risk_ratio")
    )


MISLEADING = {
    "Visit times made by subtraction, some in single precision": subtracted_times,
    "One region far from the rest": one_region_apart,
    "Repeated measures; a small region with 1.5 times the SD": partial(noisy_visits, sd_in_a=1.5),
    "Repeated measures; its patients differ more, and its visits do not": partial(
        noisy_visits, intercept_in_a=1.1
    ),
    "Repeated measures; the effects table after dropout": controls_leave,
    "Risks of 5 to 40%; the observed overall difference": partial(unequal_risks, row="observed"),
    "Risks of 5 to 40%; the averaged overall difference": partial(unequal_risks, row="averaged"),
    "Restricted mean; losses depend on a stratum": losses_by_stratum,
    "Restricted mean; losses depend on a covariate": losses_by_covariate,
    "Imputed copies that barely differ": copies_alike,
    "Imputed copies with empty cells": empty_cells,
    "Imputation under one common effect": common_imputation,
    "An extension with 2:1 allocation and a better prognosis": other_extension,
    "An extension with short follow-up, and a delayed effect": short_extension,
}
_ADJUSTED = {"covariates": ["age"], "strata": ["smoker"]}
SOUND = {
    "Risk ratio, 10,000 patients with risks of 2 to 8%": rare_risk_ratio,
    "Cox": partial(sound_times, mrct.Survival("time", "y", baseline="cox", **_ADJUSTED)),
    "Restricted mean": partial(
        sound_times, mrct.RestrictedMean("time", "y", horizon=1.2, **_ADJUSTED)
    ),
    "Repeated measures": lambda rng: Case(visits(rng), REPEATED),
    "Repeated measures, a region of 12": lambda rng: Case(
        visits(rng, (12, 30, 100, 100)), REPEATED
    ),
    "Imputed copies": lambda rng: Case(imputed(rng, with_missing(rng, share=0.2)), CONTINUOUS),
    "Survival with an extension": sound_extension,
}
