"""How far do small regions' own baselines bias a common risk difference or log risk ratio?

Run as ``make study NAME=small_risks``. With infinitely many equal regions, the posterior settles on
the effect that maximises a region's expected log marginal likelihood, so nothing is simulated.
"""

import numpy as np
from scipy import optimize, special, stats

from bayes_mrct.endpoints.binary.likelihood import log_odds_ratio
from bayes_mrct.endpoints.binary.risk_priors import BASELINE_SD
from tools.pages import table

RISKS, SCORES = np.array([0.15, 0.08]), np.linspace(-6, 6, 401)


def bias(size, ratio, sd=BASELINE_SD):
    """As a share of the true effect, with `size` patients in each region."""
    events, middle = np.arange(size // 2 + 1)[:, None], special.logit(RISKS.mean()) + sd * SCORES
    control, treated = stats.binom.pmf(events, size // 2, RISKS).T
    truth = np.diff(np.log(RISKS) if ratio else RISKS)[0]

    def loss(share):
        half = log_odds_ratio(np.array((1 + share) * truth), middle, ratio) / 2
        low, high = (
            stats.binom.pmf(events, size // 2, special.expit(middle + x)) for x in (-half, half)
        )
        return -control @ np.log((low * stats.norm.pdf(SCORES)) @ high.T + 1e-300) @ treated

    return optimize.minimize_scalar(loss, bounds=(-0.5, 0.5)).x


def main():
    headings = ["Patients in a region", "Events in a region", "Risk difference", "Log risk ratio"]
    rows = [
        [str(size), f"{size * RISKS.mean():.1f}"]
        + [f"{bias(size, *case):+z.0%}" for case in ([False], [True], [False, 2 * BASELINE_SD])]
        for size in (8, 16, 32, 64, 128)
    ]
    print(table([*headings, "Risk difference, with a prior SD of 3"], rows))


if __name__ == "__main__":
    main()
