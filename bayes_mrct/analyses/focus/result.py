"""The region that a report is for: finding it, and its figures beside the rest of the trial."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.data import Trial, cells
from bayes_mrct.errors import InputError, suggestion
from bayes_mrct.estimators.fixed import Estimated
from bayes_mrct.estimators.mhlw import Mhlw, verdict
from bayes_mrct.fitting import Consistency, Fit
from bayes_mrct.fitting.rest import observed_rest
from bayes_mrct.fitting.summaries import benefit_columns
from bayes_mrct.model.records import Description
from bayes_mrct.posterior.measures import others
from bayes_mrct.tables import jsonable

WHOLE = "Whole trial"
LIMITS = ["estimate", "lower", "upper"]
OBSERVED = [f"raw_{name}" for name in LIMITS]


def find_focus(wanted: Any, regions: tuple[str, ...], trial: Trial | None) -> tuple[str, str]:
    """The focus as the data spell it, and the region that it is or belongs to."""
    if not isinstance(wanted, str | int | float | np.number) or isinstance(wanted, bool):
        raise InputError(f"focus must be the name of one region or country, not {wanted!r}.")
    if (place := cells.find(wanted, regions)) is not None:
        return regions[place], regions[place]
    countries = _countries(trial)
    if (place := cells.find(wanted, list(countries))) is not None:
        return list(countries.items())[place]
    choices = dict.fromkeys([*regions, *countries])
    if trial is None:
        raise InputError(
            f"The focus {wanted!r} is not a region of this fit. {suggestion(wanted, choices)} A "
            "country within a pooled region needs the trial's rows: save with include_data=True."
        )
    raise InputError(
        f"The focus {wanted!r} is not a region or a country of this trial. "
        f"{suggestion(wanted, choices)}"
    )


def spoken(name: str) -> str:
    """A region's name in a sentence, where a bare number would be read as a figure."""
    return name if any(letter.isalpha() for letter in name) else f"Region {name}"


def _countries(trial: Trial | None) -> dict[str, str]:
    """Each label before pooling, with its region."""
    if trial is None or trial.options["pooling"] is None:
        return {}
    kept = trial._analysis_set
    codes, labels = kept.columns.column(kept.options["region"], keep_na=True).quietly().labels()
    pairs = np.unique(np.column_stack([codes, kept.region])[kept.region >= 0], axis=0)
    return {labels[code]: trial.regions[region] for code, region in pairs}


@dataclass(frozen=True)
class Layer:
    """A country or a region, with the fit in which it has an effect of its own."""

    name: str
    fit: Fit
    consistency: Consistency

    @property
    def code(self) -> int:
        """Its place among the fit's regions."""
        return self.fit.regions.index(self.name)


@dataclass(frozen=True)
class Focus:
    """One region or, for a country, that country and then its pooled region."""

    layers: tuple[Layer, ...]

    @property
    def name(self) -> str:
        """The region or country that the report is for."""
        return self.layers[0].name

    @property
    def label(self) -> str:
        """Its name in a sentence."""
        return spoken(self.name)

    @property
    def rest(self) -> str:
        """The label of all the other patients."""
        return f"All except {self.name}"

    @property
    def fit(self) -> Fit:
        """The fit of the whole trial, by its regions."""
        return self.layers[-1].fit

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The averaged and observed (``raw_``) effects of each layer, the rest and the trial."""
        claim = self.description.scale.claim.words.column

        def row(fit: Fit, place: int) -> list[float]:
            averaged = fit.summary()[["n", *LIMITS, claim]].iloc[place]
            return [*averaged, *fit.observed()[LIMITS].iloc[place]]

        rows = [row(layer.fit, 1 + layer.code) for layer in self.layers]
        rows += [_rest(self.layers[0], claim), row(self.fit, 0)]
        labels = pd.Index([*(layer.name for layer in self.layers), self.rest, WHOLE], name="region")
        return pd.DataFrame(rows, labels, ["n", *LIMITS, claim, *OBSERVED])

    @cached_property
    def mhlw(self) -> Mhlw:
        """MHLW's criteria, with the layers in the place of the regions."""
        pairs = [(self.fit, 0), *((layer.fit, 1 + layer.code) for layer in self.layers)]
        estimate = np.array([fit._state.fixed.estimate[place] for fit, place in pairs])
        se = np.array([fit._state.fixed.se[place] for fit, place in pairs])
        return replace(self.all_regions, effects=Estimated(estimate, se))

    @property
    def all_regions(self) -> Mhlw:
        """MHLW's criteria for every region of the trial, as Method 2 needs them."""
        fraction = self.layers[-1].consistency.fraction
        return Mhlw(self.fit._state.fixed, self.description.scale, fraction)

    @cached_property
    def criteria(self) -> pd.DataFrame:
        """For each layer, MHLW's criteria on the fixed effects, and the posterior probabilities."""
        mhlw = self.mhlw
        rows = []
        for place, layer in enumerate(self.layers):
            row: dict[str, Any] = {}
            for form in mhlw.forms:
                row[f"retained{form.suffix}"] = mhlw.retained(form.reduction)[place]
                row[f"method_1{form.suffix}"] = verdict(mhlw.method_1(form.reduction)[place])
            row["shows_benefit"] = verdict(mhlw.agrees()[place])
            row["method_2"] = verdict(self.all_regions.method_2())
            rows.append(row | dict(layer.consistency.table().iloc[layer.code]))
        return pd.DataFrame(rows, self.effects.index[: len(rows)])

    @cached_property
    def borrowing(self) -> pd.DataFrame:
        """Each layer's row of ``Fit.borrowing``; empty where the model cannot tell."""
        rows = [
            layer.fit.borrowing(layer.consistency.margin).loc[[layer.name]]
            for layer in self.layers
            if layer.fit._state.predictions is not None
        ]
        return pd.concat(rows) if rows else pd.DataFrame()

    @cached_property
    def rests(self) -> pd.DataFrame:
        """For each layer, the observed effect of all the other patients."""
        rows = [_observed_rest(layer) for layer in self.layers]
        return pd.DataFrame(rows, [layer.name for layer in self.layers], LIMITS)

    @property
    def description(self) -> Description:
        """That of the whole trial's model."""
        return self.fit._state.description

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables by name."""
        tables = {"effects": self.effects, "criteria": self.criteria, "borrowing": self.borrowing}
        return {name: table for name, table in tables.items() if len(table)}

    def to_dict(self) -> dict[str, Any]:
        """The ``focus`` section of ``results.json``. Effects are on the reported scale."""
        rows = {x: t.reset_index(names="name").to_dict("records") for x, t in self.tables.items()}
        return dict(jsonable({"name": self.name, "region": self.layers[-1].name, **rows}))


def _rest(layer: Layer, claim: str) -> list[float]:
    """The row of all the other regions together."""
    state = layer.fit._state
    scale = state.description.scale
    patients = state.description.patients[1:]
    averaged = state.average.effects.project(others(state.shares)[[layer.code]])
    return [
        patients.sum() - patients[layer.code],
        *scale.report(np.r_[averaged.mean(), averaged.interval()[:, 0]]),
        benefit_columns(averaged, scale)[claim][0],
        *_observed_rest(layer),
    ]


def _observed_rest(layer: Layer) -> list[float]:
    """Its estimate and confidence limits, on the reported scale."""
    state = layer.fit._state
    observed = Estimated(*np.array([observed_rest(state, layer.code)]).T)
    return list(state.description.scale.report(np.r_[observed.estimate, observed.interval()[:, 0]]))
