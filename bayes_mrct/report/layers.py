"""The three layers of a report: the whole trial, its regions, and single countries."""

from dataclasses import replace

import pandas as pd

from bayes_mrct.data import accounting
from bayes_mrct.display import PAGE_OF_REGIONS, Facts, Figure, Heading, Paragraph, Table
from bayes_mrct.errors import listing
from bayes_mrct.fitting import Consistency, Fit, borrowing, extension, wording
from bayes_mrct.fitting.checks import checks_blocks
from bayes_mrct.fitting.weights import basis
from bayes_mrct.model.contract import NO_WEIGHT
from bayes_mrct.plots.checks import has_outcome_check
from bayes_mrct.report.composer import Composer
from bayes_mrct.report.contents import COUNTRIES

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
_SHOWN_PARTITIONS, _PARTITIONS_IN_FILE = 10, 1000


def overall(report: Composer) -> None:
    """Layer 1."""
    fit, state = report.contents.fit, report.contents.fit._state
    report.section("overall", "Overall result")
    compared = report.contents.analyses.get("compare")
    report.add(
        Paragraph("The first layer is the trial as a whole."),
        *(compared._primary_blocks() if compared else ()),
        _estimand(fit),
        wording.effects(state, borrowed=False).head(
            1, title=f"Overall {state.description.scale.label}"
        ),
        *wording.covariates(state),
        *state.details.presentation.overall,
        *accounting.groups_blocks(state.provenance),
    )
    if len(analysed := fit.analysis_set()):
        report.keep("analysis_set", analysed)
    report.keep("effects", _effects(fit))
    for name, table in fit.tables.items():
        report.keep(name, table)
    if state.description.covariates:
        report.keep("covariates", fit.covariate_effects())


def _estimand(fit: Fit) -> Facts:
    description, scale = fit._state.description, fit._state.description.scale
    patients = "patients" if description.sizes is None else f"{description.patients[0]:,} patients"
    population = f"The {patients} in the data that were analysed, in {len(fit.regions)} regions."
    if fit.trial and fit.trial._selection:
        population += f" They were selected by {fit.trial._selection}."
    if text := extension.account(description):
        population += f" {text}"
    treatments = "Treatment against control. The data do not name them."
    if description.arms is not None:
        treatments = "Arm {1} (treatment) against arm {0} (control).".format(*description.arms)
    weights = basis(fit._state.settings.weights, description)
    shares = zip(fit.regions, description.shares, strict=True)
    if weightless := [name for name, share in shares if share < 1000 * NO_WEIGHT]:
        weights += f", with no weight for {listing(weightless)}"
        weights += ", which has one arm only" * (fit._state.settings.weights == "patients")
    given = f", conditional on {listing(description.covariates)}" * bool(description.covariates)
    summary = (
        f"The {scale.label} within each region{given}; {scale.better} is better. The overall "
        f"effect is the mean of the regional effects{' on the log scale' * scale.is_ratio}, "
        f"weighted by {weights}."
    )
    if scale.null:
        summary += f" The non-inferiority margin is {float(scale.report(scale.null)):.4g}."
    if scale.equivalence is not None:
        summary += f" Effects from {scale.equivalence_limits} count as equivalent."
    entries = {
        "Population": population,
        "Treatments": treatments,
        "Variable": f"The outcome of this model: {description.model}",
        "Population-level summary": summary,
        "Intercurrent events": "They are handled as in the data supplied. This analysis applies no "
        "strategy of its own.",
    }
    note = "This is as much as the data and the model show. The protocol has the full definition."
    return Facts(entries, "The estimand, in the terms of ICH E9(R1)", note)


def regions(report: Composer) -> None:
    """Layer 2."""
    fit, state = report.contents.fit, report.contents.fit._state
    pools, own = fit.trial.options["pooling"] if fit.trial else None, state.details.presentation
    report.section("regions", "Pooled regions" if pools else "Regions")
    report.add(
        Paragraph(
            "The second layer asks how far the regions agree. Each way of grouping them into sets "
            "that share one effect is a partition; the results average over the partitions, each "
            "weighted by its posterior probability."
        )
    )
    if pools:
        members = [", ".join(map(str, pools.get(name, [name]))) for name in fit.regions]
        report.add(Table("Pooling", {"Region": fit.regions, "Members": members}, left=2))
    report.add(Heading("Effects"), _forest(fit, "region"), wording.effects(state))
    report.add(_DENSITIES, _FUNNEL)
    _borrowing(report, fit, "region", "borrowing")
    _sharing(report, fit)
    _consistency(report, fit, report.contents.consistency)
    report.keep("checks", fit.checks())
    report.add(*own.regions, Heading("The model against the data"), *checks_blocks(state.checks))
    report.add(*own.checks, _EFFECTS_CHECK)
    if state.description.arms is not None and state.make_model is not None:
        report.add(_ARMS_CHECK)
    if has_outcome_check(state):
        report.add(_OUTCOME_CHECK)


