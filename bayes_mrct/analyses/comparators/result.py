"""The result of ``compare``."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_mrct.arguments import check_choice
from bayes_mrct.arrays import Array
from bayes_mrct.data.accounting import Account, Accounted
from bayes_mrct.display import PAGE_OF_REGIONS, Block, Facts, Figure, Paragraph, Table
from bayes_mrct.errors import InputError
from bayes_mrct.estimators.fixed import Estimated
from bayes_mrct.estimators.primary import Primary
from bayes_mrct.fitting import datatree
from bayes_mrct.fitting.summaries import benefit_columns, check_view, effect_columns
from bayes_mrct.fitting.wording import effect_title
from bayes_mrct.model.records import Description
from bayes_mrct.posterior import Marginals
from bayes_mrct.tables import decimals, intervals, jsonable, probabilities

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

LABELS = {
    "bma": "Model average",
    "primary": "Primary analysis",
    "fixed": "Fixed effects",
    "exponential": "Exponential",
    "hierarchical": "Hierarchical",
    "crem": "CREM",
    "drem": "DREM",
    "quan": "Quan's shrinkage",
    "mhlw": "MHLW Methods 1 and 2",
}
NO_ESTIMATE = "no estimate of its own"
#: Up to this many lines, the figure gives each method a line, with its numbers, under each region.
_MOST_LINES = 49


@dataclass(frozen=True)
class Finding:
    """What one method found.

    Attributes
    ----------
    account
        The method in a sentence or two.
    effects
        The overall effect and then each region's, or the primary analysis's one effect; None for
        a method that estimates none.
    unseen
        The regions whose own estimate does not exist.
    section, blocks
        Further keys for JSON, and how its own tables are shown.
    source
        Makes its draws for ArviZ, if the method has any.
    """

    account: str
    effects: Estimated | Marginals | Primary | None = None
    unseen: Array | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    section: dict[str, Any] = field(default_factory=dict)
    blocks: list[Block] = field(default_factory=list)
    source: Callable[[], datatree.Source] | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Accounted):
    """Other methods beside the model average. Made by :func:`compare`.

    Attributes
    ----------
    warnings
        Those of the model average, and then the comparators' own.
    """

    _description: Description
    _findings: dict[str, Finding]
    _failures: dict[str, str]
    _build: Callable[[], "pm.Model"] | None
    _overall_note: str
    warnings: tuple[str, ...]
    _account: Account

    @property
    def regions(self) -> tuple[str, ...]:
        """The regions, in the order of every table."""
        return self._description.regions

    @property
    def measure(self) -> str:
        """What the effect is: ``"difference"``, ``"hazard_ratio"`` and so on."""
        return self._description.scale.measure

    @property
    def methods(self) -> dict[str, str]:
        """Each method that gave a result, with what it did in words."""
        return {name: finding.account for name, finding in self._findings.items()}

    @property
    def failures(self) -> dict[str, str]:
        """Each method that gave none, with the reason."""
        return dict(self._failures)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """``"comparison"``, which is :meth:`summary`, and the methods' own tables."""
        tables = {"comparison": self.summary()}
        for finding in self._findings.values():
            tables |= {name: table.copy() for name, table in finding.tables.items()}
        return tables

    def summary(self, *, level: float = 0.95, scale: str = "reported") -> pd.DataFrame:
        """One row for each method and region, ``"Overall"`` first; ``"primary"`` has only that.

        Bayesian methods have ``prob_benefit``, and the others a two-sided ``p_value``. ``note``
        marks a region whose own estimate does not exist. The arguments are those of
        :meth:`Fit.summary`; on the model's scale ``mean`` and ``sd`` hold a frequentist method's
        estimate and standard error.
        """
        check_view(level, scale)
        parts = [
            self._rows(name, level, scale)
            for name, finding in self._findings.items()
            if finding.effects is not None
        ]
        return pd.concat(parts, ignore_index=True)

    def pymc_model(self) -> "pm.Model":
        """The hierarchical model as a plain PyMC model, whichever route computed it."""
        if self._build is None:
            raise InputError("There is no hierarchical result here. Add it to `methods`.")
        return self._build()

    def to_datatree(
        self,
        method: str = "hierarchical",
        *,
        groups: str | Iterable[str] | None = None,
        scale: str = "model",
        draws: int | None = None,
    ) -> "xr.DataTree":
        """Return the draws of ``"hierarchical"``, ``"fixed"`` or ``"bma"``, as a fit gives its own.

        The effects are the method's own; for ``"fixed"``, their intervals are its confidence
        intervals. The model's other parameters are drawn given those effects, so the log likelihood
        is that of the same observations as the fit's. The other arguments are those of
        :meth:`Fit.to_datatree`.

        Examples
        --------
        >>> comparison = mrct.compare(fit.trial, fit.endpoint, fit=fit)
        >>> list(comparison.to_datatree("hierarchical").posterior)
        ['overall_effect', 'effect', 'between_sd']
        """
        check_choice("method", method, ("bma", "hierarchical", "fixed"))
        if method not in self._findings:
            remedy = self._failures.get(method, "Add it to `methods`.")
            raise InputError(f"There is no {method} result here. {remedy}")
        source = self._findings[method].source
        assert source is not None
        return datatree.to_datatree(source(), groups, scale, draws)

    def to_arviz(
        self,
        method: str = "hierarchical",
        *,
        groups: str | Iterable[str] | None = None,
        scale: str = "model",
        draws: int | None = None,
    ) -> Any:
        """Return :meth:`to_datatree` in the form that the installed ``arviz`` takes.

        Examples
        --------
        >>> comparison = mrct.compare(fit.trial, fit.endpoint, fit=fit)
        >>> fixed = comparison.to_arviz("fixed", scale="reported")
        >>> print(f"{fixed.posterior['overall_effect'].median():.2f}")
        0.84
        """
        return datatree.to_arviz(self.to_datatree(method, groups=groups, scale=scale, draws=draws))

    def to_dict(self) -> dict[str, Any]:
        """The ``compare`` section of ``results.json``, with effects on the model's scale."""
        sections = {}
        for name, finding in self._findings.items():
            if name == "bma":
                continue
            sections[name] = {"model": finding.account, **copy.deepcopy(finding.section)}
            if finding.effects is not None:
                rows = self._rows(name, 0.95, "model").drop(columns=["method", "label"])
                overall, *regions = rows.rename(columns={"region": "name"}).to_dict("records")
                del overall["name"]
                if isinstance(finding.effects, Primary):
                    overall["p"] = overall["p_value"]
                sections[name] |= {"overall": overall, "regions": regions}
        for name, reason in self._failures.items():
            sections[name] = {"error": reason, "overall": None, "regions": []}
        return dict(jsonable(sections))

    def _closing_blocks(self) -> list[Block]:
        return [*super()._closing_blocks(), *map(Paragraph, self._description.caveats)]

    def _blocks(self) -> list[Block]:
        title = f"{self._description.scale.label.capitalize()} by region and method"
        note = "Bayesian methods have 95% credible intervals, and the others confidence intervals."
        note = f"{note} {self._overall_note}".strip()
        columns = {"Region": ["Overall", *self.regions]}
        for label, part in self._regional_summary().groupby("label", sort=False):
            columns[str(label)] = intervals(part, self._places)
        plotted = self._figure_has_numbers(len(self.regions))
        accounts = self.methods | {k: f"No result. {why}" for k, why in self._failures.items()}
        return [
            *self._primary_blocks(),
            Figure("comparison", title, note, per_page=PAGE_OF_REGIONS),
            *Table(effect_title(self._description), columns, note, plotted=plotted).divided(3),
            Facts({LABELS[name]: text for name, text in accounts.items()}),
            *(block for finding in self._findings.values() for block in finding.blocks),
        ]

    def _regional_summary(self) -> pd.DataFrame:
        """The rows of the methods that give each region an effect."""
        return self.summary().query("method != 'primary'")

    def _primary_blocks(self) -> list[Block]:
        if "primary" not in self._findings:
            return []
        row, label = self._rows("primary", 0.95, "reported"), self._description.scale.label
        columns = {
            "Analysis": ["Primary"],
            f"{label.capitalize()} (95% CI)": intervals(row, self._places),
            "p (two-sided)": probabilities(row["p_value"]),
        }
        note = (
            f"{self._findings['primary'].account} The test is of no effect. If these figures "
            "differ from the study report's, check the rows, covariates and strata first."
        )
        return [Table("The protocol's own analysis", columns, note)]

    def _figure_has_numbers(self, n_regions: int) -> bool:
        count = sum(isinstance(x.effects, Estimated | Marginals) for x in self._findings.values())
        return (count + 1) * (n_regions + 1) <= _MOST_LINES

    @property
    def _places(self) -> int:
        overall = self._rows("bma", 0.95, "reported").iloc[0]
        places = decimals(float(overall["upper"] - overall["lower"]))
        return max(places, self._description.scale.least_places)

    def _rows(self, name: str, level: float, scale: str) -> pd.DataFrame:
        finding, description = self._findings[name], self._description
        effects, own = finding.effects, description.scale
        assert effects is not None
        tests: dict[str, Any] = {claim.words.column: np.nan for claim in own.claims}
        if isinstance(effects, Marginals):
            centre, spread = effects.mean(), effects.sd()
            tests |= {**benefit_columns(effects, own), "p_value": np.nan}
        else:
            centre, spread = np.atleast_1d(effects.estimate, effects.se)
            tests["p_value"] = effects.p_value()
        unseen = np.isnan(centre)
        if finding.unseen is not None:
            unseen[1:] |= finding.unseen
        reported = own if scale == "reported" else None
        limits = effects.interval(level).reshape(2, -1)
        columns = {
            "method": name,
            "label": LABELS[name],
            "region": ["Overall", *description.regions][: len(centre)],
            "n": description.patients[: len(centre)],
            **effect_columns(centre, spread, limits, reported, ("mean", "sd")),
            **tests,
            "note": np.where(unseen, NO_ESTIMATE, ""),
        }
        return pd.DataFrame(columns)
