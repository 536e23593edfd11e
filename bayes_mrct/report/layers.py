"""The three layers of a report: the whole trial, its regions, and single countries."""

from functools import partial
from typing import Any

import pandas as pd

from bayes_mrct import plots
from bayes_mrct.endpoints.base import NO_WEIGHT
from bayes_mrct.errors import listing
from bayes_mrct.fitting import Consistency, Fit, wording
from bayes_mrct.plots.checks import has_outcome_check
from bayes_mrct.posterior import EffectScale
from bayes_mrct.report import marker
from bayes_mrct.report.composer import Composer
from bayes_mrct.report.contents import COUNTRIES
from bayes_mrct.report.document import (
    Facts,
    Heading,
    Paragraph,
    Table,
    intervals,
    partitions_table,
    probabilities,
)
from bayes_mrct.tables import decimals

_FOREST = (
    "A raw effect is the region's own estimate, with its confidence interval (CI). The model "
    "average, with its credible interval (CrI), borrows from the regions that look alike. An "
    "arrow marks an interval that runs past the axis."
)
_FUNNEL = (
    "If all shared the overall effect, about 95% of the points would lie in the inner funnel. "
    "Imprecise estimates, on the left, stray furthest by chance."
)
_SHOWN_PARTITIONS, _PARTITIONS_IN_FILE = 10, 1000


def overall(report: Composer) -> None:
    """Layer 1."""
    fit = report.contents.fit
    scale = fit._state.description.scale
    report.section("overall", "Overall result")
    weights = "their numbers of patients" if fit._state.description.sizes else "their information"
    shares = zip(fit.regions, fit._state.shares, strict=True)
    if weightless := [name for name, share in shares if share < 1000 * NO_WEIGHT]:
        weights += f", with no weight for a region that has one arm only ({listing(weightless)})"
    report.add(
        Paragraph(
            "The first layer is the trial as a whole. Its model-averaged effect is the mean of the "
            f"regional effects{', on the log scale' * scale.is_ratio}, weighted by {weights}. "
            "The raw effect assumes one effect in every region."
        ),
        _effects_table(fit, slice(1), f"Overall {scale.label}", "Population"),
    )
    report.keep("effects", _effects(fit))
    for name, table in fit.tables.items():
        report.keep(name, table)
    if "standardised" in fit.tables:
        report.add(_standardised(fit.tables["standardised"], ["Overall"], "all the patients"))
    if fit._state.description.covariates:
        table = fit.covariate_effects()
        report.keep("covariates", table)
        columns = {
            "Covariate": table.index,
            f"{scale.label.capitalize()} (95% CrI)": intervals(table, None),
        }
        note = "For one unit of a number, or for a level against the first."
        report.add(Table("Covariates", columns, note))
    if "association" in fit.tables:
        marker.association(report, fit)


def regions(report: Composer) -> None:
    """Layer 2."""
    fit, consistency = report.contents.fit, report.contents.consistency
    scale, pools = fit._state.description.scale, _pools(fit)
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

    report.add(Heading("Effects"))
    caption = f"{scale.label.capitalize()} by region"
    report.figures("forest", partial(plots.forest, fit), fit.regions, caption, _FOREST)
    report.add(_effects_table(fit, slice(1, None), caption, "Region"))
    if "standardised" in fit.tables:
        table = fit.tables["standardised"]
        report.add(_standardised(table, list(fit.regions), "each region's own patients"))
    report.figures(
        "densities",
        partial(plots.densities, fit),
        fit.regions,
        "Posterior density of each effect",
        "Each is scaled to the same height and shaded within its 95% interval. A shoulder or a "
        "second peak shows that a region may or may not share its effect with the others.",
    )
    report.figure("funnel", partial(plots.funnel, fit), "Raw effects against precision", _FUNNEL)
    _sharing(report, fit)
    _consistency(report, fit, consistency)
    if "marker_trajectories" in fit.tables:
        marker.by_region(report, fit)
    _checks(report, fit)


