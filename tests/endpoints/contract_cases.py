"""A small trial for each registered endpoint, with a clear benefit and a covariate, `age`.

A new endpoint, or a new variant of one, adds a line to `CASES`.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import bayes_mrct as mrct
from tests import trials
from tests.endpoints.joint import cases as joint
from tests.endpoints.repeated import cases as repeated

SIZES, EFFECTS = (200, 240, 280), (-0.9, -0.7, -0.6)
RESTRICTED_MEAN = mrct.RestrictedMean("time", "y", horizon=1.2, covariates=["age"])


def patients(kind, endpoint=None, **options):
    """Data of one of `trials.KINDS`, with that kind's endpoint unless another is given."""
    data = trials.frame(kind, SIZES, EFFECTS)
    return trials.trial(data), endpoint or trials.endpoint(kind, covariates=["age"], **options)


def imputed_copies(data, copies, seed=0):
    """Stacked copies, in each of which a fifth of the outcomes are drawn from like patients'."""
    rng, data = np.random.default_rng(seed), data.assign(id=np.arange(len(data)))
    missing, stacked = rng.random(len(data)) < 0.2, []
    for number in range(1, copies + 1):
        donor = np.arange(len(data))
        for rows in data.groupby(["region", "arm"]).indices.values():
            known = rng.choice(rows[~missing[rows]], (~missing[rows]).sum())
            donor[rows[missing[rows]]] = rng.choice(known, missing[rows].sum())
        outcomes = {name: data[name].to_numpy()[donor] for name in ("y", "time")}
        stacked.append(data.assign(copy=number, **outcomes))
    return pd.concat(stacked, ignore_index=True)


def imputed():
    data = imputed_copies(trials.frame("continuous", SIZES, EFFECTS), 10)
    endpoint = trials.endpoint("continuous", covariates=["age"])
    return trials.trial(data, id="id", imputation="copy"), endpoint


def correlated_estimates():
    trial, endpoint = estimates()
    covariance = pd.DataFrame(np.diag(trial.data["se"] ** 2) + 0.01, columns=list("ABC"))
    trial = mrct.Trial(trial.data.join(covariance), region="region")
    return trial, replace(endpoint, se=None, covariance=list("ABC"), equivalence=1.0)


def estimates():
    table = {"region": list("ABC"), "y": EFFECTS, "se": [0.3, 0.2, 0.25], "n": SIZES}
    endpoint = mrct.Estimates("difference", "y", se="se", size="n", better="lower")
    return mrct.Trial(pd.DataFrame(table), region="region"), endpoint


def custom():
    trial, endpoint = estimates()
    return trial, mrct.Custom(endpoint.pymc_model, measure="difference", better="lower", size="n")


def marker_and_event():
    return joint.arguments(*joint.tables(SIZES, ratios=(0.4, 0.5, 0.55)), covariates=["age"])


#: By the endpoint's `type` in a plan, with anything after a space naming a variant.
CASES = {
    "continuous": partial(patients, "continuous"),
    "continuous imputed": imputed,
    "binary": partial(patients, "binary"),
    "binary risk difference": lambda: patients("binary", trials.endpoint("risk_difference")),
    "binary standardised risk ratio": partial(patients, "risk_ratio"),
    "ordinal": partial(patients, "ordinal"),
    "count": partial(patients, "poisson"),
    "count negative-binomial": partial(patients, "negative-binomial"),
    "survival": partial(patients, "survival"),
    "survival cox": partial(patients, "survival", baseline="cox", strata=["smoker"]),
    "restricted-mean": partial(patients, "survival", RESTRICTED_MEAN),
    "joint": marker_and_event,
    "repeated": lambda: repeated.arguments(repeated.frame(SIZES, -2), covariates=["age"]),
    "estimates": estimates,
    "estimates covariance": correlated_estimates,
    "custom": custom,
}


OF_PATIENTS = {"primary", "subgroups", "shift", "arm check", "simulation"}
OF_LIKELIHOOD = {"prior_predictive", "log_likelihood"}
OF_HAZARDS = {"periods", "survival plot", "outcome plot"}
#: What each case must support. It must refuse the rest of these, with `Unsupported`.
SUPPORTED = {
    "continuous": OF_PATIENTS | OF_LIKELIHOOD | {"outcome plot", "robust"},
    "continuous imputed": OF_LIKELIHOOD | {"primary", "subgroups", "arm check"},
    "binary": OF_PATIENTS | OF_LIKELIHOOD,
    "binary risk difference": OF_PATIENTS | OF_LIKELIHOOD,
    "binary standardised risk ratio": OF_PATIENTS | OF_LIKELIHOOD,
    "ordinal": OF_PATIENTS - {"shift"} | OF_LIKELIHOOD | {"outcome plot"},
    "count": OF_PATIENTS - {"shift"} | OF_LIKELIHOOD | {"outcome plot"},
    "count negative-binomial": OF_PATIENTS - {"shift"} | OF_LIKELIHOOD | {"outcome plot"},
    "survival": OF_PATIENTS | OF_LIKELIHOOD | OF_HAZARDS,
    "survival cox": OF_PATIENTS | OF_HAZARDS,
    "restricted-mean": OF_PATIENTS | OF_LIKELIHOOD | {"survival plot"},
    "joint": OF_PATIENTS | OF_LIKELIHOOD | OF_HAZARDS | {"marker plot"},
    "repeated": OF_PATIENTS | {"log_likelihood", "outcome plot"},
    "estimates": OF_LIKELIHOOD | {"primary"},
    "estimates covariance": OF_LIKELIHOOD | {"primary"},
    "custom": OF_LIKELIHOOD,
}
