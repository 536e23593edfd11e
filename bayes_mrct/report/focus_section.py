"""The sections on the region that a report is for, and on safety."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_mrct.analyses.adverse_events.result import ANY
from bayes_mrct.analyses.descriptive import baseline
from bayes_mrct.analyses.descriptive.result import patients_table
from bayes_mrct.analyses.descriptive.run import patients_by_arm
from bayes_mrct.arrays import Array
from bayes_mrct.display import Block, Figure, Heading, Paragraph, Table
from bayes_mrct.fitting import extension
from bayes_mrct.model.contract import if_supported, make_model
from bayes_mrct.model.records import AnalysisSet
from bayes_mrct.report import focus_wording
from bayes_mrct.report.composer import Composer
from bayes_mrct.report.contents import ANALYSES
from bayes_mrct.report.focus import WHOLE, Focus
from bayes_mrct.tables import MISSING, decimals, numbers

_MOST_TERMS = 10


def focus(report: Composer) -> None:
    """The region beside the rest and the whole trial. Its first two blocks are the answer."""
    contents = report.contents
    if (found := contents.focus) is None:
        return
    report.section("focus", f"{found.label} and the whole trial")
    report.add(*focus_wording.answer(found, contents.analyses.get("safety")))
    for name, table in found.tables.items():
        report.keep(f"focus_{name}", table)
    report.add(Heading("Effects"))
    if text := extension.account(found.fit._state.description):
        report.add(Paragraph(text))
    note = "The observed effect of the rest, and of the whole trial, assumes one common effect."
    if len(found.layers) > 1:
        note += (
            f" The averages of {found.label} and the rest come from the fit of single countries."
        )
    title = (
        f"{found.fit._state.description.scale.label.capitalize()} in {found.label} and elsewhere"
    )
    options = {"table": found.effects}
    report.add(Figure("focus_forest", title, note, options=options))
    report.add(focus_wording.criteria_table(found))
    if len(found.borrowing):
        report.add(focus_wording.borrowing_table(found))
    state = found.layers[0].fit._state
    if state.make_model and (analysed := if_supported(state.model.analysis_set)):
        report.add(Heading("Patients"))
        groups = _groups(found, analysed)
        with report.part(f"The patients of {found.label}"):
            report.add(_patients(found))
        with report.part(f"The baseline of {found.label}"):
            report.add(*_baseline(report, found, analysed, groups))
        _curves(report, found, groups)


def _groups(found: Focus, analysed: AnalysisSet) -> dict[str, Array]:
    """The analysed rows of each layer, the rest and the whole trial."""
    trial, index = found.fit.trial, analysed.rows.index
    assert trial is not None
    kept, own = trial._analysis_set, analysed.design.region == found.layers[0].code
    pool = found.layers[-1].name
    groups = {found.name: own, pool: kept.region[index] == trial.regions.index(pool)}
    return groups | {found.rest: ~own, WHOLE: ~kept.extension[index]}


def _patients(found: Focus) -> Table:
    """The endpoint's own summary of each arm. That of the rest needs them pooled into one."""
    first, whole = found.layers[0], found.fit._state
    trial, endpoint = first.fit.trial, first.fit.endpoint
    assert trial is not None and endpoint is not None
    labels = trial.replace(pooling=None).regions
    own = [x for x in labels if trial._analysis_set.pool_of(x) == found.name]
    members = {found.name: own, found.rest: [label for label in labels if label not in own]}
    halves = make_model(trial.replace(pooling=members), endpoint, endpoint._placeholder_prior)
    models = [(layer.name, layer.fit._state.model) for layer in found.layers]
    models += [(found.rest, halves), ("Overall", (whole.main or whole).model)]
    tables = [(name, patients_by_arm(model)) for name, model in models]
    table = pd.concat([table[table["region"] == name] for name, table in tables])
    table = table.replace({"region": {"Overall": WHOLE}})
    return replace(
        patients_table(table), title=f"Patients and outcomes in {found.label} and elsewhere"
    )


