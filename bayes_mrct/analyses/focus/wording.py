"""The answer to an agency's question about one region, in a table and a few sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_mrct.analyses.adverse_events.result import ANY, Safety, risk_texts
from bayes_mrct.analyses.focus.result import LIMITS, OBSERVED, WHOLE, Focus
from bayes_mrct.display import Block, Figure, Items, Paragraph, Table
from bayes_mrct.fitting import extension, wording
from bayes_mrct.tables import (
    MISSING,
    intervals,
    numbers,
    percentages,
    probabilities,
    probability_text,
)

VERDICTS = {True: "met", False: "not met", None: "cannot be judged"}


def answer(focus: Focus, safety: Safety | None) -> list[Block]:
    """What the report opens with, and the terminal prints."""
    texts = [mhlw_sentence(focus), *_probabilities(focus), *_borrowing(focus)]
    if safety is not None:
        texts.append(safety_sentence(focus, safety))
    return [_effects(focus), Items(texts)]


def effect_blocks(focus: Focus) -> Iterator[Block]:
    """The effects as a figure, MHLW's criteria, and what is borrowed."""
    if cohorts := extension.account(focus.description):
        yield Paragraph(cohorts)
    note = "The observed effect of the rest, and of the whole trial, assumes one common effect."
    if len(focus.layers) > 1:
        note += (
            f" The averages of {focus.label} and the rest come from the fit of single countries."
        )
    title = f"{focus.description.scale.label.capitalize()} in {focus.label} and elsewhere"
    yield Figure("focus_forest", title, note, options={"table": focus.effects})
    yield criteria_table(focus)
    if len(focus.borrowing):
        yield borrowing_table(focus)


def effect_texts(focus: Focus) -> tuple[list[str], list[str]]:
    """The observed and the model-averaged effects of each row."""
    places = wording.places(focus.fit._state)
    table = focus.effects
    return intervals(table[OBSERVED].set_axis(LIMITS, axis=1), places), intervals(table, places)


def _effects(focus: Focus) -> Table:
    table = focus.effects
    description = focus.description
    columns = {"Region": list(table.index)}
    if len(focus.layers) > 1:
        columns["Region"][1] += " (pooled region)"
    if description.sizes is not None:
        columns["Patients"] = numbers(table["n"], 0)
    observed, averaged = effect_texts(focus)
    columns |= {"Observed (95% CI)": observed, f"{wording.AVERAGED} (95% CrI)": averaged}
    note = ""
    if description.extension:
        note = "The whole trial is the main cohort alone; a region includes its extension cohort."
    columns |= wording.probability_columns(table)
    return Table(wording.effect_title(description), columns, note)


def mhlw_sentence(focus: Focus) -> str:
    """The verdicts of MHLW's two methods."""
    row = focus.criteria.iloc[0]
    layer = focus.layers[0]
    scale = focus.description.scale
    name = focus.label
    good = "is on the good side of the margin" if scale.null else "favours treatment"
    if row["shows_benefit"] is None:
        return f"{name} has no estimate of its own, so MHLW's Method 1 cannot be judged."
    if row["method_1"] is None:
        first = "The overall estimate shows no benefit to keep, so MHLW's Method 1 does not apply."
    else:
        kept = f"{row['retained']:z.1%} of" if row["retained"] > 0 else "none of"
        on_scale = " (log scale)" if scale.is_ratio else ""
        first = (
            f"As observed, {name} keeps {kept} the overall effect{on_scale}"
            f", so MHLW's Method 1 (more than {layer.consistency.fraction:.0%}) is "
            f"{VERDICTS[bool(row['method_1'])]}"
        )
        if scale.is_ratio and row["method_1_risk_reduction"] != row["method_1"]:
            first += f"; on the risk reduction it is {VERDICTS[not row['method_1']]}"
        if focus.layers[-1].consistency._no_retention:
            first += ", although the trial does not establish an overall benefit"
        first += "."
    bad = "is beyond the margin" if scale.null else "does not favour treatment"
    direction = good if row["shows_benefit"] else bad
    every = "cannot be judged" if row["method_2"] is None else f"is {VERDICTS[row['method_2']]}"
    return f"{first} The estimate in {name} {direction}. Method 2 (every region {good}) {every}."


def _probabilities(focus: Focus) -> Iterator[str]:
    row = focus.criteria.iloc[0]
    consistency = focus.layers[0].consistency
    clauses = []
    if not consistency._no_retention:
        clauses.append(
            f"keeps {consistency.fraction:.0%} of the overall effect with probability "
            f"{probability_text(row['retention'])}"
        )
    if consistency.margin is not None:
        clauses.append(
            f"lies within the margin of {consistency.margin:g} of the rest with probability "
            f"{probability_text(row['local'])}"
        )
    if clauses:
        yield f"In the model average, {focus.label} {', and '.join(clauses)}."


