"""Whether the findings hold under other methods and other priors."""

from functools import partial
from typing import Any

import pandas as pd

from bayes_mrct import plots
from bayes_mrct.analyses.comparators.result import LABELS
from bayes_mrct.analyses.prior_sensitivity.grid import IN_THE_BUILDER, setting_text
from bayes_mrct.analyses.prior_sensitivity.posteriors import REWEIGHTED
from bayes_mrct.endpoints import Custom
from bayes_mrct.plots.methods import is_tabulated
from bayes_mrct.report.composer import Composer
from bayes_mrct.report.contents import WIDTH
from bayes_mrct.report.document import (
    Facts,
    Heading,
    Items,
    Paragraph,
    Table,
    intervals,
    numbers,
    probabilities,
)
from bayes_mrct.report.layers import consistency_table
from bayes_mrct.tables import decimals

_METHODS_ACROSS, _MOST_ANALYSES, _MOST_SENTENCES = 3, 40, 20
_SETTINGS = {
    "effect_sd": "the prior SD",
    "effect_mean": "the prior mean",
    "partition_alpha": "the partition prior's alpha",
    "max_blocks": "the limit on distinct effects",
}
_CHANCES = {
    "prob_benefit": "P(benefit)",
    "prob_noninferior": "P(non-inferior)",
    "prob_common": "P(one common effect)",
    "all_pairs": "P(every pair within the margin)",
}


def comparison(report: Composer) -> None:
    """The comparators beside the model average."""
    report.section("comparison", "Comparison of methods")
    report.analysis("compare", _comparison)


def _comparison(report: Composer, result: Any) -> None:
    tables, fit = result.tables, report.contents.fit
    scale = fit._state.description.scale
    report.add(
        Paragraph(
            "The methods differ in how much they let regions borrow from one another. A finding "
            "that holds under all of them does not rest on that choice."
        )
    )
    caption = f"{scale.label.capitalize()} by region and method"
    note = "Bayesian methods have credible intervals, and the others confidence intervals."
    report.figures("comparison", partial(plots.comparison, result), fit.regions, caption, note)
    table = tables["comparison"]
    places = result._places
    columns = [(name, intervals(part, places)) for name, part in table.groupby("label", sort=False)]
    # With few regions, the figure itself holds these numbers.
    for start in range(
        0, len(columns) * (not is_tabulated(result, len(fit.regions))), _METHODS_ACROSS
    ):
        shown = {"Region": ["Overall", *fit.regions], **dict(columns[start:][:_METHODS_ACROSS])}
        report.add(Table(f"{caption} (95% interval)", shown))
    accounts = result.methods | {k: f"No result. {why}" for k, why in result.failures.items()}
    report.add(Facts({LABELS[name]: text for name, text in accounts.items()}))

    if "heterogeneity" in tables:
        table = tables["heterogeneity"]
        shown = {
            "Test": table["test"],
            "Statistic": numbers(table["statistic"]),
            "Degrees of freedom": numbers(table["df"]),
            "p": probabilities(table["p_value"]),
        }
        note = (
            "These tests have little power, so a large p-value is no evidence of consistency. "
            "Gail and Simon's is for effects in opposite directions."
        )
        report.add(Heading("Tests and criteria"), Table("Heterogeneity", shown, note))
    if "mhlw" in tables:
        report.add(_mhlw(tables["mhlw"], result.methods["mhlw"], bool(scale.null)))
    if "hierarchical" in tables:
        _hierarchical(report, result, places)


def _mhlw(table: pd.DataFrame, account: str, noninferiority: bool) -> Table:
    columns = {"Region": list(table["region"])}
    for suffix, what in (("", "effect"), ("_risk_reduction", "risk reduction")):
        if f"retained{suffix}" in table:
            kept = ["–" if pd.isna(x) else f"{x:z.0%}" for x in table[f"retained{suffix}"]]
            columns[f"Share of the {what} kept"] = kept
            columns[f"Method 1, on the {what}"] = numbers(table[f"method_1{suffix}"])
    claim = "On the good side of the margin" if noninferiority else "Shows a benefit"
    columns[f"{claim} (Method 2)"] = numbers(table["method_2"])
    return Table("MHLW criteria on the observed effects", columns, account)


