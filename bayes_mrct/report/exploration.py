"""The structured exploration of differences between regions."""

from functools import partial
from typing import Any

import pandas as pd

from bayes_mrct import plots
from bayes_mrct.plots.canvas import arm_names
from bayes_mrct.report.composer import Composer
from bayes_mrct.report.contents import ANALYSES
from bayes_mrct.report.document import (
    Heading,
    Paragraph,
    Table,
    intervals,
    numbers,
    probabilities,
)
from bayes_mrct.tables import decimals

_PATIENTS = {
    "n": "Patients",
    "share": "Weight",
    "mean": "Mean",
    "sd": "SD",
    "events": "Events",
    "risk": "Risk",
    "follow_up": "Total follow-up",
    "median_follow_up": "Median time observed",
    "rate": "Events per unit of time",
}
_STEPS = {
    "overall": "the overall test",
    "first": "step 1",
    "interaction": "the interaction test",
    "second": "step 2",
}
_MOST_ROWS, _MOST_SHIFT_FIGURES = 200, 4


def differences(report: Composer) -> None:
    """The descriptive tables, covariate shift and robust effects, if there are any."""
    contents = report.contents
    parts = {"describe": _descriptive, "covariate_shift": _shift, "robust": _robust}
    wanted = [x for x in parts if x in contents.analyses or ANALYSES[x] in contents.left_out]
    if wanted:
        report.section("exploration", "Exploring differences")
        report.add(
            Paragraph(
                "Where a region looks different, the next questions are whether its patients, "
                "follow-up or data differ. These analyses suggest explanations; among so many "
                "comparisons, some differences will be chance."
            )
        )
    for name in wanted:
        report.add(Heading(ANALYSES[name]))
        report.analysis(name, parts[name])


