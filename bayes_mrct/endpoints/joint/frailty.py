"""The one integral of the joint model: survival under a log-normal frailty.

Given a patient's markers, the hazard's share of the random effects is a normal scalar, however
many random effects there are. What is left to integrate is
``E exp(-exp(z))`` for ``z ~ Normal(centre, variance)``.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from bayes_mrct.arrays import Array

#: Gauss-Hermite nodes for variances up to each limit; up to 9, the log integral is good to 1e-5.
_NODES = ((0.2, 7), (0.6, 12), (2.0, 24), (np.inf, 64))
#: Beyond this variance even the finest rule is not to be trusted.
MOST_VARIANCE = 16.0


@dataclass(frozen=True)
class Frailty:
    """The log of the integral, and its derivatives in the centre (c) and the variance (v)."""

    value: Array
    c: Array
    v: Array
    cc: Array
    cv: Array
    vv: Array


@cache
def hermite_rule(nodes: int) -> tuple[Array, Array]:
    """Nodes as a column, and the log weights for an integrand that holds its own normal kernel."""
    scores, weights = np.polynomial.hermite_e.hermegauss(nodes)
    return scores[:, None], (np.log(weights / weights.sum()) + scores**2 / 2)[:, None]


def integrate_frailty(centre: Array, variance: Array) -> Frailty:
    """Adaptive quadrature for each patient.

    The derivatives in the centre are moments of the cumulative hazard. Those in the variance follow
    from the heat equation, and so stay exact as the variance vanishes.
    """
    sums = np.empty((5, len(centre)))
    tiers = np.searchsorted([limit for limit, _ in _NODES[:-1]], variance)
    for tier, (_, nodes) in enumerate(_NODES):
        if len(here := np.flatnonzero(tiers == tier)):
            sums[:, here] = _moments(centre[here], variance[here], nodes)
    value, m1, m2, m3, m4 = sums
    second = m2 - m1
    third = 3 * m2 - m3 - m1
    fourth = m4 - 6 * m3 + 7 * m2 - m1
    return Frailty(
        value, -m1, second / 2, second - m1**2, (third + m1 * second) / 2, (fourth - second**2) / 4
    )


def _moments(centre: Array, variance: Array, nodes: int) -> list[Array]:
    """The log integral, and the cumulative hazard's first four posterior moments."""
    scores, log_weights = hermite_rule(nodes)
    sd = np.sqrt(variance + 1e-30)
    # The integrand peaks at -W(variance exp(centre)); this is Winitzki's form of Lambert's W.
    log = np.log1p(sd**2 * np.exp(centre))
    lambert = log * (1 - np.log1p(log) / (2 + log))
    width = (1 + lambert) ** -0.5
    peak = -lambert / sd
    top = -0.5 * peak**2 - np.exp(centre - lambert)
    points = peak + width * scores
    hazard = np.exp(centre + sd * points)
    terms = np.exp(log_weights - 0.5 * points * points - hazard - top)
    total = terms.sum(axis=0)
    moments = [top + np.log(width * total)]
    for _ in range(4):
        terms *= hazard
        moments.append(terms.sum(axis=0) / total)
    return moments