def _hierarchical(report: Composer, result: Any, places: int) -> None:
    table = result.tables["hierarchical"]
    scale = report.contents.fit._state.description.scale
    spread = "SD between regions" + ", log scale" * scale.is_ratio
    columns = {
        "Quantity": ["Effect in a new region", spread],
        "Estimate (95% CrI)": [*intervals(table[:1], places), *intervals(table[1:], None)],
    }
    columns |= {title: probabilities(table[x]) for x, title in _CHANCES.items() if x in table}
    note = "With few regions, the SD between them depends heavily on its prior."
    report.add(Heading("The hierarchical model"), Table("Spread between regions", columns, note))
    by_region = result.tables["hierarchical_consistency"].set_index("region")
    caption = "Consistency of each region under the hierarchical model"
    asked = result.to_dict()["hierarchical"]["consistency"]
    report.add(consistency_table(caption, "Region", by_region, asked, scale))
    if asked["margin"] is not None:
        text = (
            "Under this model, the probability that every pair of regions lies within the margin "
            f"of {asked['margin']:g} is {probabilities([asked['all_pairs']])[0]}."
        )
        report.add(Paragraph(text))


def sensitivity(report: Composer) -> None:
    """The findings under other priors."""
    report.section("sensitivity", "Sensitivity")
    text = (
        "A wider prior for the effect makes each further distinct effect more costly, and so "
        "favours partitions in which regions share one. "
    )
    if report.contents.by_width is not None:
        text += "That width is therefore varied here."
    elif isinstance(report.contents.fit.endpoint, Custom):
        text += f"That width was not varied here. {IN_THE_BUILDER}"
    else:
        text += "That width was not varied here."
    report.add(Paragraph(text))
    for name in (WIDTH, "sensitivity"):
        report.analysis(name, partial(_sensitivity, name))


def _sensitivity(name: str, report: Composer, result: Any) -> None:
    tables, data = result.tables, result.dataset
    titles = {x: data[x].attrs.get("long_name", "Alternative") for x in result.dims}
    for setting, title in titles.items():
        if data.sizes[setting] > 1:
            caption = f"Sensitivity: {title[0].lower()}{title[1:]}" + "s" * (title == "Alternative")
            planned, note = data[setting].attrs.get("planned"), ""
            if planned is not None:
                inside = data[setting].min() <= planned <= data[setting].max()
                where = "at the vertical line" if inside else "outside this range"
                note = f"The planned value, {setting_text(planned)}, is {where}."
            draw = partial(plots.sensitivity, result, setting)
            report.figure(f"{name}_{setting}", draw, caption, note)
    table = tables["sensitivity"]
    if len(table) > _MOST_ANALYSES:
        text = f"The table of all {len(table):,} analyses is among the CSV files."
        report.add(Paragraph(text))
    elif result.dims != ("alternative",):
        places = decimals(float((table["upper"] - table["lower"]).min()))
        columns = {title: list(map(setting_text, table[x])) for x, title in titles.items()}
        columns["Overall effect (95% CrI)"] = intervals(table, places)
        columns |= {title: probabilities(table[x]) for x, title in _CHANCES.items() if x in table}
        note = "Some rows reweight another fit's posterior, and so are less exact than a refit."
        note *= bool((table["route"] == REWEIGHTED).any())
        report.add(Table("The findings under each setting", columns, note, left=len(titles)))
    texts = result.sentences()[len(table) <= _MOST_ANALYSES :]  # The first repeats the table.
    for key, words in _SETTINGS.items():
        texts = [text.replace(key, words) for text in texts]
    if len(texts) > _MOST_SENTENCES:
        more = f"There are {len(texts) - _MOST_SENTENCES} more tipping points, in the CSV file."
        texts[_MOST_SENTENCES:] = [more]
    if texts:
        report.add(Items(texts))
    if "leave_one_out" in tables:
        caption = "The overall effect without each region in turn"
        note = "Among fewer regions, one common effect is more probable even before the data."
        report.figure("leave_one_out", partial(plots.leave_one_out, result), caption, note)
