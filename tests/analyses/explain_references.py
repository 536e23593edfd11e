"""Trials for the tests of covariate shift and robust effects, and slow, plain answers for them."""

import numpy as np
import pandas as pd
from scipy import stats

import bayes_mrct as mrct
from bayes_mrct.analyses.robust_regression.mixture import Mixture
from bayes_mrct.estimators.kaplan_meier import pseudo_observations

MODIFIERS = ["age", "sex", "stage"]
MEAN = mrct.Continuous("y", better="higher")


def benefit_at(age):
    """It steps down near the tertiles of age, so that those levels describe it fully."""
    return 2.0 - np.digitize(age, [57.4, 66.5])


def shifted_frame(size=900, seed=0):
    """Three regions whose benefit falls with age in the same way. East's patients are older."""
    rng = np.random.default_rng(seed)
    region = rng.choice(["East", "North", "West"], size, p=[0.25, 0.35, 0.4])
    frame = pd.DataFrame({"region": region, "arm": rng.integers(2, size=size)})
    frame["age"] = rng.normal(60 + 8 * (region == "East"), 10)
    frame["sex"] = rng.choice(["F", "M"], size)
    frame["stage"] = rng.choice(["I", "II", "III"], size)
    effect = frame["arm"] * benefit_at(frame["age"])
    frame["y"] = effect + 0.5 * (frame["sex"] == "M") + (region == "West") + rng.normal(size=size)
    frame["response"] = (frame["y"] > 1).astype(int)
    life, end = rng.exponential(np.exp(0.8 * effect)), rng.uniform(1, 4, size)
    frame["time"], frame["died"] = np.minimum(life, end), (life <= end).astype(int)
    return frame


def trial_of(frame, control=0, **options):
    return mrct.Trial(frame, region="region", arm="arm", control=control, **options)


def plain_restricted_mean(time, event, horizon):
    """The area under a Kaplan-Meier curve, one time after another."""
    area, survival, last = 0.0, 1.0, 0.0
    for moment in np.unique(time[event & (time < horizon)]):
        area += survival * (moment - last)
        survival *= 1 - np.sum(event & (time == moment)) / np.sum(time >= moment)
        last = moment
    return area + survival * (horizon - last)