def _descriptive(report: Composer, result: Any) -> None:
    tables, regions = result.tables, report.contents.fit.regions
    patients = tables["patients"].dropna(axis=1, how="all")
    columns = {"Region": list(patients["region"])}
    if "arm" in patients:
        columns["Arm"] = arm_names(tuple(patients["arm"][:2])) * (len(patients) // 2)
    left = len(columns)
    columns |= {
        title: numbers(patients[key]) for key, title in _PATIENTS.items() if key in patients
    }
    report.add(Table("Patients and outcomes", columns, left=left))
    if "balance" in tables:
        report.add(_balance(tables["balance"]))
    if "periods" in tables:
        report.figures(
            "periods",
            partial(plots.periods, result),
            regions,
            "Raw hazard ratios by period of follow-up",
            "If the effect changes with time, regions with unlike follow-up can seem to differ. "
            "Later periods compare only the patients who were still at risk.",
        )
    modifiers = tables["subpopulations"]["modifier"].unique() if "subpopulations" in tables else ()
    for number, modifier in enumerate(modifiers, 1):
        report.figures(
            f"subpopulations{number}",
            partial(plots.subpopulations, result, modifier),
            regions,
            f"Raw effects by region within the levels of {modifier}",
            "If regions agree within each level, their mix of levels may explain a difference.",
        )


def _balance(table: pd.DataFrame) -> Table:
    note = (
        "Numbers show a mean (SD), and levels a percentage. A standardised mean difference (SMD) "
        "beyond about 0.1 in size is commonly called an imbalance; in a small region, chance gives "
        "larger ones."
    )
    if len(table) > _MOST_ROWS:
        note += f" These are the {_MOST_ROWS} largest of {len(table):,}; the CSV file has all."
        table = table.loc[table["smd"].abs().nlargest(_MOST_ROWS).index.sort_values()]

    def summary(mean: float, sd: float, level: str, places: int) -> str:
        if pd.isna(mean):
            return "–"
        return f"{mean:.1%}" if level else f"{mean:z.{places}f} ({numbers([sd], places)[0]})"

    places = table.groupby("variable")["rest_sd"].transform("median").map(_places)
    names = table["variable"].where(table["level"] == "", table["variable"] + ": " + table["level"])
    columns = {"Characteristic": list(names), "Region": list(table["region"])}
    if table["missing"].any():
        columns["Missing"] = numbers(table["missing"])
    for title, prefix in (("In the region", ""), ("In the rest", "rest_")):
        figures = table[f"{prefix}mean"], table[f"{prefix}sd"], table["level"], places
        columns[title] = list(map(summary, *figures))
    columns["SMD against the rest"] = numbers(table["smd"], 2)
    columns["SMD between its arms"] = numbers(table["arm_smd"], 2)
    return Table("Baseline characteristics of each region against the rest", columns, note, left=2)


def _places(sd: float) -> int:
    return 1 if 5 <= sd < 100 else decimals(sd)


def _shift(report: Composer, result: Any) -> None:
    tables = result.tables
    table, places = tables["regions"], decimals(4 * tables["overall"]["se"].iloc[0])
    report.add(
        Paragraph(
            f"Here an effect is the {result.measure}. By the two-step criterion of Qing, Ren, Xu "
            f"and Yu, in a trial that is significant overall, a region passes if it keeps "
            f"{result.first:.0%} of the other regions' benefit (step 1) or if the modifiers act "
            f"alike in both and it keeps {result.second:.0%} once its patients are weighted to the "
            "others' mix of one modifier (step 2). The criterion uses point estimates and the most "
            "favourable modifier, so passing it does not establish consistency."
        ),
        Paragraph(result.sentence()),
    )
    one_step = {
        "Region": table["region"],
        "Patients": numbers(table["n"]),
        "Effect": numbers(table["effect"], places),
        "Effect in the rest": numbers(table["rest_effect"], places),
        "Ratio to overall": numbers(table["overall_ratio"], 2),
        "Met against overall": numbers(table["one_step_overall"]),
        "Ratio to the rest": numbers(table["ratio"], 2),
        "Met against the rest": numbers(table["one_step_rest"]),
    }
    two_steps = {
        "Region": table["region"],
        "Best modifier": numbers(table["modifier"]),
        "Interaction p": probabilities(table["interaction_p"]),
        "Adjusted ratio": numbers(table["adjusted_ratio"], 2),
        "Met": numbers(table["consistent"]),
        "Decided by": [_STEPS.get(step, step) for step in table["step"]],
    }
    report.add(
        Table(f"One-step criteria: keeping {result.second:.0%} of the benefit", one_step),
        Table("The two-step criterion", two_steps, left=2),
    )
    # The region that the finding is about, and then others that the first step did not settle.
    doubtful = table["region"][table["step"].isin(["interaction", "second"])]
    for place, region in enumerate(
        list(dict.fromkeys([result.region, *doubtful]))[:_MOST_SHIFT_FIGURES]
    ):
        report.figure(
            f"covariate_shift_{place + 1}" if place else "covariate_shift",
            partial(plots.covariate_shift, result, region),
            f"{region} before and after adjusting for each modifier",
            "Modifiers are ranked from the most favourable."
            + " Adjusted intervals are by bootstrap." * bool(result.bootstrap),
        )
    levels = tables["levels"][tables["levels"]["region"] == result.region]
    columns = {
        "Modifier": list(levels["modifier"]),
        "Level": list(levels["level"]),
        "Patients": numbers(levels["n"]),
        "Share in the region": [f"{share:.1%}" for share in levels["share"]],
        "Share in the rest": [f"{share:.1%}" for share in levels["rest_share"]],
        "Weight": numbers(levels["weight"], 2),
        "Effect in the whole trial": numbers(levels["trial_effect"], places),
    }
    report.add(Table(f"The mix of patients in {result.region}", columns, left=2))


def _robust(report: Composer, result: Any) -> None:
    report.add(
        Paragraph(
            "After Yuan, Wang and Tan, these estimates fit the errors' density instead of taking "
            "it to be normal, so that a few odd values cannot drive a region's effect."
        ),
        Paragraph(result.sentence()),
    )
    regions, caption = report.contents.fit.regions, "Robust and least-squares effects by region"
    report.figures("robust_effects", partial(plots.robust_effects, result), regions, caption)
    columns = {"Region": ["Overall", *regions]}
    titles = {"least_squares": "Least squares", "robust": "Robust", "shrinkage": "Robust, shrunk"}
    for method, title in titles.items():
        columns[title] = intervals(result.summary(method), result._places)
    note = "Shrunk intervals ignore their bias, and are too narrow for a region that differs."
    report.add(Table(f"{caption} (95% CI)", columns, note))
    note = (
        f"The errors' SD is {result.robust_sd:.3g} by their median size, and "
        f"{result.residual_sd:.3g} by least squares."
    )
    report.figure(
        "error_density", partial(plots.error_density, result), "The errors' density", note
    )
