"""Efficiency, size and coverage of the robust estimator under several laws of error.

    make study NAME=robust_errors ARGS="[REPLICATES]"

Four regions hold 10, 20, 30 and 40% of the patients and share one effect; there are three
covariates. Efficiency is least squares' mean squared error of the regional effects over ours.
"""

import sys

import numpy as np
from scipy import special

from bayes_mrct.analyses.robust_regression import estimator
from bayes_mrct.least_squares import CellRegression

CONTRASTS = np.kron(np.eye(4), [-1, 1])
#: Each law, from a generator and each patient's region; then the efficiency to reach, by size.
LAWS = {
    "Normal": (lambda rng, region: rng.standard_normal(len(region)), {400: 0.95, 1000: 0.96}),
    "Yuan's mixture": (
        lambda rng, region: np.where(
            rng.random(len(region)) < 0.42,
            rng.standard_normal(len(region)),
            rng.exponential(1 / 3, len(region)),
        ),
        {400: 3.6, 1000: 4.8},
    ),
    "t, 3 df": (lambda rng, region: rng.standard_t(3, len(region)), {400: 1.9, 1000: 1.9}),
    "10% with SD 10": (
        lambda rng, region: rng.normal(0, np.where(rng.random(len(region)) < 0.1, 10, 1)),
        {400: 8.6, 1000: 8.6},
    ),
    "Smallest region's SD doubled": (lambda rng, region: rng.normal(0, 1 + (region == 0)), {}),
}
EFFICIENCY_TOLERANCE, RATE_TOLERANCE = 0.1, 0.015


def simulate(law, size, replicates):
    """Efficiency with its Monte Carlo error, size, coverage, and the smallest region's coverage."""
    rng = np.random.default_rng([list(LAWS).index(law), size])
    cell = np.repeat(np.arange(8), np.repeat([1, 2, 3, 4], 2) * size // 20)
    rows = []
    for _ in range(replicates):
        covariates = rng.standard_normal((size, 3))
        outcome = covariates @ [1.3, 1.2, -1.6] + LAWS[law][0](rng, cell // 2)
        model = CellRegression(8, cell, covariates)
        fitted = estimator.mixture_regression(model, outcome, estimator.huber(model, outcome))
        error, covariance = (
            CONTRASTS @ fitted.intercepts,
            CONTRASTS @ fitted.covariance @ CONTRASTS.T,
        )
        plain = CONTRASTS @ model.solve(outcome)[:8]
        covered = np.abs(error) < special.stdtrit(model.df, 0.975) * np.sqrt(np.diag(covariance))
        rejected = estimator.heterogeneity_p(error, covariance, model.df) < 0.05
        rows.append([plain @ plain, error @ error, rejected, covered.mean(), covered[0]])
    rows = np.array(rows)
    efficiency = rows[:, 0].mean() / rows[:, 1].mean()
    spread = np.std(rows[:, 0] - efficiency * rows[:, 1]) / rows[:, 1].mean()
    return efficiency, spread / np.sqrt(replicates), *rows[:, 2:].mean(axis=0)


def main(replicates=2000):
    print(
        f"{replicates:,} replicates; a size has a Monte Carlo error of "
        f"{np.sqrt(0.0475 / replicates):.4f}.\n\n"
        "| Errors | Patients | Efficiency (error) | Aim | Size at 5% | Coverage "
        "| Smallest region's |\n|---|---|---|---|---|---|---|"
    )
    missed = []
    for law, (_, aims) in LAWS.items():
        for size in (400, 1000):
            efficiency, error, rejected, covered, smallest = simulate(law, size, replicates)
            print(
                f"| {law} | {size:,} | {efficiency:.2f} ({error:.2f}) | {aims.get(size, '')} "
                f"| {rejected:.3f} | {covered:.3f} | {smallest:.3f} |",
                flush=True,
            )
            if aims and (
                efficiency < (1 - EFFICIENCY_TOLERANCE) * aims[size]
                or max(abs(rejected - 0.05), abs(covered - 0.95)) > RATE_TOLERANCE
            ):
                missed.append(f"Missed: {law}, {size:,} patients")
    print("\n" + "\n".join(missed))
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
