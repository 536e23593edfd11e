"""The result of ``compare``."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_mrct.analyses.comparators.summary import Estimated
from bayes_mrct.arrays import Array
from bayes_mrct.endpoints import Description
from bayes_mrct.errors import InputError
from bayes_mrct.fitting.summaries import benefit_columns, check_view, effect_columns
from bayes_mrct.posterior import Marginals
from bayes_mrct.tables import (
    decimals,
    interval_text,
    jsonable,
    paragraph,
    probability_text,
    text_table,
)

if TYPE_CHECKING:
    import pymc as pm

LABELS = {
    "bma": "Model average",
    "fixed": "Fixed effects",
    "exponential": "Exponential",
    "hierarchical": "Hierarchical",
    "crem": "CREM",
    "drem": "DREM",
    "quan": "Quan's shrinkage",
    "mhlw": "MHLW Methods 1 and 2",
}
NO_ESTIMATE = "no estimate of its own"
_METHODS_ACROSS = 3


@dataclass(frozen=True)
class Finding:
    """What one method found.

    Attributes
    ----------
    account
        The method in a sentence or two.
    effects
        The overall effect and then each region's; None for a method that estimates none.
    unseen
        The regions whose own estimate does not exist.
    section, text
        Further keys for JSON, and further text to print.
    """

    account: str
    effects: Estimated | Marginals | None = None
    unseen: Array | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    section: dict[str, Any] = field(default_factory=dict)
    text: str = ""


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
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
    warnings: tuple[str, ...]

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
        """One row for each method and region, ``"Overall"`` first.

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
                sections[name] |= {"overall": overall, "regions": regions}
        for name, reason in self._failures.items():
            sections[name] = {"error": reason, "overall": None, "regions": []}
        return dict(jsonable(sections))

    def __repr__(self) -> str:
        table, scale = self.summary(), self._description.scale
        digits = self._places
        limits = table[["estimate", "lower", "upper"]].to_numpy()
        table["text"] = [interval_text(e, low, high, digits) for e, low, high in limits]
        columns = [(str(name), part["text"]) for name, part in table.groupby("label", sort=False)]
        parts = [f"{scale.label.capitalize()} (95% interval); {scale.better} is better"]
        for start in range(0, len(columns), _METHODS_ACROSS):
            shown = dict(columns[start : start + _METHODS_ACROSS])
            parts.append(text_table({"Region": ["Overall", *self.regions], **shown}))
        parts += [finding.text for finding in self._findings.values() if finding.text]
        accounts = [paragraph(text, f"{LABELS[name]}: ") for name, text in self.methods.items()]
        accounts += [
            paragraph(f"no result. {why}", f"{LABELS[name]}: ")
            for name, why in self._failures.items()
        ]
        parts += ["\n".join(accounts), *(paragraph(text, "Warning: ") for text in self.warnings)]
        return "\n\n".join(parts)

    @property
    def _places(self) -> int:
        overall = self._rows("bma", 0.95, "reported").iloc[0]
        return decimals(float(overall["upper"] - overall["lower"]))

    def _rows(self, name: str, level: float, scale: str) -> pd.DataFrame:
        finding, description = self._findings[name], self._description
        effects, own = finding.effects, description.scale
        assert effects is not None
        evidence: dict[str, Any] = {"prob_benefit": np.nan}
        evidence |= {"prob_noninferior": np.nan} if own.null else {}
        if isinstance(effects, Marginals):
            centre, spread = effects.mean(), effects.sd()
            evidence |= {**benefit_columns(effects, own), "p_value": np.nan}
        else:
            centre, spread = effects.estimate, effects.se
            evidence["p_value"] = effects.p_value()
        unseen = np.isnan(centre)
        if finding.unseen is not None:
            unseen[1:] |= finding.unseen
        reported = own if scale == "reported" else None
        columns = {
            "method": name,
            "label": LABELS[name],
            "region": ["Overall", *description.regions],
            "n": description.patients,
            **effect_columns(centre, spread, effects.interval(level), reported, ("mean", "sd")),
            **evidence,
            "note": np.where(unseen, NO_ESTIMATE, ""),
        }
        return pd.DataFrame(columns)


def p_text(p: float) -> str:
    """A p-value, or a dash where there is none."""
    return "-" if np.isnan(p) else probability_text(p)


def number_text(value: float, form: str) -> str:
    """A number in the given format, or a dash where there is none."""
    return "-" if np.isnan(value) else format(value, form)