def pseudo_gap(seed, size=40):
    """The largest difference from n refits, with tied times, events at 0 and any horizon."""
    rng = np.random.default_rng(seed)
    time, event = rng.exponential(4, size).round(seed % 3), rng.random(size) < 0.7
    gaps = []
    for horizon in (np.sort(time)[size // 2], time.mean(), time.max(), time.max() + 1):
        left_out = [
            plain_restricted_mean(np.delete(time, i), np.delete(event, i), horizon)
            for i in range(size)
        ]
        plain = size * plain_restricted_mean(time, event, horizon) - (size - 1) * np.array(left_out)
        gaps.append(np.abs(pseudo_observations(time, event, horizon) - plain).max())
    return max(gaps)


def plain_shift(frame, region):
    """The method's figures for ``y``, by one refit a patient and statsmodels' regressions."""
    import statsmodels.formula.api as smf

    thirds = np.quantile(frame["age"], [1 / 3, 2 / 3], method="inverted_cdf")
    frame = frame.assign(years=(frame["age"] - frame["age"].mean()) / 10)
    frame = frame.assign(age=pd.cut(frame["age"], [-np.inf, *thirds, np.inf]).astype(str))
    x = pd.get_dummies(frame[["region", *MODIFIERS]]).to_numpy(float)
    y, arm, share = frame["y"].to_numpy(), frame["arm"].to_numpy(), frame["arm"].mean()
    effects = np.empty(len(y))
    for i in range(len(y)):
        others = ((arm == a) & (np.arange(len(y)) != i) for a in (0, 1))
        control, treated = (x[i] @ np.linalg.lstsq(x[rows], y[rows])[0] for rows in others)
        residual = y[i] - share * control - (1 - share) * treated
        effects[i] = residual / share if arm[i] else -residual / (1 - share)
    frame = frame.assign(effect=effects, inside=(frame["region"] == region).astype(int))
    own, rest = frame[frame["inside"] == 1], frame[frame["inside"] == 0]
    whole, here, there = (part.groupby("arm")["y"].mean().diff()[1] for part in (frame, own, rest))
    figures = {"ratio": here / there, "overall_ratio": here / whole}
    for name in MODIFIERS:
        weights = rest[name].value_counts(normalize=True) / own[name].value_counts(normalize=True)
        figures[name] = (own["effect"] * own[name].map(weights)).mean() / there
    terms = " + ".join(MODIFIERS)
    alike = smf.ols(f"effect ~ {terms} + inside", frame).fit()
    cubic = "years + I(years**2) + I(years**3)"
    formulas = [f"effect ~ {cubic} + ({terms}) {sign} inside" for sign in "*+"]
    full, null = (smf.ols(formula, frame).fit() for formula in formulas)
    pieces = {"n": 1, "df": 1 - full.get_influence().hat_matrix_diag, "squares": full.resid**2}
    sides = pd.DataFrame(pieces).groupby(frame["inside"]).sum()
    variances = sides["squares"] / sides["df"]
    weights = 1 / frame["inside"].map(variances)
    weighted, weighted_null = (
        smf.wls(formula, frame, weights=weights).fit() for formula in formulas
    )
    tested, parts = null.df_resid - full.df_resid, variances / sides["n"]
    df = parts.sum() ** 2 / (parts**2 / sides["df"]).sum()
    welch_p = stats.f.sf((weighted_null.ssr - weighted.ssr) / tested, tested, df)
    figures["interaction_welch_p"] = welch_p
    figures["interaction_p"] = max(full.compare_f_test(null)[1], welch_p)
    return figures | {
        "region_term": alike.params["inside"],
        "region_term_se": alike.HC1_se["inside"],
    }


def shift_gap(size=240):
    """The largest difference between ``covariate_shift`` and :func:`plain_shift`."""
    frame = shifted_frame(size)
    result = mrct.covariate_shift(trial_of(frame), MEAN, region="East", modifiers=MODIFIERS)
    ours = result.summary().iloc[0].to_dict() | result.adjusted_ratios
    return np.max([abs(ours[key] - value) for key, value in plain_shift(frame, "East").items()])


def least_squares_gap():
    """The largest difference of the least-squares effects, errors and test from statsmodels'."""
    import statsmodels.formula.api as smf

    frame = shifted_frame()
    endpoint = mrct.Continuous("y", better="higher", covariates=MODIFIERS)
    result = mrct.robust(trial_of(frame), endpoint)
    ours, base = result.summary("least_squares").iloc[1:], "y ~ region + age + sex + stage"
    theirs = smf.ols(f"{base} + region:arm", frame).fit()
    names = [f"region[{name}]:arm" for name in ours.index]
    expected = np.column_stack(
        [theirs.params[names], theirs.bse[names], theirs.conf_int().loc[names]]
    )
    p = theirs.compare_f_test(smf.ols(f"{base} + arm", frame).fit())[1]
    gap = np.abs(ours[["estimate", "se", "lower", "upper"]].to_numpy() - expected).max()
    return max(gap, abs(result.least_squares_heterogeneity_p / p - 1))


def unbinned_density(mixture, points):
    """Each patient's leave-one-out density at their own point, from all pairs of patients."""
    kernel = mixture.kernel
    pairs = stats.t.pdf(points[:, None], 3, kernel.centres, kernel.bandwidth)
    shares = mixture.shares * (1 - np.eye(len(points)))
    unknown = (pairs * shares).sum(axis=1) / shares.sum(axis=1)
    normal = stats.norm.pdf(points, mixture.mean, mixture.sd)
    return mixture.weight * normal + (1 - mixture.weight) * unknown


def score_gaps():
    """How far the binned score and its slope lie from differences of the unbinned log density."""
    rng = np.random.default_rng(0)
    residuals = rng.standard_t(2, 300)
    mixture = Mixture.fit(residuals, 0.6)
    points, step = residuals + rng.normal(0, 0.1, 300), 1e-3
    below, at, above = (np.log(unbinned_density(mixture, points + h)) for h in (-step, 0, step))
    score, slope = mixture.score(points)
    return (
        np.abs(score + (above - below) / (2 * step)).max(),
        np.abs(slope + (above - 2 * at + below) / step**2).max(),
    )


def units_gap():
    """The largest change in robust estimates and errors when the outcome's units change."""
    frame = shifted_frame()
    frame["y"] += np.random.default_rng(1).standard_t(1.5, len(frame))
    endpoint = mrct.Continuous("y", better="higher", covariates=["age"])

    def figures(factor, offset):
        changed = frame.assign(y=factor * (frame["y"] + offset), age=frame["age"] / factor)
        table = mrct.robust(trial_of(changed), endpoint).tables["effects"]
        return table[["estimate", "se"]].to_numpy() / [factor, abs(factor)]

    plain = figures(1, 0)
    return np.max([np.abs(figures(*units) - plain) for units in ((1e6, 300), (1e-7, 0), (-2, 5))])
