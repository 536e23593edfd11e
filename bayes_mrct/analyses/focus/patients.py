"""The patients of the region in focus, beside those of the rest and of the whole trial."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_mrct.analyses.descriptive import baseline
from bayes_mrct.analyses.descriptive.result import Exploration, patients_table
from bayes_mrct.analyses.descriptive.run import patients_by_arm
from bayes_mrct.analyses.focus.result import WHOLE, Focus
from bayes_mrct.arrays import Array
from bayes_mrct.data import Trial
from bayes_mrct.display import Block, Figure, Paragraph, Table
from bayes_mrct.model.contract import Model
from bayes_mrct.model.patients import AnalysisSet
from bayes_mrct.priors import Prior
from bayes_mrct.tables import MISSING, decimals, numbers

#: With more regions than this, an endpoint's own curves show the focus alone.
_MOST_PANELS = 4


@dataclass(frozen=True)
class FocusPatients:
    """The analysed rows of the fit in which the focus has an effect of its own."""

    focus: Focus
    analysed: AnalysisSet
    trial: Trial

    @classmethod
    def of(cls, focus: Focus) -> "FocusPatients | None":
        """None if the fit holds no patients' rows."""
        state = focus.layers[0].fit._state
        if state.trial is None or state.make_model is None or state.model.analysis_set is None:
            return None
        return cls(focus, state.model.analysis_set, state.trial)

    @cached_property
    def groups(self) -> dict[str, Array]:
        """The rows of each layer, the rest and the whole trial."""
        focus = self.focus
        pooled = focus.fit._state.analysis.trial
        index = self.analysed.rows.index
        pool = focus.layers[-1].name
        in_focus = self.analysed.design.region == focus.layers[0].code
        in_pool = pooled._analysis_set.region[index] == pooled.regions.index(pool)
        in_main_cohort = ~self.analysed.rows.extension
        return {focus.name: in_focus, pool: in_pool, focus.rest: ~in_focus, WHOLE: in_main_cohort}

    def outcomes(self) -> Table:
        """The endpoint's own summary of each arm."""
        focus = self.focus
        whole = focus.fit._state
        models = [(layer.name, layer.fit._state.model) for layer in focus.layers]
        models += [(focus.rest, self._against_the_rest()), ("Overall", whole.of_overall.model)]
        tables = [(name, patients_by_arm(model)) for name, model in models]
        table = pd.concat([table[table["region"] == name] for name, table in tables])
        shown = patients_table(table.replace({"region": {"Overall": WHOLE}}))
        return replace(shown, title=f"Patients and outcomes in {focus.label} and elsewhere")

    def characteristics(self, described: Exploration | None) -> Block:
        """The baseline characteristics that the descriptive tables have."""
        if described is None or (balance := described.tables.get("balance")) is None:
            return Paragraph(
                "No baseline characteristics were named. List them as baseline in [describe]."
            )
        names = balance["variable"].unique()
        categorical = balance["variable"][balance["level"] != ""].unique()
        columns, _ = baseline.read(self.trial, self.analysed.rows, names, categorical)
        rows = [row for column in columns.values() for row in self._characteristic(column)]
        headings = ["Characteristic", *self.groups, "SMD against the rest"]
        note = (
            "A numeric characteristic has its mean (SD), and a category its percentage, among the "
            "patients who have a value. SMD is the standardised mean difference."
        )
        by_heading = dict(zip(headings, zip(*rows, strict=True), strict=True))
        return Table(
            f"Baseline characteristics in {self.focus.label} and elsewhere", by_heading, note
        )

    def curves(self) -> Iterator[Figure]:
        """Kaplan-Meier curves, and the region's panel of any other curves that the endpoint has."""
        focus = self.focus
        fit = focus.layers[0].fit
        has_times = self.analysed.times is not None
        if has_times:
            title = f"Kaplan-Meier estimates in {focus.label} and elsewhere"
            yield Figure("focus_survival", title, options={"groups": self.groups})
        regions = [focus.name]
        subject = focus.label
        if len(fit.regions) <= _MOST_PANELS:
            regions += [name for name in fit.regions if name != focus.name]
            subject += " and the others"
        for block in fit._state.details.presentation.blocks:
            if not isinstance(block, Figure) or not block.per_page:
                continue
            if has_times and block.kind == "survival":
                continue
            yield replace(
                block,
                name=f"focus_{block.name or block.kind}",
                title=f"{block.title}: {subject}",
                options={**block.options, "regions": regions},
                per_page=None,
            )

    def _against_the_rest(self) -> Model:
        """The endpoint's model of two regions: the focus, and all the others pooled."""
        focus = self.focus
        analysis = focus.layers[0].fit._state.analysis
        labels = self.trial.replace(pooling=None).regions
        inside = [x for x in labels if self.trial._analysis_set.pool_of(x) == focus.name]
        pooling = {focus.name: inside, focus.rest: [x for x in labels if x not in inside]}
        prior = analysis.endpoint._placeholder_prior or Prior()
        return replace(analysis, trial=self.trial.replace(pooling=pooling), prior=prior).own_model()

    def _characteristic(self, column: baseline.Characteristic) -> Iterator[list[str]]:
        """A row for a numeric column, or one for each level of a category."""
        analysed = self.analysed
        known = ~np.isnan(column.values)
        weights = [analysed.patients * (rows & known) for rows in self.groups.values()]
        balance = baseline.balance(column, analysed.rows, analysed.patients)
        differences = numbers(balance["smd"][balance["region"] == self.focus.name], 2)
        for code, level in enumerate(column.levels or [""]):
            if level:
                name = f"{column.name}: {level}"
                values = (column.values == code).astype(float)
                places = None
            else:
                name = column.name
                values = np.nan_to_num(column.values).astype(float)
                places = max(decimals(float(values[known].std())) - 1, 1)
            yield [name, *(_summary(values, each, places) for each in weights), differences[code]]


def _summary(values: Array, weights: Array, places: int | None) -> str:
    if not (size := weights.sum()):
        return MISSING
    mean = weights @ values / size
    if places is None:
        return f"{mean:.1%}"
    sd = np.sqrt(weights @ (values - mean) ** 2 / (size - 1)) if size > 1 else np.nan
    return f"{mean:z.{places}f} ({numbers([sd], places)[0]})"
