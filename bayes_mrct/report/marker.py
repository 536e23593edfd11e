"""The longitudinal part of a joint model."""

from functools import partial

import pandas as pd

from bayes_mrct import plots
from bayes_mrct.fitting import Fit
from bayes_mrct.report.composer import Composer
from bayes_mrct.report.document import Heading, Table, intervals, partitions_table, probabilities
from bayes_mrct.tables import decimals

_SHOWN_TIMES = 3


def association(report: Composer, fit: Fit) -> None:
    """How the marker bears on the hazard, and the mixed model's other parameters."""
    name, tables = fit._state.details.sections["marker"]["name"], fit.tables
    link, parameters = tables["association"], tables["marker_parameters"]
    columns = {
        "Random effect": link["random_effect"],
        "Log hazard ratio for one unit (95% CrI)": intervals(link, None, "mean"),
    }
    note = "The treatment's hazard ratio compares patients who have the same random effects."
    others = {
        "Parameter": parameters["parameter"].map(_parameter),
        "Mean (95% CrI)": intervals(parameters, None, "mean"),
    }
    report.add(
        Table(f"Association of {name} with the hazard", columns, note),
        Table(f"The mixed model for {name}", others),
    )


def _parameter(name: str) -> str:
    """A name such as ``random_sd[slope]`` in words."""
    kind, _, label = name.removeprefix("marker_").partition("[")
    words = kind.replace("_", " ").capitalize().replace(" sd", " SD")
    return f"{words}: {label[:-1]}" if label else words


def by_region(report: Composer, fit: Fit) -> None:
    """The treatment's effect on the marker."""
    section, tables = fit._state.details.sections["marker"], fit.tables
    name, difference = section["name"], pd.DataFrame(section["difference"])
    report.add(Heading(f"The marker, {name}"))
    report.figures(
        "marker",
        partial(plots.marker, fit),
        fit.regions,
        f"Observed and fitted mean {name}",
        "Points are the means of the patients who attended, with 95% confidence intervals. The "
        "fitted means, with their 95% bands, are those had no patient left; they part from the "
        "points where the patients who remain are not typical.",
        each=12,
    )
    places = decimals(float((difference["upper"] - difference["lower"]).min()))
    times = list(difference["time"].unique())
    for start in range(0, len(times), _SHOWN_TIMES):
        columns = {"Region": ["Overall", *fit.regions]}
        for time in times[start : start + _SHOWN_TIMES]:
            at_time = difference[difference["time"] == time]
            columns[f"Time {time:g}"] = intervals(at_time, places, "mean")
        caption = f"Difference in mean {name}, treatment less control (95% CrI)"
        report.add(Table(caption, columns))

    if section["margin"] is not None:
        table = tables["marker_consistency"]
        table = table[table["measure"].isin(["all_pairs", "local"])]
        columns = {"Comparison": ["Every pair", *(f"{x} against the rest" for x in fit.regions)]}
        for time in times[-2 * _SHOWN_TIMES :]:
            columns[f"Time {time:g}"] = probabilities(table["probability"][table["time"] == time])
        caption = f"Probability that those differences agree within {section['margin']:g}"
        report.add(Table(caption, columns))

    caption = f"Leading partitions for the effect on {name}"
    report.add(partitions_table(caption, report.tables["marker_partitions"]))
