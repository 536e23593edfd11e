"""Simulation-based calibration: `make study NAME=calibration ARGS="[REPLICATES]"`.

Draw a partition and every parameter from the prior, simulate a trial with tiny regions, and fit it.
If the posterior is right, its distribution function at the truth is uniform (Talts et al. 2018).
"""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

import bayes_mrct as mrct
from bayes_mrct.endpoints.binary.likelihood import EDGE
from studies import calibration_protocol
from tests import trials
from tests.endpoints.categorical_references import risks_by_bisection

LEVEL = 0.01
EFFECT_SD, COVARIATE_SD, INTERCEPT, HAZARD, PRECISION = 1.5, 0.7, (-0.7, 1.0), (1.5, 3), (3, 3)
GAP, RISK_DIFFERENCE_SD = (0.0, 0.4), 0.4
TINY, MANY = (2, 6, 10, 30), (2, 4, 4, 6, 6, 8, 8, 10, 12, 16, 20, 40)


@dataclass(frozen=True)
class Case:
    kind: str
    covariates: bool = False
    sizes: tuple = TINY
    method: str = "auto"
    spread: float | str | None = None

    def __str__(self):
        text = f"{self.kind}, {len(self.sizes)} regions" + ", two covariates" * self.covariates
        return text + f", spread {self.spread}" * bool(self.spread)


#: Restricted means and Rubin's rules are normal approximations, so they get larger regions.
PROTOCOL = [
    Case("correlated estimates"),
    *(Case("cox", x) for x in (False, True)),
    *(Case("restricted-mean", x, (60, 100, 200, 400)) for x in (False, True)),
    Case("imputed", sizes=(60, 100, 200, 400)),
]


#: The cases with the centred prior, each with its share of the replicates.
CENTRED = {
    Case("estimates", spread="auto"): 1,
    Case("binary", spread=0.7): 0.5,
    Case("survival", True, spread=0.7): 0.25,
}


def draw_partition(n_regions, rng):
    """A draw from the Dirichlet process prior with concentration 1, by its restaurant rule."""
    labels = []
    for seated in range(n_regions):
        place = rng.integers(seated + 1)
        labels.append(labels[place] if place < seated else max(labels, default=-1) + 1)
    return np.array(labels)


def simulate(case, rng):
    """A trial, its endpoint and prior, and the true partition, effects and coefficients."""
    kind, n_regions = case.kind, len(case.sizes)
    if kind in trials.RISKS:
        return simulate_risks(case, rng)
    labels = draw_partition(n_regions, rng)
    if kind in calibration_protocol.KINDS:
        return calibration_protocol.KINDS[kind](case, labels, rng)
    sd = rng.gamma(PRECISION[0], 1 / PRECISION[1]) ** -0.5 if kind == "continuous" else 1.0
    scale = "sigma" if kind == "continuous" else None
    effects = rng.normal(0.2, EFFECT_SD * sd, n_regions)[labels]
    prior = {
        "effect": mrct.Normal(0.2, EFFECT_SD, scale),
        "partitions": {"type": "dirichlet-process"},
    }
    if case.spread:
        # "auto" is a true prior only where the standard errors are known beforehand.
        auto = 8 / np.sqrt(sum(case.sizes)) * np.exp(0.5 * rng.normal())
        spread = auto if case.spread == "auto" else case.spread
        effects = rng.normal(effects[0], spread, n_regions)[labels]
        prior["spread"] = case.spread
    if kind == "estimates":
        se = 2 / np.sqrt(case.sizes)
        table = {"region": range(n_regions), "y": rng.normal(effects, se), "se": se}
        endpoint = mrct.Estimates("difference", "y", se="se", size="n", better="lower")
        trial = mrct.Trial(pd.DataFrame({**table, "n": case.sizes}), "region")
        return trial, endpoint, prior, (labels, effects, None)

    data = trials.patients(case.sizes, rng)
    slopes = rng.normal(0, COVARIATE_SD * sd, 2) * case.covariates
    linear = (effects[data["code"]] * data["arm"] + data[["age", "smoker"]] @ slopes).to_numpy()
    options = {"covariates": ["age", "smoker"] * case.covariates, "center": False}
    prior["covariate"] = mrct.Normal(0, COVARIATE_SD, scale)
    if kind == "survival":
        hazard = rng.gamma(HAZARD[0], 1 / HAZARD[1], (n_regions, 2))[data["code"]].T * np.exp(
            linear
        )
        first, second = rng.exponential(1 / hazard)
        latent, end = np.where(first < 0.4, first, 0.4 + second), rng.uniform(0.5, 1.5, len(data))
        data = data.assign(y=(latent < end).astype(int), time=np.minimum(latent, end))
        prior["baseline_hazard"], options["cuts"] = mrct.Gamma(*HAZARD), [0.4]
    else:
        linear = linear + rng.normal(INTERCEPT[0], INTERCEPT[1] * sd, n_regions)[data["code"]]
        dispersion = np.exp(rng.normal(-0.5, 1))
        others = {"sd": sd, "dispersion": dispersion}
        if kind == "ordinal":
            prior["gap"], cuts = mrct.Normal(*GAP), np.r_[0, rng.lognormal(*GAP, 2)].cumsum()
            others["cuts"] = cuts - cuts.mean()
        data = data.assign(**trials.outcomes(kind, linear, rng, **others))
        prior["intercept"] = mrct.Normal(*INTERCEPT, scale)
        if kind == "continuous":
            prior["precision"] = mrct.Gamma(*PRECISION)
        if kind == "negative-binomial":
            prior["dispersion"] = mrct.Normal(-0.5, 1)
    return trials.trial(data), trials.endpoint(kind, **options), prior, (labels, effects, slopes)


