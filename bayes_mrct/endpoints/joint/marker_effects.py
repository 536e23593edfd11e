"""The treatment's effect on the marker: by term, over time, and its consistency."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint.patients import spline_basis
from bayes_mrct.posterior import Draws, Effects, Marginals, Mixture, measures

_TIMES = 41
#: As in a fit's own consistency: the threshold for an inconsistent pair, and the share to retain.
_THRESHOLD, _RETENTION = 0.5, 0.5


def summary_columns(marginals: Marginals) -> dict[str, Array]:
    """The mean, the SD and the 95% limits."""
    lower, upper = marginals.interval()
    return {"mean": marginals.mean(), "sd": marginals.sd(), "lower": lower, "upper": upper}


@dataclass(frozen=True)
class MarkerEffects:
    """The averaged posterior of each region's effect on each term of the spline.

    Attributes
    ----------
    shares
        Each region's weight in the overall effect.
    weights, labels, mean
        For each component or draw: its weight, its marker partition, and ``(region, term)``.
    covariance
        ``(component, region, term, region, term)``; None for draws.
    """

    regions: tuple[str, ...]
    shares: Array
    knots: Array
    weights: Array
    labels: Array
    mean: Array
    covariance: Array | None = None

    def by_term(self, names: list[str]) -> pd.DataFrame:
        """The overall and the regional effects on each term, as in Bean's Tables C.2 and C.3."""
        return self._table(np.eye(len(names)), "term", names)

    def at_times(self, times: Array) -> pd.DataFrame:
        """The treated arm's mean less the control arm's, overall and by region."""
        return self._table(spline_basis(times, self.knots), "time", times.tolist())

    def over_time(self, chosen: Array, last: float) -> pd.DataFrame:
        """The same on a fine grid, which includes the knots and the chosen times."""
        return self.at_times(np.unique(np.r_[np.linspace(0, last, _TIMES), self.knots, chosen]))

    def consistency(self, times: Array, margin: float | None) -> pd.DataFrame:
        """The consistency of the arms' difference at each time; without a margin, retention."""
        regions = self.regions
        rows = []
        for time, basis in zip(times.tolist(), spline_basis(times, self.knots), strict=True):
            effects = self._combined(basis)
            if margin is not None:
                rows += [(time, *row) for row in self._within(effects, margin)]
            kept = measures.retention(effects, self.shares, _RETENTION, 0.0)
            rows += [
                (time, "retention", name, None, p) for name, p in zip(regions, kept, strict=True)
            ]
        return pd.DataFrame(rows, columns=["time", "measure", "region", "other", "probability"])

    def _within(
        self, effects: Effects, margin: float
    ) -> list[tuple[str, str | None, str | None, float]]:
        regions = self.regions
        widths = np.array([margin])
        close = measures.pairwise(effects, len(regions), widths)
        overall = measures.global_consistency(close[0], self.labels, self.weights, _THRESHOLD)
        local = measures.against_others(effects, self.shares).within(margin)
        pairs = zip(*np.triu_indices(len(regions), 1), strict=True)
        return [
            ("global", None, None, float(overall)),
            ("all_pairs", None, None, measures.all_pairs(effects, widths, close)[0]),
            *(("local", name, None, p) for name, p in zip(regions, local, strict=True)),
            *(("pairwise", regions[i], regions[j], close[0, i, j]) for i, j in pairs),
        ]

    def _combined(self, terms: Array) -> Effects:
        """The regions' posterior for one linear combination of the terms."""
        if self.covariance is None:
            return Draws(self.weights, self.labels, self.mean @ terms)
        covariance = np.einsum("cijk,j->cik", self.covariance @ terms, terms)
        return Mixture(self.weights, self.labels, self.mean @ terms, covariance)

    def _table(
        self, combinations: Array, title: str, names: list[str] | list[float]
    ) -> pd.DataFrame:
        contrasts = measures.overall_and_regions(self.shares)
        parts = []
        for terms in combinations:
            marginals = self._combined(terms).project(contrasts)
            below = marginals.cdf(0.0)
            parts.append(
                summary_columns(marginals) | {"prob_negative": below, "prob_positive": 1 - below}
            )
        columns = {key: np.array([part[key] for part in parts]).T.ravel() for key in parts[0]}
        region = np.repeat(["Overall", *self.regions], len(names))
        return pd.DataFrame({"region": region, title: names * len(contrasts), **columns})
