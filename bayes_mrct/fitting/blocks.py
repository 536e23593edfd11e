"""What a fit shows in a report, part by part. The report only puts the parts in order."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from bayes_mrct.data import accounting
from bayes_mrct.display import PAGE_OF_REGIONS, Block, Facts, Figure, Paragraph
from bayes_mrct.errors import listing
from bayes_mrct.fitting import Fit, borrowing, extension, wording
from bayes_mrct.fitting.checks import checks_blocks
from bayes_mrct.fitting.weights import basis, without_weight
from bayes_mrct.inference.average import Weights
from bayes_mrct.model.records import Description

_FUNNEL = Figure(
    "funnel",
    "Observed effects against their precision",
    "If all shared the overall effect, about 95% of the points would lie in the inner funnel. "
    "Imprecise estimates, on the left, vary most by chance.",
)
_DENSITIES = Figure(
    "densities",
    "Posterior density of each effect",
    "Each is scaled to the same height and shaded within its 95% interval. A shoulder or a "
    "second peak shows that a region may or may not share its effect with the others.",
    per_page=PAGE_OF_REGIONS,
)
_EFFECTS_CHECK = Figure(
    "predictive_check",
    "Posterior predictive check of the regional effects",
    "A replicate is the unpooled effect that the model expects in a repeat of the trial, with "
    "normal sampling error. An observed effect outside its band is one that the model does not "
    "explain.",
    per_page=PAGE_OF_REGIONS,
)
_ARMS_CHECK = Figure(
    "predictive_check",
    "Posterior predictive check by region and arm",
    "Each band holds 95% of the values in simulated repeats of the trial, with the same patients "
    "and follow-up. Several observed values outside their bands, or one far outside, show where "
    "the model fits badly.",
    "arms_check",
    {"kind": "arms"},
    per_page=PAGE_OF_REGIONS,
)
_OUTCOME_CHECK = Figure(
    "predictive_check",
    "Posterior predictive check of the outcome's distribution",
    "Where the observed distribution differs from the simulated ones, the model fits badly.",
    "outcome_check",
    {"kind": "outcome"},
)
_SHOWN_PARTITIONS = 10


def measure_label(fit: Fit) -> str:
    """The effect measure in words."""
    return fit._state.description.scale.label


def overall_blocks(fit: Fit) -> list[Block]:
    """The estimand, the overall effect, and who was analysed."""
    state = fit._state
    effects = wording.effects(state, borrowed=False)
    return [
        _estimand(fit),
        effects.head(1, title=f"Overall {measure_label(fit)}"),
        *wording.covariates(state),
        *state.details.presentation.overall,
        *accounting.groups_blocks(state.provenance),
    ]


def overall_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    """The tables behind those blocks, and the endpoint's own, by the names of their files."""
    analysed = fit.analysis_set()
    tables = {"analysis_set": analysed} if len(analysed) else {}
    tables |= {"effects": effects_table(fit), **fit.tables}
    if fit._state.description.covariates:
        tables["covariates"] = fit.covariate_effects()
    return tables


def effects_table(fit: Fit) -> pd.DataFrame:
    """The model-averaged and the observed effects, for a file."""
    return pd.concat([fit.summary(), fit.observed().drop(columns="n").add_prefix("raw_")], axis=1)


def effect_blocks(fit: Fit) -> list[Block]:
    """The regions' effects, as a table and in three figures."""
    return [_forest(fit, "region"), wording.effects(fit._state), _DENSITIES, _FUNNEL]


def country_blocks(fit: Fit) -> list[Block]:
    """The same in brief, for the fit of single countries."""
    return [
        Facts({"Partition prior": fit.prior.partitions, "Method": fit._state.average.account}),
        replace(_forest(fit, "country"), name="countries_forest"),
        replace(_FUNNEL, name="countries_funnel", title=f"{_FUNNEL.title}, by country"),
    ]


def borrowing_blocks(fit: Fit, margin: float | None, unit: str) -> list[Block]:
    """What each region or country borrows; nothing, if the model cannot tell."""
    if fit._state.predictions is None:
        return []
    return borrowing.blocks(fit._state, margin, unit)