def simulate_risks(case, rng):
    """The same for the exact risk difference or ratio, whose effects must all be possible."""
    ratio, n_regions = case.kind == "risk_ratio", len(case.sizes)
    sd = EFFECT_SD if ratio else RISK_DIFFERENCE_SD
    while True:
        labels = draw_partition(n_regions, rng)
        effects = rng.normal(0.2, sd, n_regions)[labels]
        if ratio or np.abs(effects).max() < EDGE:
            break
    risks = risks_by_bisection(effects, rng.normal(*INTERCEPT, n_regions), ratio)
    data = trials.patients(case.sizes, rng)
    data["y"] = rng.binomial(1, np.array(risks)[data["arm"], data["code"], data["code"]])
    prior = {
        "effect": mrct.Normal(0.2, sd),
        "intercept": mrct.Normal(*INTERCEPT),
        "partitions": {"type": "dirichlet-process"},
    }
    return trials.trial(data), trials.endpoint(case.kind), prior, (labels, effects, None)


def ranks(case, replicates, seed=1, draws=100):
    """The posterior distribution function at the truth, and the fits warned of and refused."""
    rows, warned, refused = [], 0, 0
    for replicate in range(replicates):
        rng = np.random.default_rng([seed, replicate])
        trial, endpoint, prior, (labels, effects, slopes) = simulate(case, rng)
        if case.kind == "ordinal" and trial.data["y"].nunique() < 4:
            refused += 1  # Its model would have fewer cut points than were drawn.
            continue
        try:
            fit = trials.quiet_fit(
                trial, endpoint, prior, method=case.method, draws=draws, seed=replicate
            )
        except mrct.InputError:
            # A refusal depends on the data alone (no events, say), so the rest stay uniform.
            refused += 1
            continue
        warned += any(isinstance(n, mrct.ApproximationWarning) for n in fit._state.average.warnings)
        state = fit._state
        below = state.marginals.cdf(np.r_[effects @ state.shares, effects])
        blocks = state.average.labels.max(axis=1) - labels.max()
        tie_break = (blocks < 0) + rng.random() * (blocks == 0)
        row = {"overall": below[0], "smallest": below[1], "small": below[2], "largest": below[-1]}
        row["blocks"] = state.average.probability @ tie_break
        if case.covariates:
            truth = np.r_[slopes, np.zeros(len(state.average.shared.location) - 2)]
            row["covariate"] = state.average.shared.cdf(truth)[1]
        rows.append(row)
    return pd.DataFrame(rows), warned, refused


def smallest_p(table):
    """Kolmogorov-Smirnov tests of the ranks and of their distance from one half, adjusted."""
    samples = [x for _, rank in table.items() for x in (rank, 2 * abs(rank - 0.5))]
    return min(1.0, len(samples) * min(stats.kstest(x, "uniform").pvalue for x in samples))


def main(replicates=400):
    cases = [(Case("estimates"), replicates)]
    cases += [(Case(kind, x), replicates) for kind in trials.KINDS for x in (False, True)]
    cases += [(Case(kind), replicates) for kind in trials.RISKS]
    cases += [(Case("ordinal", x), replicates) for x in (False, True)]
    cases += [(case, replicates) for case in PROTOCOL]
    cases += [(Case(kind, True, MANY), replicates // 5) for kind in ("continuous", "binary")]
    cases += [(case, int(share * replicates)) for case, share in CENTRED.items()]
    print("| Endpoint | Fits | Refused | Warned | 95% coverage | p for uniform ranks |")
    print("|---|---|---|---|---|---|")
    passed = True
    for case, count in cases:
        table, warned, refused = ranks(case, count)
        p, coverage = (
            smallest_p(table),
            (abs(table.drop(columns="blocks") - 0.5) < 0.475).stack().mean(),
        )
        print(
            f"| {case} | {len(table)} | {refused} | {warned} | {coverage:.3f} | {p:.2f} |",
            flush=True,
        )
        passed &= p > LEVEL / len(cases)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
