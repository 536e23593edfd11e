"""How a joint fit shows its marker. It reads only what a saved fit holds."""

from typing import Any

import pandas as pd

from bayes_mrct.display import Block, Figure, Heading, Table
from bayes_mrct.model.results import Presentation, leading_partitions, present_curves
from bayes_mrct.tables import intervals, narrowest_places, probabilities, probability_text

_MOST_TIMES = 6
_TRAJECTORIES = (
    "Points are the means of the patients who attended, with 95% confidence intervals. Lines and "
    "95% bands are the fitted means if no patient had left the trial. They differ from the points "
    "where the patients who remain are not typical."
)


def present_joint(tables: dict[str, pd.DataFrame], marker: dict[str, Any]) -> Presentation:
    """Describe a joint fit's tables; ``marker`` is that section of ``results.json``."""
    name = marker["name"]
    difference = pd.DataFrame(marker["difference"])
    partitions = tables["marker_partitions"]
    last = difference[difference["region"] == "Overall"].nlargest(1, "time")
    common = partitions["probability"][partitions["n_blocks"] == 1].sum()
    finding = (
        f"At time {last['time'].iloc[0]:g}, the overall difference in mean {name} is "
        f"{intervals(last, None, 'mean')[0]}. The probability that all regions share one effect "
        f"on {name} is {probability_text(common)}."
    )
    title = f"Observed and fitted mean {name}"
    regions: list[Block] = [
        Heading(f"The marker, {name}", detail=True),
        Figure(
            "marker", title, _TRAJECTORIES, per_page=12, table="marker_trajectories", label=name
        ),
        *_differences(name, difference).divided(3),
    ]
    if marker["margin"] is not None:
        regions.append(_consistency(tables["marker_consistency"], marker["margin"]))
    regions.append(leading_partitions(f"Leading partitions for the effect on {name}", partitions))
    return Presentation(
        overall=_parameters(name, tables["association"], tables["marker_parameters"]),
        regions=regions,
        checks=present_curves(tables).checks,
        findings=[finding],
        provenance={
            "Visits": f"{marker['source']}: {marker['visits_used']:,} visits used.",
            "Visits' SHA-256": marker["data_sha256"],
        },
    )


def _parameters(name: str, association: pd.DataFrame, others: pd.DataFrame) -> list[Block]:
    link = {
        "Random effect": association["random_effect"],
        "Log hazard ratio for one unit (95% CrI)": intervals(association, None, "mean"),
    }
    note = "The treatment's hazard ratio compares patients who have the same random effects."
    mixed = {
        "Parameter": others["parameter"].map(_in_words),
        "Mean (95% CrI)": intervals(others, None, "mean"),
    }
    return [
        Table(f"Association of {name} with the hazard", link, note),
        Table(f"The mixed model for {name}", mixed, detail=True),
    ]


def _in_words(parameter: str) -> str:
    """A name such as ``random_sd[slope]`` in words."""
    kind, _, label = parameter.removeprefix("marker_").partition("[")
    words = kind.replace("_", " ").capitalize().replace(" sd", " SD")
    return f"{words}: {label[:-1]}" if label else words


def _differences(name: str, table: pd.DataFrame) -> Table:
    regions = list(table["region"].unique())
    columns = {"Region": regions}
    for time, part in table.groupby("time"):
        # With an extension cohort, the overall rows may end at another time than the regions'.
        every_region = part.set_index("region").reindex(regions)
        columns[f"Time {time:g}"] = intervals(every_region, narrowest_places(table), "mean")
    return Table(f"Difference in mean {name}, treatment minus control (95% CrI)", columns)


def _consistency(table: pd.DataFrame, margin: float) -> Table:
    table = table[table["measure"].isin(["all_pairs", "local"])]
    regions = table["region"].dropna().unique()
    columns = {"Comparison": ["Every pair", *(f"{x} against the rest" for x in regions)]}
    for time, part in list(table.groupby("time", sort=False))[-_MOST_TIMES:]:
        columns[f"Time {time:g}"] = probabilities(part["probability"])
    return Table(
        f"Probability that those differences agree within {margin:g}", columns, detail=True
    )