def sharing_blocks(fit: Fit, width_was_varied: bool) -> Iterator[Block]:
    """Which regions share an effect."""
    average = fit._state.average
    if fit.bayes_factor is not None and fit.prior.spread is None:
        text = "These probabilities and the Bayes factor depend on the width of the effect's prior"
        if width_was_varied:
            text += ", as the sensitivity analysis shows"
        yield Paragraph(f"{text}.")
    yield wording.partitions(fit._state)
    shown = fit.partitions(_SHOWN_PARTITIONS)
    if average.exhaustive:
        title = "Every partition"
        if len(shown) < len(average.labels):
            title = f"The {len(shown)} most probable of {len(average.labels):,} partitions"
        yield Figure("partitions", title, options={"top": len(shown)})
    if not average.exhaustive or shown["probability"].sum() < 0.9:
        note = (
            ""
            if average.exhaustive
            else "There are too many partitions to list, so they were sampled."
        )
        yield Figure("distinct_effects", "The number of distinct effects", note)
    if len(fit.regions) > 2:
        title = "Probability that two regions have exactly the same effect"
        yield Figure("pairwise", title, name="sharing")


def endpoint_blocks(fit: Fit) -> list[Block]:
    """The endpoint's own results by region."""
    return fit._state.details.presentation.regions


def model_check_blocks(fit: Fit) -> Iterator[Block]:
    """The model against the data: its checks, and the predictive checks that it allows."""
    state = fit._state
    yield from checks_blocks(state.checks)
    yield from state.details.presentation.checks
    yield _EFFECTS_CHECK
    if state.make_model is None:
        return
    if state.description.arms is not None:
        yield _ARMS_CHECK
    outcome = state.model.predictive.outcome
    if outcome is not None and outcome.has_shape:
        yield _OUTCOME_CHECK


def model_blocks(fit: Fit) -> list[Block]:
    """The model, its priors as they were resolved, and the method."""
    return list(wording.account(fit._state))


def data_provenance(fit: Fit) -> dict[str, Any]:
    """The files that were read, their checksums, and which of their rows were used."""
    record = fit.provenance
    entries = {"Data": record["source"], "SHA-256": record["data_sha256"], "Rows": record["rows"]}
    if record.get("subjects"):
        entries["Subjects"] = record["subjects"]
    if record.get("subjects_sha256"):
        entries["Subjects' SHA-256"] = record["subjects_sha256"]
    if record.get("selection"):
        entries["Selection"] = record["selection"]
    return entries | fit._state.details.presentation.provenance


def pools(fit: Fit) -> dict[str, list[Any]] | None:
    """The members of each pooled region. A file before format 3 has them only with its data."""
    return fit.provenance.get("pooling", fit.trial.options["pooling"] if fit.trial else None)


def _forest(fit: Fit, unit: str) -> Figure:
    note = (
        f"An observed (unpooled) effect is the {unit}'s own estimate, with its confidence interval "
        "(CI). The model-averaged effect, with its credible interval (CrI), borrows from the "
        "others where they look alike. An arrow marks an interval that extends past the axis."
    )
    title = f"{measure_label(fit).capitalize()} by {unit}"
    options = {"heading": unit.capitalize()}
    return Figure("forest", title, note, options=options, per_page=PAGE_OF_REGIONS)


def _estimand(fit: Fit) -> Facts:
    description = fit._state.description
    patients = "patients" if description.sizes is None else f"{description.patients[0]:,} patients"
    population = f"The {patients} in the data that were analysed, in {len(fit.regions)} regions."
    if selection := fit._state.provenance.get("selection"):
        population += f" They were selected by {selection}."
    if cohorts := extension.explanation(description):
        population += f" {cohorts}"
    treatments = "Treatment against control. The data do not name them."
    if description.arms is not None:
        control, treated = description.arms
        treatments = f"Arm {treated} (treatment) against arm {control} (control)."
    entries = {
        "Population": population,
        "Treatments": treatments,
        "Variable": f"The outcome of this model: {description.model}",
        "Population-level summary": _population_summary(description, fit._state.settings.weights),
        "Intercurrent events": "They are handled as in the data supplied. This analysis applies no "
        "strategy of its own.",
    }
    note = "This is as much as the data and the model show. The protocol has the full definition."
    return Facts(entries, "The estimand, in the terms of ICH E9(R1)", note)


def _population_summary(description: Description, weights: Weights) -> str:
    scale = description.scale
    weighting = basis(weights, description)
    if weightless := without_weight(weights, description):
        weighting += f", with {weightless}"
    given = f", conditional on {listing(description.covariates)}" if description.covariates else ""
    on_scale = " on the log scale" if scale.is_ratio else ""
    text = (
        f"The {scale.label} within each region{given}; {scale.better} is better. The overall "
        f"effect is the mean of the regional effects{on_scale}, weighted by {weighting}."
    )
    if scale.null:
        text += f" The non-inferiority margin is {float(scale.report(scale.null)):.4g}."
    if scale.equivalence is not None:
        text += f" Effects from {scale.equivalence_limits} count as equivalent."
    return text