def _baseline(
    report: Composer, found: Focus, analysed: AnalysisSet, groups: dict[str, Array]
) -> Iterator[Block]:
    described = report.contents.analyses.get("describe")
    if described is None or (balance := described.tables.get("balance")) is None:
        yield Paragraph(
            "No baseline characteristics were named. List them as baseline in [describe]."
        )
        return
    trial, coded = found.layers[0].fit.trial, balance["variable"][balance["level"] != ""]
    assert trial is not None
    columns, _ = baseline.read(trial, analysed.rows, balance["variable"].unique(), coded.unique())
    rows = []
    for column in columns.values():
        known = ~np.isnan(column.values)
        weights = [analysed.patients * (mask & known) for mask in groups.values()]
        balance = baseline.balance(column, analysed.rows, analysed.patients)
        differences = numbers(balance["smd"][balance["region"] == found.name], 2)
        for code, level in enumerate(column.levels or [""]):
            values = np.nan_to_num(column.values == code if level else column.values).astype(float)
            places = None if level else max(decimals(float(values[known].std())) - 1, 1)
            texts = [_summary(values, each, places) for each in weights]
            rows.append([column.name + f": {level}" * bool(level), *texts, differences[code]])
    headings = ["Characteristic", *groups, "SMD against the rest"]
    note = (
        "A numeric characteristic has its mean (SD), and a category its percentage, among the "
        "patients who have a value. SMD is the standardised mean difference."
    )
    cells = dict(zip(headings, zip(*rows, strict=True), strict=True))
    yield Table(f"Baseline characteristics in {found.label} and elsewhere", cells, note)


def _summary(values: Array, weights: Array, places: int | None) -> str:
    if not (size := weights.sum()):
        return MISSING
    mean = weights @ values / size
    if places is None:
        return f"{mean:.1%}"
    sd = np.sqrt(weights @ (values - mean) ** 2 / (size - 1)) if size > 1 else np.nan
    return f"{mean:z.{places}f} ({numbers([sd], places)[0]})"


def _curves(report: Composer, found: Focus, groups: dict[str, Array]) -> None:
    """Kaplan-Meier curves, and the region's panel of any other curves that the endpoint has."""
    fit = found.layers[0].fit
    timed = if_supported(fit._state.model.event_times) is not None
    if timed:
        title = f"Kaplan-Meier estimates in {found.label} and elsewhere"
        report.add(Figure("focus_survival", title, options={"groups": groups}), of=fit)
    for block in fit._state.details.presentation.blocks:
        if (
            isinstance(block, Figure)
            and block.per_page
            and not (timed and block.kind == "survival")
        ):
            shown = [found.name] if len(fit.regions) > 4 else [found.name, *fit.regions]
            own = replace(
                block,
                name=f"focus_{block.name or block.kind}",
                title=f"{block.title}: {found.label}" + " and the others" * (len(shown) > 1),
                options={**block.options, "regions": list(dict.fromkeys(shown))},
                per_page=None,
            )
            report.add(own, of=fit)


def safety(report: Composer) -> None:
    """The adverse events: those of the focus first, and then those of every region."""
    contents = report.contents
    result, found = contents.analyses.get("safety"), contents.focus
    if result is None and ANALYSES["safety"] not in contents.gaps:
        return
    report.section("safety", ANALYSES["safety"])
    if result is None or found is None:
        report.analysis("safety")
        return
    rows, place = focus_wording.safety_rows(found, result), f"in {found.label} and elsewhere"
    report.keep("focus_safety", rows)
    report.keep("safety", result.summary())
    blocks = [block for block in result._blocks() if not isinstance(block, Figure)]
    report.add(*(block for block in blocks if isinstance(block, Paragraph)), Heading(found.label))
    report.add(result._overview(rows, f"Patients with adverse events {place}"))
    if result._exposure is not None:
        report.add(result._rates(rows[rows["group"] == ANY], f"Rates of any event {place}"))
    shown = rows[rows["region"].isin([found.name, WHOLE])]
    title = f"Adverse events in {found.label} and the whole trial"
    report.add(Figure("safety_dots", title, name="safety", options={"rows": shown}), of=result)
    place = f"in {found.label} and the whole trial"
    report.add(*(result._terms(shown, column, place, _MOST_TERMS) for column in result._columns))
    report.add(Heading("All regions"), *(x for x in blocks if not isinstance(x, Paragraph)))