def _borrowing(focus: Focus) -> Iterator[str]:
    if focus.name not in focus.borrowing.index:
        return
    row = focus.borrowing.iloc[0]
    patients = focus.effects["n"].iloc[0]
    if not np.isfinite(row["borrowed"]):
        text = f"The model-averaged effect of {focus.label} rests almost wholly on the others."
    elif row["borrowed"] <= 0:
        text = f"{focus.label} gains no precision from the others."
    else:
        worth = f"{row['borrowed']:.1f} times its own data"
        worth = worth if np.isnan(patients) else f"about {row['borrowed'] * patients:,.0f} patients"
        text = f"What {focus.label} borrows from the others is worth {worth}."
    if not np.isnan(row["false_positive"]):
        null = focus.description.scale.null
        truth, claim = (
            ("lay at the margin", "non-inferiority") if null else ("had no effect", "benefit")
        )
        text += (
            f" If it truly {truth}, the chance of wrongly showing {claim} there would be "
            f"{'about ' if row['approximate'] else ''}{row['false_positive']:.1%}; "
            "without borrowing it is 2.5%."
        )
    if row["conflict_p"] < 0.05:
        text += f" Its data conflict with theirs (p {probability_text(row['conflict_p'])})."
    yield text


def safety_rows(focus: Focus, safety: Safety) -> pd.DataFrame:
    """The summary of the adverse events in each layer, the rest and the whole trial."""
    cells = safety._cells
    keys = ("country", "region")[-len(focus.layers) :]
    groups = {x.name: cells[key] == x.name for x, key in zip(focus.layers, keys, strict=True)}
    return safety._rows(groups | {focus.rest: ~groups[focus.name], WHOLE: ~cells["extension"]})


def safety_sentence(focus: Focus, safety: Safety) -> str:
    """The patients with any adverse event."""
    rows = safety_rows(focus, safety).query("group == @ANY", local_dict={"ANY": ANY})
    treated = risk_texts(rows, "treated")
    control = risk_texts(rows, "control")
    return (
        f"In {focus.label}, {treated[0]} of the patients on treatment and {control[0]} on control "
        f"had an adverse event; in the whole trial, {treated[-1]} and {control[-1]}."
    )


def criteria_table(focus: Focus) -> Table:
    """A row for each criterion, and a column for each layer."""
    table = focus.criteria
    consistency = focus.layers[-1].consistency
    fraction = f"{consistency.fraction:.0%}"
    rows = {}

    def verdicts(key: str) -> list[str]:
        return [MISSING if met is None else VERDICTS[met] for met in table[key]]

    for suffix, what in (("", "effect"), ("_risk_reduction", "risk reduction")):
        if f"retained{suffix}" in table:
            rows[f"Observed share of the overall {what}"] = percentages(
                table[f"retained{suffix}"], 1
            )
            rows[f"MHLW Method 1, on the {what}"] = verdicts(f"method_1{suffix}")
    rows["MHLW Method 2, for all regions"] = verdicts("method_2")
    if not consistency._no_retention:
        rows[f"P(keeps {fraction} of the overall effect)"] = probabilities(table["retention"])
    if consistency.margin is not None:
        rows[f"P(within {consistency.margin:g} of the rest)"] = probabilities(table["local"])
    rows = {name: texts for name, texts in rows.items() if set(texts) != {MISSING}}
    note = (
        "MHLW's criteria use the fixed-effects estimates, and ignore their uncertainty. The "
        f"probabilities come from the model average. {consistency._no_retention}"
    )
    return _by_layer("Retention and consistency", rows, table.index, note.strip())


def borrowing_table(focus: Focus) -> Table:
    """What each layer takes from the others, and at what risk."""
    table = focus.borrowing
    state = focus.fit._state
    scale = state.description.scale
    patients = focus.effects["n"][: len(table)].to_numpy()
    means, sds = (numbers(table[x], wording.places(state)) for x in ("prior_mean", "prior_sd"))
    predicted = f"log {scale.label}" if scale.is_ratio else scale.label
    rows = {
        f"The {predicted} that the others predict: mean (SD)": list(
            map("{} ({})".format, means, sds)
        ),
        "p for conflict with that prediction": probabilities(table["conflict_p"]),
        "Precision borrowed, as a multiple of its own": numbers(table["borrowed"], 2),
        "Patients borrowed": numbers(table["borrowed"] * patients, 0),
        "False positive rate with borrowing": percentages(table["false_positive"], 1),
    }
    note = (
        "The false positive rate is the chance that the probability of benefit (or "
        "non-inferiority) passes 0.975 if there is truly none, and the others' data are as seen. "
        "Without borrowing it is 2.5%. Conflict can make the amount borrowed negative."
    )
    if table["approximate"].any():
        note += " These figures are approximate here, as they are wherever events are few."
    return _by_layer("What is borrowed, and at what risk", rows, table.index, note)


def _by_layer(title: str, rows: dict[str, list[str]], names: pd.Index, note: str) -> Table:
    columns = {name: [texts[at] for texts in rows.values()] for at, name in enumerate(names)}
    return Table(title, {"Measure": list(rows), **columns}, note)
