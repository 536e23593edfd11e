"""The answer to an agency's question about one region, in a table and a few sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_mrct.analyses.adverse_events.result import ANY, Safety, risk_texts
from bayes_mrct.analyses.focus.result import LIMITS, OBSERVED, WHOLE, Focus
from bayes_mrct.display import Block, Figure, Items, Paragraph, Table
from bayes_mrct.estimators.mhlw import VERDICTS
from bayes_mrct.fitting import extension, wording
from bayes_mrct.fitting.borrowing import unborrowed_rate
from bayes_mrct.inference.borrowing import THRESHOLD
from bayes_mrct.tables import (
    MISSING,
    intervals,
    numbers,
    p_text,
    percentages,
    probabilities,
    probability_text,
)


def answer(focus: Focus, safety: Safety | None) -> list[Block]:
    """What the report opens with, and the terminal prints."""
    texts = [mhlw_sentence(focus), *_probabilities(focus), *_borrowing(focus)]
    if safety is not None:
        texts.append(safety_sentence(focus, safety))
    return [_effects(focus), Items(texts)]


def effect_blocks(focus: Focus) -> Iterator[Block]:
    """The effects as a figure, MHLW's criteria, and what is borrowed."""
    if cohorts := extension.explanation(focus.description):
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
    note = extension.footnote(description, "The whole trial")
    columns |= wording.probability_columns(table)
    return Table(wording.effect_title(description), columns, note)


def mhlw_sentence(focus: Focus) -> str:
    """The verdicts of MHLW's two methods."""
    agrees = focus.criteria["shows_benefit"].iloc[0]
    words = focus.description.scale.claim.words
    if agrees is None:
        return f"{focus.label} has no estimate of its own, so MHLW's Method 1 cannot be judged."
    return (
        f"{_method_1_sentence(focus)} The estimate in {focus.label} "
        f"{words.holds if agrees else words.fails}. Method 2 (every region {words.holds}) "
        f"{focus.all_regions.method_2_clause}."
    )


def _method_1_sentence(focus: Focus) -> str:
    row = focus.criteria.iloc[0]
    scale = focus.description.scale
    mhlw = focus.mhlw
    if not scale.claim.is_one_sided:
        return "The claim is of equivalence, so MHLW's Method 1 does not apply."
    if row["method_1"] is None:
        return "The overall estimate shows no benefit to keep, so MHLW's Method 1 does not apply."
    kept = f"{mhlw.share_texts(1)[0]} of"
    if row["retained"] <= 0:
        kept = "none of"
    elif mhlw.is_gain_near_zero:
        kept = f"{'more' if row['method_1'] else 'no more'} than {mhlw.fraction:.0%} of"
    on_scale = " (log scale)" if scale.is_ratio else ""
    text = (
        f"As observed, {focus.label} keeps {kept} the overall effect{on_scale}"
        f"{scale.claim.words.origin}, so MHLW's Method 1 (more than {mhlw.fraction:.0%}) is "
        f"{VERDICTS[bool(row['method_1'])]}"
    )
    if scale.is_ratio and row["method_1_risk_reduction"] != row["method_1"]:
        text += f"; on the risk reduction it is {VERDICTS[not row['method_1']]}"
    if focus.layers[-1].consistency._no_retention:
        text += f", although the trial does not establish {scale.claim.words.noun} overall"
    return f"{text}."


def _probabilities(focus: Focus) -> Iterator[str]:
    row = focus.criteria.iloc[0]
    consistency = focus.layers[0].consistency
    clauses = []
    if not consistency._no_retention:
        origin = focus.description.scale.claim.words.inserted_origin
        clauses.append(
            f"keeps {consistency.fraction:.0%} of the overall effect{origin} with probability "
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
        scale = focus.description.scale
        words = scale.claim.words
        text += (
            f" If it truly {words.at_boundary}, the chance of wrongly showing {words.noun} there "
            f"would be {'about ' if row['approximate'] else ''}{row['false_positive']:.1%}; "
            f"without borrowing it is {unborrowed_rate(scale)}."
        )
    if (p := row["versus_rest_p"]) < 0.05:
        text += f" Its own estimate differs from that of the others together ({p_text(p)})."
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

    mhlw = focus.mhlw
    for form in mhlw.forms:
        rows[f"Observed share of the overall {form.noun}"] = mhlw.share_texts(1, form.reduction)
        rows[f"MHLW Method 1, on the {form.noun}"] = verdicts(f"method_1{form.suffix}")
    rows["MHLW Method 2, for all regions"] = verdicts("method_2")
    if not consistency._no_retention:
        rows[f"P(keeps {fraction} of the overall effect)"] = probabilities(table["retention"])
    if consistency.margin is not None:
        rows[f"P(within {consistency.margin:g} of the rest)"] = probabilities(table["local"])
    rows = {name: texts for name, texts in rows.items() if set(texts) != {MISSING}}
    note = (
        "MHLW's criteria use the fixed-effects estimates, and ignore their uncertainty. The "
        "probabilities come from the model average."
    )
    note = " ".join(filter(None, [note, mhlw.share_note, consistency._no_retention]))
    return _by_layer("Retention and consistency", rows, table.index, note)


def borrowing_table(focus: Focus) -> Table:
    """What each layer takes from the others, and at what risk."""
    table = focus.borrowing
    state = focus.fit._state
    scale = state.description.scale
    patients = focus.effects["n"][: len(table)].to_numpy()
    rows = {
        "Patients borrowed": numbers(table["borrowed"] * patients, 0),
        "Precision borrowed, as a multiple of its own": numbers(table["borrowed"], 2),
        "False positive rate with borrowing": percentages(table["false_positive"], 1),
        f"Observed {scale.label} of the rest (95% CI)": intervals(
            focus.rests.loc[table.index], wording.places(state)
        ),
        "p for its own estimate versus the rest": probabilities(table["versus_rest_p"]),
    }
    note = (
        f"The false positive rate is the chance that the probability of {scale.claim.words.noun} "
        f"would pass {THRESHOLD} if the treatment {scale.claim.words.at_boundary} there, and the "
        f"others' data were as seen. Without borrowing it is {unborrowed_rate(scale)}. Conflict "
        "can make the amount borrowed negative."
    )
    if table["approximate"].any():
        note += " These figures are approximate here, as they are wherever events are few."
    return _by_layer("What is borrowed, and at what risk", rows, table.index, note)


def _by_layer(title: str, rows: dict[str, list[str]], names: pd.Index, note: str) -> Table:
    columns = {name: [texts[at] for texts in rows.values()] for at, name in enumerate(names)}
    return Table(title, {"Measure": list(rows), **columns}, note)
