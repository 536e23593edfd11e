"""The result of a robust regression."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.arguments import check_choice
from bayes_mrct.arrays import Array
from bayes_mrct.data import Trial
from bayes_mrct.data.accounting import Account, Accounted
from bayes_mrct.display import PAGE_OF_REGIONS, Block, Figure, Paragraph, Table
from bayes_mrct.endpoints.estimates import Estimates
from bayes_mrct.errors import ApproximationWarning, InputError, announce
from bayes_mrct.posterior import EffectScale
from bayes_mrct.tables import decimals, intervals, jsonable, numbers, probability_text

#: Correlation is negligible if ignoring it misstates no combination's SE by more than this share.
_NEGLIGIBLE = 0.05
_TITLES = {"robust": "Robust", "least_squares": "Least squares", "shrinkage": "Robust, shrunk"}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Robust(Accounted):
    """Regional effects that a few outliers cannot drive, beside those of least squares.

    Attributes
    ----------
    outcome, arms, covariates
        The outcome's column, the control and the treated arm, and what was adjusted for.
    heterogeneity_p, least_squares_heterogeneity_p
        Of each method's test that the regions share one effect; NaN if only one has an estimate.
    robust_sd, residual_sd
        The errors' SD from their median absolute size, and from least squares.
    normal_weight
        The weight of the mixture's normal part. It is not identified: it is a by-product of the
        fit, and not the share of errors that are normal.
    warnings
        The text of each warning that was given.
    """

    outcome: str
    arms: tuple[str, str]
    covariates: tuple[str, ...]
    heterogeneity_p: float
    least_squares_heterogeneity_p: float
    robust_sd: float
    residual_sd: float
    normal_weight: float
    warnings: tuple[str, ...]
    _account: Account
    _scale: EffectScale
    _covariance: pd.DataFrame
    _tables: dict[str, pd.DataFrame]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """``"effects"``, ``"density"`` and ``"histogram"``."""
        return {name: table.copy() for name, table in self._tables.items()}

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the robust estimates, for the regions that have one."""
        return self._covariance.copy()

    @property
    def largest_correlation(self) -> float:
        """The largest correlation, in size, between two regions' robust estimates."""
        return float(np.abs(np.triu(self._correlation, 1)).max())

    def summary(self, method: str = "robust") -> pd.DataFrame:
        """The overall and regional effects, with standard errors and 95% intervals.

        Parameters
        ----------
        method
            ``"robust"``, ``"least_squares"`` or ``"shrinkage"``.
        """
        check_choice("method", method, _TITLES)
        table = self._tables["effects"]
        return table[table["method"] == method].drop(columns="method").set_index("region")

    def as_estimates(self) -> tuple[Trial, Estimates]:
        """The robust estimates as a trial and an endpoint, for ``fit(*result.as_estimates())``.

        Model averaging takes them as independent. Shared covariate slopes make them slightly
        dependent, and a warning is given if that misstates some standard error by over 5%.
        """
        table = self.summary().iloc[1:].dropna().reset_index()
        if len(table) < 2:
            raise InputError("Model averaging needs estimates for at least two regions.")
        distortion = np.abs(np.sqrt(np.linalg.eigvalsh(self._correlation)) - 1).max()
        if distortion > _NEGLIGIBLE:
            text = (
                "The robust estimates are correlated (by up to "
                f"{self.largest_correlation:.2f}), because covariates are unbalanced between the "
                "arms. Model averaging takes them as independent, which misstates the standard "
                f"error of some combination of regions by {distortion:.0%}. Adjust for fewer "
                "covariates, or pool small regions."
            )
            announce([ApproximationWarning(text)])
        endpoint = Estimates(
            "difference",
            "estimate",
            se="se",
            size="n",
            better=self._scale.better,
            noninferiority=self._scale.noninferiority,
            equivalence=self._scale.equivalence,
        )
        return Trial(table[["region", "n", "estimate", "se"]], region="region"), endpoint

    def sentence(self) -> str:
        """The finding, in one sentence."""
        ours, theirs = self.summary(), self.summary("least_squares")
        overall = [intervals(table, self._places)[0] for table in (ours, theirs)]
        text = (
            f"The robust overall difference is {overall[0].replace('(', '(95% interval ')}, "
            f"against {overall[1]} by least squares"
        )
        if math.isnan(self.heterogeneity_p):
            return f"{text}; only one region has both arms, so regions cannot be compared."
        moved = ((ours["estimate"] - theirs["estimate"]) / ours["se"]).abs().to_numpy()
        place = 1 + int(np.nanargmax(moved[1:]))
        return (
            f"{text}; the p-value for no regional difference is "
            f"{probability_text(self.heterogeneity_p)}, against "
            f"{probability_text(self.least_squares_heterogeneity_p)}, and the two methods differ "
            f"most in region {ours.index[place]} ({ours['estimate'].iloc[place]:.{self._places}f} "
            f"against {theirs['estimate'].iloc[place]:.{self._places}f})."
        )

    def to_dict(self) -> dict[str, Any]:
        """The result as in ``results.json``."""

        def effects(method: str) -> dict[str, Any]:
            overall, *regions = self.summary(method).reset_index(names="name").to_dict("records")
            return {
                "overall": {k: v for k, v in overall.items() if k != "name"},
                "regions": regions,
            }

        least_squares = {"heterogeneity_p": self.least_squares_heterogeneity_p}
        least_squares["residual_sd"] = self.residual_sd
        return jsonable(
            {
                **effects("robust"),
                "heterogeneity_p": self.heterogeneity_p,
                "robust_sd": self.robust_sd,
                "normal_weight": self.normal_weight,
                "largest_correlation": self.largest_correlation,
                "least_squares": effects("least_squares") | least_squares,
                "shrinkage": effects("shrinkage"),
                "warnings": self.warnings,
            }
        )

    def _blocks(self) -> list[Block]:
        method = (
            "Following Yuan, Wang and Tan, these estimates fit the density of the errors instead "
            "of assuming that it is normal, so that a few outliers cannot drive a region's effect."
        )
        title = f"Difference in {self.outcome}, arm {self.arms[1]} against arm {self.arms[0]} "
        title += f"(95% CI); {self._scale.better} is better"
        if self.covariates:
            title += f"; adjusted for {', '.join(self.covariates)}"
        table = self.summary()
        columns = {"Region": list(table.index), "Patients": numbers(table["n"])}
        columns |= {text: intervals(self.summary(x), self._places) for x, text in _TITLES.items()}
        note = (
            "Shrunk intervals ignore their bias, and are too narrow for a region that differs. "
            f"The SD of the errors is {self.robust_sd:.3g} by their median size, and "
            f"{self.residual_sd:.3g} by least squares."
        )
        forest = "Robust and least-squares effects by region"
        return [
            Paragraph(method, detail=True),
            Figure("robust_effects", forest, per_page=PAGE_OF_REGIONS),
            Table(title, columns, note),
            Figure("error_density", "The density of the errors"),
            Paragraph(self.sentence()),
        ]

    @property
    def _correlation(self) -> Array:
        covariance = self._covariance.to_numpy()
        return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))

    @property
    def _places(self) -> int:
        return decimals(4 * self._tables["effects"]["se"].iloc[0])
