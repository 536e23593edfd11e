"""The result of a robust regression."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.arguments import check_choice
from bayes_mrct.arrays import Array
from bayes_mrct.data import Trial
from bayes_mrct.data.accounting import Account, Accounted
from bayes_mrct.display import PAGE_OF_REGIONS, Block, Figure, Paragraph, Table
from bayes_mrct.endpoints.estimates.endpoint import Estimates
from bayes_mrct.errors import InputError, MrctWarning
from bayes_mrct.fitting import Fit, fit
from bayes_mrct.fitting.extension import cohorts_note, joined
from bayes_mrct.inference.engine import MOST_REGIONS
from bayes_mrct.posterior import EffectScale
from bayes_mrct.priors import Prior
from bayes_mrct.tables import decimals, intervals, jsonable, numbers, probability_text

_TITLES = {
    "robust": "Robust",
    "least_squares": "Least squares",
    "shrinkage": "Robust, shrunk",
    "model_average": "Robust, model-averaged",
}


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
    _prior: Prior
    _seed: int
    _covariance: pd.DataFrame
    _tables: dict[str, pd.DataFrame]
    _main: "Robust | None" = None

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """``"effects"``, ``"density"`` and ``"histogram"``."""
        tables = {name: table.copy() for name, table in self._tables.items()}
        if self._main is not None:
            tables["effects"] = joined(tables["effects"], self._main.tables["effects"])
        return tables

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
            ``"robust"``, ``"least_squares"``, ``"shrinkage"`` or ``"model_average"``. The last has
            the posterior means, SDs and credible intervals of :attr:`model_average`.
        """
        check_choice("method", method, _TITLES)
        if method == "model_average":
            table, columns = self.summary(), ["estimate", "se", "lower", "upper"]
            known, table[columns] = table["estimate"].notna().to_numpy(), np.nan
            if self.model_average is not None:
                posterior = self.model_average.summary(scale="model")
                table.loc[known, columns] = posterior[["mean", "sd", "lower", "upper"]].to_numpy()
            if self._main is not None:
                parts = (each.reset_index() for each in (table, self._main.summary(method)))
                table = joined(*parts).set_index("region")
            return table
        table = self.tables["effects"]
        return table[table["method"] == method].drop(columns="method").set_index("region")

    @cached_property
    def model_average(self) -> Fit | None:
        """The fit that shrinks the robust estimates by averaging over partitions of the regions.

        It is computed when first asked for, and keeps any warnings in its own ``warnings``. It is
        None if only one region has an estimate, or if there are more regions than `fit` takes.
        With an extension cohort it is the fit of both cohorts' estimates, and :meth:`summary` has
        the main cohort's overall effect.
        """
        if not 2 <= len(self._covariance) <= MOST_REGIONS:
            return None
        with warnings.catch_warnings(action="ignore", category=MrctWarning):
            return fit(*self.as_estimates(), self._prior, seed=self._seed, progress=False)

    def as_estimates(self) -> tuple[Trial, Estimates]:
        """The robust estimates as a trial and an endpoint, for ``fit(*result.as_estimates())``.

        They come with their covariance, since the regions share the covariates' slopes.
        """
        table = self.summary().iloc[1:].dropna().reset_index()
        if len(table) < 2:
            raise InputError("Model averaging needs estimates for at least two regions.")
        columns = [f"covariance_{number + 1}" for number in range(len(table))]
        table = table[["region", "n", "estimate", "se"]]
        table = table.join(pd.DataFrame(self._covariance.to_numpy(), columns=columns))
        endpoint = Estimates(
            "difference",
            "estimate",
            covariance=columns,
            size="n",
            better=self._scale.better,
            noninferiority=self._scale.noninferiority,
            equivalence=self._scale.equivalence,
        )
        return Trial(table, region="region"), endpoint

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
                "model_average": effects("model_average") | {"warnings": self._average_warnings},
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
        if self._main is not None:
            note += f" {cohorts_note()}"
        note = " ".join([note, *(f"In the model average: {x}" for x in self._average_warnings)])
        forest = "Robust and least-squares effects by region"
        return [
            Paragraph(method, detail=True),
            Figure("robust_effects", forest, per_page=PAGE_OF_REGIONS),
            Table(title, columns, note),
            Figure("error_density", "The density of the errors"),
            Paragraph(self.sentence()),
        ]

    @property
    def _average_warnings(self) -> tuple[str, ...]:
        return () if self.model_average is None else self.model_average.warnings

    @property
    def _correlation(self) -> Array:
        covariance = self._covariance.to_numpy()
        return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))

    @property
    def _places(self) -> int:
        return decimals(4 * self._tables["effects"]["se"].iloc[0])
