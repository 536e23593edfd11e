"""Independent answers for the comparators, which the tests and the validation page share."""

import warnings

import numpy as np
import pandas as pd
from scipy import integrate, stats

import bayes_mrct as mrct
from bayes_mrct.cli.plan import read_plan
from tests import trials
from tests.support import REFERENCE

#: The priors of the FDA's analysis of LEADER, and Bean's Table B.4 for the mean under them.
FDA = {"mean": {"mean": 0, "sd": 4}, "precision": {"shape": 0.001, "rate": 0.001}}
TABLE_B4 = {"mean": -0.157, "sd": 0.120, "lower": -0.399, "upper": 0.045}


def plan(name):
    return read_plan(REFERENCE / f"{name}.toml")


def quietly(analysis, *arguments, **options):
    """A result whose warnings are left in its `warnings`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrct.MrctWarning)
        return analysis(*arguments, **options)


def rows_of(comparison, method):
    table = comparison.summary(scale="model")
    return table[table["method"] == method].set_index("region")


def by_statsmodels(kind, data, covariates=()):
    """The overall and regional estimates, their errors, and the interaction test's p-value."""
    import statsmodels.api as sm

    regions = pd.get_dummies(data["region"]).to_numpy(float)
    arm, others = data[["arm"]].to_numpy(float), data[list(covariates)].to_numpy(float)
    y, time, fits = data["y"].to_numpy(), data["time"].to_numpy(), []
    for effects in (arm, arm * regions):
        x = np.hstack([effects, others, regions])
        if kind == "survival":
            x = np.hstack([effects, others])
            fit = sm.PHReg(time, x, y, strata=regions.argmax(axis=1), ties="efron").fit()
        elif kind == "continuous":
            fit = sm.OLS(y, x).fit()
        elif kind == "binary":
            fit = sm.Logit(y, x).fit(disp=0)
        elif kind == "poisson":
            fit = sm.Poisson(y, x, exposure=time).fit(disp=0)
        else:
            model = sm.NegativeBinomial(y, x, exposure=time)
            fit = model.fit(model.fit(disp=0, maxiter=200).params, method="newton", disp=0)
        fits.append(fit)
    (common, separate), k = fits, regions.shape[1]
    p_value = stats.chi2.sf(2 * (separate.llf - common.llf), k - 1)
    if kind == "continuous":
        p_value = separate.compare_f_test(common)[1]
    estimate = np.r_[common.params[0], separate.params[:k]]
    return estimate, np.r_[common.bse[0], separate.bse[:k]], p_value


def fixed_and_statsmodels(kind, covariates):
    """Our figures and theirs, on a trial with unequal arms and tied times."""
    data = trials.frame(kind, sizes=(120, 200, 260), seed=3).iloc[np.arange(580) % 6 != 0]
    data = data.assign(time=np.ceil(data["time"] * 20) / 20)
    endpoint = trials.endpoint(kind, covariates=covariates)
    found = quietly(mrct.compare, trials.trial(data), endpoint, methods="fixed")
    rows, test = rows_of(found, "fixed"), found.to_dict()["fixed"]["interaction"]
    ours = np.r_[rows["mean"], rows["sd"], test["p_value"]]
    return ours, np.hstack(by_statsmodels(kind, data, covariates))


def hierarchy_by_adaptive_quadrature(estimate, se, mean, density, limits):
    """The means, SDs and P(below 0) of the common mean and the regions, by dense algebra."""
    size = len(estimate)

    def integrand(log_sd):
        sd = np.exp(log_sd)
        prior = mean.sd**2 + np.diag(np.r_[0, np.full(size, sd**2)])
        marginal = prior[1:, 1:] + np.diag(se**2)
        gain = np.linalg.solve(marginal, prior[1:]).T
        residual = estimate - mean.mean
        centre, variance = mean.mean + gain @ residual, np.diag(prior - gain @ prior[1:])
        misfit = residual @ np.linalg.solve(marginal, residual) + np.linalg.slogdet(marginal)[1]
        below = stats.norm.cdf(-centre / np.sqrt(variance))
        return (
            density(sd) * sd * np.exp(-misfit / 2) * np.r_[1, centre, centre**2 + variance, below]
        )

    total = integrate.quad_vec(integrand, *np.log(limits), epsrel=1e-8, epsabs=0)[0]
    centre, square, below = (total[1:] / total[0]).reshape(3, -1)
    return np.array([centre, np.sqrt(square - centre**2), below])


def grid_against_fits(name, **axes):
    """The largest gap between a sensitivity grid's figures and those of separate fits."""
    case, gaps = plan(name), []
    fit, margin = quietly(case.fit), case.consistency.get("margin")
    data = quietly(
        mrct.sensitivity, case.trial, case.endpoint, fit=fit, margin=margin, **axes
    ).dataset
    for index in np.ndindex(data["prob_common"].shape):
        point = data.isel(dict(zip(data["prob_common"].dims, index, strict=True)))
        at = {axis: point[axis].item() for axis in axes}
        prior, endpoint = case.prior.to_dict(), case.endpoint
        for key in ("sd", "mean"):
            prior["effect"][key] = at.get(f"effect_{key}", prior["effect"][key])
        if "partition_alpha" in at:
            prior["partitions"] |= {"type": "power", "alpha": at["partition_alpha"]}
        if "max_blocks" in at:
            prior["partitions"]["max_blocks"] = at["max_blocks"]
        if "intervals" in at:
            endpoint = type(endpoint)(**vars(endpoint) | {"intervals": at["intervals"]})
        refit = quietly(mrct.fit, case.trial, endpoint, prior, **case.inference)
        gaps.append(gap_from_fit(point, refit, margin))
    return max(gaps)


def gap_from_fit(point, fit, margin=None):
    table, partitions = fit.summary(scale="model"), fit.partitions()
    measures = fit.consistency(margin)
    pairs = [(point[name], table[name]) for name in ("mean", "sd", "prob_benefit")]
    pairs += [
        (point["upper"], fit.summary()["upper"]),
        (point["retention"][1:], measures.retention),
        (point["prob_common"], partitions["probability"] @ (partitions["n_blocks"] == 1)),
    ]
    if margin is not None:
        pairs += [(point["local"][1:], measures.local), (point["global"], measures.global_)]
        # Rounding can move one of the 16,384 points behind `all_pairs` to another partition.
        pairs += [(max(abs(float(point["all_pairs"]) - measures.all_pairs) - 2e-4, 0), 0)]
    return max(np.abs(np.asarray(ours) - np.asarray(theirs)).max() for ours, theirs in pairs)