def countries(report: Composer) -> None:
    """Layer 3."""
    contents = report.contents
    report.section("countries", COUNTRIES)
    if COUNTRIES in contents.gaps:
        report.gap(COUNTRIES)
    elif contents.countries is None:
        text = (
            "The third layer looks at the countries within pooled regions. This analysis pools "
            "none, so the regions above are its finest level."
        )
        report.add(Paragraph(text))
    else:
        fit, consistency = contents.countries
        report.add(
            Paragraph(
                f"The third layer fits the same model to the {len(fit.regions)} countries, without "
                "their pooling. Its partition prior is a Dirichlet process, which expects a few "
                "large groups but allows a single country to differ. Among many small countries "
                "some will look extreme by chance, and a small country's model-averaged effect "
                "depends mostly on the others. This layer is descriptive only."
            ),
            Facts({"Partition prior": fit.prior.partitions, "Method": fit._state.average.account}),
            replace(_forest(fit, "country"), name="countries_forest"),
            replace(_FUNNEL, name="countries_funnel", title=f"{_FUNNEL.title}, by country"),
            consistency._regional_table("country"),
            of=fit,
        )
        _borrowing(report, fit, "country", "countries_borrowing")
        report.keep("countries_effects", _effects(fit))
        report.keep("countries_consistency", consistency.table())


def _forest(fit: Fit, unit: str) -> Figure:
    note = (
        f"An observed (unpooled) effect is the {unit}'s own estimate, with its confidence interval "
        "(CI). The model-averaged effect, with its credible interval (CrI), borrows from the "
        "others where they look alike. An arrow marks an interval that extends past the axis."
    )
    title = f"{fit._state.description.scale.label.capitalize()} by {unit}"
    options = {"heading": unit.capitalize()}
    return Figure("forest", title, note, options=options, per_page=PAGE_OF_REGIONS)


def _effects(fit: Fit) -> pd.DataFrame:
    """The model-averaged and the observed effects, for a file."""
    return pd.concat([fit.summary(), fit.observed().drop(columns="n").add_prefix("raw_")], axis=1)


def _borrowing(report: Composer, fit: Fit, unit: str, name: str) -> None:
    if fit._state.predictions is not None:
        margin = report.contents.consistency.margin
        report.add(Heading("What borrowing costs"))
        report.add(*borrowing.blocks(fit._state, margin, unit), of=fit)
        report.keep(name, fit.borrowing(margin))


def _sharing(report: Composer, fit: Fit) -> None:
    average, table = fit._state.average, fit.partitions(_PARTITIONS_IN_FILE)
    report.keep("partitions", table)
    report.keep("sharing", fit.sharing())
    report.add(Heading("Which regions share an effect"))
    if fit.bayes_factor is not None and fit.prior.spread is None:
        shows = ", as the sensitivity analysis shows" * (report.contents.by_width is not None)
        text = "These probabilities and the Bayes factor depend on the width of the effect's prior"
        report.add(Paragraph(f"{text}{shows}."))
    report.add(wording.partitions(fit._state))
    shown = table.head(_SHOWN_PARTITIONS)
    if average.exhaustive:
        title = f"The {len(shown)} most probable of {len(average.labels):,} partitions"
        title = title if len(shown) < len(table) else "Every partition"
        report.add(Figure("partitions", title, options={"top": len(shown)}))
    if not average.exhaustive or shown["probability"].sum() < 0.9:
        note = "There are too many partitions to list, so they were sampled."
        title = "The number of distinct effects"
        report.add(Figure("distinct_effects", title, "" if average.exhaustive else note))
    if len(fit.regions) > 2:
        title = "Probability that two regions have exactly the same effect"
        report.add(Figure("pairwise", title, name="sharing"))


def _consistency(report: Composer, fit: Fit, consistency: Consistency) -> None:
    margin = consistency.margin
    report.add(Heading("Consistency"), *consistency._blocks())
    report.keep("consistency", consistency.table())
    if consistency.pairwise is not None:
        report.keep("pairwise", consistency.pairwise)
        if len(fit.regions) > 2:
            title = f"Probability that two regions lie within a margin of {margin:g}"
            report.add(Figure("pairwise", title, options={"margin": margin}))
    options = {"threshold": consistency.threshold, "local": consistency.local_method}
    note = "" if margin is None else "The vertical line is the stated margin."
    title = "Consistency against the margin"
    report.add(Figure("consistency", title, note, options={"margin": margin, **options}))
