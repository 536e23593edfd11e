"""The three layers of a report: the whole trial, its regions, and single countries."""

from bayes_mrct.analyses.contents import COUNTRIES
from bayes_mrct.display import Figure, Heading, Paragraph, Table
from bayes_mrct.fitting import Consistency, Fit, blocks
from bayes_mrct.report.composer import Composer

_PARTITIONS_IN_FILE = 1000


def overall(report: Composer) -> None:
    """Layer 1."""
    fit = report.contents.fit
    report.section("overall", "Overall result")
    report.add(Paragraph("The first layer is the trial as a whole."))
    if (compared := report.contents.analyses.get("compare")) is not None:
        report.add(*compared._primary_blocks())
    report.add(*blocks.overall_blocks(fit))
    for name, table in blocks.overall_tables(fit).items():
        report.keep(name, table)


def regions(report: Composer) -> None:
    """Layer 2."""
    fit = report.contents.fit
    pools = blocks.pools(fit)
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
    report.add(Heading("Effects"), *blocks.effect_blocks(fit))
    _borrowing(report, fit, "region", "borrowing")

    report.add(Heading("Which regions share an effect"))
    report.add(*blocks.sharing_blocks(fit, report.contents.by_width is not None))
    report.keep("partitions", fit.partitions(_PARTITIONS_IN_FILE))
    report.keep("sharing", fit.sharing())

    _consistency(report, fit, report.contents.consistency)
    report.add(*blocks.endpoint_blocks(fit))
    report.add(Heading("The model against the data"), *blocks.model_check_blocks(fit))
    report.keep("checks", fit.checks())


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
        text = (
            f"The third layer fits the same model to the {len(fit.regions)} countries, without "
            "their pooling. Its partition prior is a Dirichlet process, which expects a few "
            "large groups but allows a single country to differ. Among many small countries "
            "some will look extreme by chance, and a small country's model-averaged effect "
            "depends mostly on the others. This layer is descriptive only."
        )
        report.add(Paragraph(text), *blocks.country_blocks(fit), of=fit)
        report.add(consistency._regional_table("country"))
        _borrowing(report, fit, "country", "countries_borrowing")
        report.keep("countries_effects", blocks.effects_table(fit))
        report.keep("countries_consistency", consistency.table())


def _borrowing(report: Composer, fit: Fit, unit: str, name: str) -> None:
    margin = report.contents.consistency.margin
    if shown := blocks.borrowing_blocks(fit, margin, unit):
        report.add(Heading("What borrowing costs"), *shown, of=fit)
        report.keep(name, fit.borrowing(margin))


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