def countries(report: Composer) -> None:
    """Layer 3."""
    contents = report.contents
    report.section("countries", COUNTRIES)
    if COUNTRIES in contents.left_out:
        report.gap(COUNTRIES)
    elif contents.countries is None:
        text = (
            "The third layer looks at the countries within pooled regions. This analysis pools "
            "none, so the regions above are its finest level."
        )
        report.add(Paragraph(text))
    else:
        fit, consistency = contents.countries
        description = fit._state.description
        report.add(
            Paragraph(
                f"The third layer fits the same model to the {len(fit.regions)} countries, without "
                "their pooling. Its partition prior is a Dirichlet process, which expects a few "
                "large groups yet lets a single country stand apart. Among many small countries "
                "some will look extreme by chance, and a small country's averaged effect rests "
                "mostly on the others. Read this layer as description."
            ),
            Facts({"Partition prior": fit.prior.partitions, "Method": fit._state.average.account}),
        )
        caption = f"{description.scale.label.capitalize()} by country"
        report.figures(
            "countries_forest",
            partial(plots.forest, fit, heading="Country"),
            fit.regions,
            caption,
            _FOREST,
        )
        caption = "Countries' raw effects against precision"
        report.figure("countries_funnel", partial(plots.funnel, fit), caption, _FUNNEL)
        report.add(_by_region(fit, consistency, "country"))
        report.keep("countries_effects", _effects(fit))
        report.keep("countries_consistency", consistency.table())


def _pools(fit: Fit) -> dict[str, list[object]]:
    return (fit.trial.options["pooling"] if fit.trial else None) or {}


def _effects(fit: Fit) -> pd.DataFrame:
    """The averaged and the raw effects, for a file."""
    return pd.concat([fit.summary(), fit.observed().drop(columns="n").add_prefix("raw_")], axis=1)


def _effects_table(fit: Fit, rows: slice, caption: str, name: str) -> Table:
    averaged, places = fit.summary().iloc[rows], wording.places(fit._state)
    columns = {name: list(averaged.index)}
    if fit._state.description.sizes is not None:
        columns["Patients"] = [f"{n:,}" for n in averaged["n"]]
    columns["Raw (95% CI)"] = intervals(fit.observed().iloc[rows], places)
    columns["Model average (95% CrI)"] = intervals(averaged, places)
    columns["P(benefit)"] = probabilities(averaged["prob_benefit"])
    if "prob_noninferior" in averaged:
        columns["P(non-inferior)"] = probabilities(averaged["prob_noninferior"])
    return Table(caption, columns)


def _standardised(table: pd.DataFrame, names: list[str], whose: str) -> Table:
    columns = {"Region" if len(names) > 1 else "Population": names}
    for measure, part in table.groupby("measure", sort=False):
        places = decimals(part["upper"].iloc[0] - part["lower"].iloc[0])
        shown = part.iloc[1:] if len(names) > 1 else part.iloc[:1]
        columns[str(measure).replace("_", " ").capitalize()] = intervals(shown, places, "median")
    noun = table["measure"].iloc[0].partition("_")[2].capitalize()
    note = "Posterior medians with 95% credible intervals."
    return Table(f"{noun}s, standardised to {whose}", columns, note)


def _sharing(report: Composer, fit: Fit) -> None:
    state, table = fit._state, fit.partitions(_PARTITIONS_IN_FILE)
    report.keep("partitions", table)
    report.keep("sharing", fit.sharing())
    text = (
        "The Bayes factor for one common effect against all the other partitions is "
        f"{wording.bayes_factor_text(state)}; values above 1 favour a common effect. It and the "
        "probabilities below depend on the width of the effect's prior"
        f"{', as the sensitivity analysis shows' * (report.contents.by_width is not None)}."
    )
    if fit.bayes_factor is None:
        text = "The prior allows only one common effect, so there is no Bayes factor."
    report.add(Heading("Which regions share an effect"), Paragraph(text))
    if state.average.exhaustive:
        shown = table.head(_SHOWN_PARTITIONS)
        caption = f"The {len(shown)} most probable of {len(state.average.labels):,} partitions"
        caption = caption if len(shown) < len(table) else "Every partition"
        report.figure("partitions", partial(plots.partitions, fit, top=len(shown)), caption)
        report.add(partitions_table("Leading partitions", report.tables["partitions"]))
    if not state.average.exhaustive or table["probability"].head(_SHOWN_PARTITIONS).sum() < 0.9:
        note = "There are too many partitions to list, so they were sampled."
        report.figure(
            "distinct_effects",
            partial(plots.distinct_effects, fit),
            "The number of distinct effects",
            "" if state.average.exhaustive else note,
        )
    if len(fit.regions) > 2:
        caption = "Probability that two regions have exactly the same effect"
        report.figure("sharing", partial(plots.pairwise, fit), caption)


