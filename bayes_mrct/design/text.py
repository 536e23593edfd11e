"""A design question's answer as text for a terminal."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.design.answers import Answer
from bayes_mrct.tables import paragraph, text_table

#: The other rule for pooling is shown if it changes a fraction or a probability by more than this.
_NOTABLE = 0.01
_POOLING = {
    "study": "the region's two estimates are weighted by the sizes of the whole studies",
    "patient": "the region's two estimates are weighted by its own patients in each study",
}


def as_text(answer: Answer) -> str:
    """The answer as headed tables."""
    several = len(answer["studies"]) > 1
    studies = [{"study": i + 1, **row} for i, row in enumerate(answer["studies"])]
    hidden = [] if several else ["study"]
    planned = [row["power"] for row in studies]
    if not np.allclose(planned, answer.get("powers", planned), rtol=0, atol=5e-5):
        for row, power in zip(studies, answer["powers"], strict=True):
            row |= {"power": power, "power_if_all_regions_were_alike": row["power"]}
    parts = [_table("The whole trial (alpha is one-sided)", studies, hidden)]
    if "goal" in answer:
        parts.append(_headline(answer))
    if "pooling" in answer:
        parts.append(_pooling(answer))
    if "pairs" in answer:
        title = "Other pairs that reach the target (overall is the share of both studies together)"
        parts.append(_table(title, answer["pairs"][1::3]))
    if "cohorts" in answer:
        unit = "patients" if "total" in answer["studies"][0] else "events"
        parts.append(_table(f"The region's {unit}, by cohort", [answer["cohorts"]]))
    if "regions" in answer:
        one = answer["criterion"] != "same_direction"
        title = "The region" if one else "The regions"
        if len(answer["regions"][0]) > 3 and (one or answer["flags"].get("method") != "binomial"):
            title += ", rounded up"
        parts.append(_table(title, answer["regions"], hidden + ["region"] * one))
    if "calendar" in answer:
        parts.append(
            _table("Expected by the analysis", list(map(_rounded, answer["calendar"])), hidden)
        )
    if "probabilities" in answer:
        parts.append(_probabilities(answer))
    if "allocations" in answer:
        table = pd.DataFrame(answer["allocations"])
        whole = ["total", "power", "all_same_direction"]
        for name, rows in table.groupby("allocation", sort=False):
            total, power, together = rows[whole].iloc[0]
            title = (
                f"{str(name).capitalize()}: {total:,.0f} in all, power {power:.4f}, "
                f"Method 2 {together:.4f}"
            )
            parts.append(_table(title, rows.to_dict("records"), ["allocation", *whole]))
    return "\n\n".join(parts)


def _headline(answer: Answer) -> str:
    goal, fraction = answer["goal"], answer["fraction"]
    kind = "a joint" if goal["joint"] else "a conditional"
    kind = kind if goal["joint"] or goal["conditional"] else "an unconditional"
    if isinstance(fraction, list):
        need = f"{fraction[0]:.5f} of the first study and {fraction[1]:.5f} of the second"
    elif "cohorts" in answer:
        need = f"{fraction:.5f} of the main cohort's size"
    else:
        need = f"{fraction:.5f} of {'each' if len(answer['studies']) > 1 else 'the'} study"
    cheapest = "\nThis pair has the fewest patients." if "pairs" in answer else ""
    return f"For {kind} probability of {goal['target']:g}, the region needs {need}.{cheapest}"


def _pooling(answer: Answer) -> str:
    """Name the rule for pooling, and give the other rule's answer if it differs."""
    rule, other = answer["pooling"]["rule"], answer["pooling"].get("other", {})
    text = f"The studies are pooled by {rule}: {_POOLING[rule]}."
    own = answer["probabilities"]["conditional"]
    if "fraction" in other and abs(other["fraction"][1] - answer["fraction"][1]) > _NOTABLE:
        differs = f"the region needs {other['fraction'][1]:.5f} of the second study"
    elif abs((theirs := other.get("probabilities", {}).get("conditional", own)) - own) > _NOTABLE:
        differs = f"these fractions give a conditional probability of {theirs:.4f}"
    else:
        return paragraph(text)
    return paragraph(
        f"{text} With --pooling {other['rule']}, {differs}. Use the rule of the analysis plan."
    )


def _rounded(row: Answer) -> Answer:
    return row | {name: f"{row[name]:.1f}" for name in ("enrolled", "events", "time")}


def _probabilities(answer: Answer) -> str:
    labels = {
        "power": "overall success",
        "unconditional": "consistency",
        "joint": "both (joint)",
        "conditional": "consistency given success",
    }
    if answer["criterion"] == "benefit":
        labels |= {
            "unconditional": "passing",
            "conditional": "passing given success",
            "false_positive": "passing if the region has no effect",
            "conditional_false_positive": "the same, given success",
        }
    check = answer.get("simulation", {})
    rows = [
        {
            "probability of": labels[name],
            "calculated": value,
            **{column: check[column][name] for column in ("simulated", "error") if check},
        }
        for name, value in answer["probabilities"].items()
    ]
    title = answer["title"]
    if check:
        title += f" ({check['replicates']:,} simulated trials, with Monte Carlo error)"
    return _table(title, rows)


def _table(title: str, rows: list[Any], hidden: list[str] | None = None) -> str:
    """A title over the columns that are not hidden."""
    names = [name for name in rows[0] if name not in (hidden or [])]
    columns = {name.replace("_", " "): [_cell(row[name]) for row in rows] for name in names}
    return f"{title}\n{text_table(columns, left=isinstance(rows[0][names[0]], str))}"


def _cell(value: object) -> object:
    return f"{value:.4f}" if isinstance(value, float) else value