def _consistency(report: Composer, fit: Fit, consistency: Consistency) -> None:
    margin = consistency.margin
    report.add(Heading("Consistency"))
    report.keep("consistency", consistency.table())
    if margin is None or consistency.pairwise is None:
        text = (
            "No margin was stated for the smallest difference between regions that matters "
            "clinically, so the measures that need one are shown only over a range of margins."
        )
        report.add(Paragraph(text))
    else:
        report.keep("pairwise", consistency.pairwise)
        values = [*probabilities([consistency.all_pairs]), f"{consistency.global_:.3f}"]
        names = ["Probability that every pair is within the margin", "Bean's global consistency"]
        note = (
            "The margin is the smallest difference between regions that matters clinically. Global "
            "consistency is the weight of the partitions that keep together every pair which "
            f"differs by more than the margin with a probability above {consistency.threshold:g}. "
            "It moves in steps, is 1 if there is no such pair, and is not the probability of an "
            "event."
        )
        caption = f"Consistency of all regions at a margin of {margin:g}"
        report.add(Table(caption, {"Measure": names, "Value": values}, note))
    report.add(_by_region(fit, consistency, "region"))
    if margin is not None and len(fit.regions) > 2:
        caption = f"Probability that two regions lie within a margin of {margin:g}"
        report.figure("pairwise", partial(plots.pairwise, fit, margin), caption)
    options = {"threshold": consistency.threshold, "local": consistency.local_method}
    report.figure(
        "consistency",
        partial(plots.consistency, fit, margin, **options),  # type: ignore[arg-type]
        "Consistency against the margin",
        "" if margin is None else "The vertical line is the stated margin.",
    )


def consistency_table(
    caption: str, unit: str, table: pd.DataFrame, asked: dict[str, Any], scale: EffectScale
) -> Table:
    """The measures of single regions; ``asked`` has their settings, as in ``results.json``."""
    kept = f"{asked['retention_fraction']:.0%}"
    titles = {
        "local": f"P(within {asked['margin'] or 0:g} of the rest)",
        "retention": f"P(keeps {kept} of the overall effect)",
        "retention_risk_reduction": f"P(keeps {kept} of the risk reduction)",
    }
    columns = {titles[str(name)]: probabilities(values) for name, values in table.items()}
    notes = []
    if "local" in table:
        refit = ", refitted without it" * (asked.get("local_method") == "refit")
        notes.append(f"The rest is the weighted mean of the others{refit}.")
    if scale.null:
        over = ", so each ratio is first divided by it" * scale.is_ratio
        notes.append(f"Effects count from the non-inferiority margin{over}.")
    if "retention_risk_reduction" in table:
        notes.append("The effect is the log ratio, and the risk reduction is 1 less the ratio.")
    return Table(caption, {unit: list(table.index), **columns}, " ".join(notes))


def _by_region(fit: Fit, consistency: Consistency, unit: str) -> Table:
    caption, table = f"Consistency of each {unit}", consistency.table()
    scale = fit._state.description.scale
    return consistency_table(caption, unit.capitalize(), table, consistency.to_dict(), scale)


def _checks(report: Composer, fit: Fit) -> None:
    report.add(Heading("The model against the data"))
    if "survival_curves" in fit.tables:
        gaps = (
            " A band is left out wherever a region's events say too little of its baseline hazard, "
            "as with fewer than about three; the curve is very uncertain there."
        ) * bool(fit.tables["survival_curves"]["lower"].isna().any())
        report.figures(
            "survival",
            partial(plots.survival, fit),
            fit.regions,
            "Kaplan-Meier estimates and fitted survival curves",
            "Bands are 95% credible intervals. The fitted curves use the model-averaged hazard "
            "ratio, so they can lie closer together or further apart than a region's own. Any "
            f"long tail of follow-up, with under 1% of the patients, is not shown.{gaps}",
            each=12 if len(fit.regions) < 25 else 40,
        )
    report.figures(
        "predictive_check",
        partial(plots.predictive_check, fit),
        fit.regions,
        "Posterior predictive check of the regional effects",
        "A replicate is the raw effect that the model expects in a repeat of the trial, with "
        "normal sampling error. An observed effect outside its band is one that the borrowing "
        "does not account for.",
    )
    if has_outcome_check(fit._state):
        report.figure(
            "outcome_check",
            partial(plots.predictive_check, fit, kind="outcome"),
            "Posterior predictive check of the outcome's distribution",
            "Where the observed distribution leaves the simulated ones, the model fits badly.",
        )
