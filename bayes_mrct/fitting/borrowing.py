"""What each region borrows from the others, and what that costs, in tables and in words."""

import numpy as np
import pandas as pd

from bayes_mrct.display import Block, Figure, Paragraph, Table
from bayes_mrct.errors import Unsupported
from bayes_mrct.fitting.conflict import Conflict
from bayes_mrct.fitting.state import State
from bayes_mrct.inference.borrowing import THRESHOLD, Predictions
from bayes_mrct.posterior import EffectScale
from bayes_mrct.tables import MISSING, probabilities

#: The normal estimates stand for the model if they give each posterior mean to within this many
#: SDs, and each SD to within this fraction.
_SAME = 0.15
_UNKNOWN = (
    "This fit does not hold what borrowing needs: it was saved without its data by an earlier "
    "release, or its builder's prior cannot be drawn from. Fit the trial again."
)


def predictions(state: State) -> Predictions:
    """What the other regions predict for each one."""
    if state.predictions is None:
        raise Unsupported(_UNKNOWN)
    return state.predictions


def table(state: State, margin: float | None = None) -> pd.DataFrame:
    """A row for each region, on the model's scale."""
    found, own, description = predictions(state), state.own_estimates, state.description
    assert own is not None
    prior, normal = found.prior(), found.posterior()
    mean, sd = state.marginals.mean()[1:], state.marginals.sd()[1:]
    informed = np.where(np.isfinite(own.se), 1.0, np.nan)
    differs = np.abs(normal.mean()[:, 0] - mean) > _SAME * sd
    differs |= np.abs(normal.sd()[:, 0] / sd - 1) > _SAME
    borrowed = informed * ((found.se / sd) ** 2 - 1)
    local = np.nan if margin is None else found.within(description.scale.width(margin))
    columns = {
        "prior_mean": prior.mean()[:, 0],
        "prior_sd": prior.sd()[:, 0],
        "conflict_p": informed * found.conflict(),
        "versus_rest_p": Conflict.of(state).p,
        "false_positive": state.false_positive,
        "local_without_data": local,
        "borrowed": borrowed,
        "patients_borrowed": borrowed * (np.array(description.sizes or np.nan)),
        "approximate": own.approximate | found.thin | differs,
    }
    return pd.DataFrame(columns, index=pd.Index(description.regions, name="region"), copy=True)


def unborrowed_rate(scale: EffectScale, style: str = ".1%") -> str:
    """The false positive rate of a region that borrows nothing."""
    rate = format(1 - THRESHOLD, style)
    return rate if scale.claim.is_one_sided else f"at most {rate}"


def columns(state: State) -> tuple[dict[str, list[str]], str]:
    """Each region's amount borrowed, false positive rate and conflict as text, and their note."""
    found, counted = table(state), state.description.sizes is not None
    amounts = found["patients_borrowed" if counted else "borrowed"]
    marks = ["*" * bool(x) for x in found["approximate"]]
    texts = [MISSING if np.isnan(x) else f"{x:z,.0f}" if counted else f"{x:z.0%}" for x in amounts]
    rates = [
        mark + x for mark, x in zip(marks, probabilities(found["false_positive"]), strict=True)
    ]
    scale = state.description.scale
    words = scale.claim.words
    amount = "patients borrowed are the further patients"
    amount = amount if counted else "information borrowed is the further information"
    note = (
        f"The {amount} that a region would need to be as precise on its own; it is negative "
        "where borrowing widens the interval, as under conflict. "
        f"The false positive rate is how often its probability of {words.noun} would pass "
        f"{THRESHOLD} if the treatment {words.at_boundary} there, and the other regions' data were "
        f"as seen. Without borrowing it is {unborrowed_rate(scale, '.3f')}. The p-value compares "
        "its own estimate with the pooled estimate of the others."
    )
    if any(marks):
        note += " A star marks a region whose figures are approximate, as when it has few events."
    heading = "Patients borrowed" if counted else "Information borrowed"
    stands_in = np.isnan(state.observed.estimate[1:]) & found["versus_rest_p"].notna()
    pairs = zip(stands_in, probabilities(found["versus_rest_p"]), strict=True)
    conflict = ["*" * is_marked + text for is_marked, text in pairs]
    return {heading: texts, "False positive rate": rates, "p versus the rest": conflict}, note


def _most_borrowed(state: State, unit: str) -> str:
    """The region that borrows most for its size, in a sentence."""
    found = table(state)
    if not found["borrowed"].max() > 0:
        return f"No {unit} with an estimate of its own gains precision from the others."
    code = int(np.nanargmax(found["borrowed"]))
    row = found.iloc[code]
    worth = f"{row['borrowed']:.0%} of its own information"
    if (sizes := state.description.sizes) is not None:
        worth = f"about {row['patients_borrowed']:,.0f} patients, beside its own {sizes[code]:,}"
    return f"For its size, {unit} {row.name} borrows most from the others: {worth}."


def finding(state: State, unit: str = "region") -> str:
    """The most that is borrowed, and then the highest false positive rate, in plain sentences."""
    found = table(state)
    scale = state.description.scale
    words = scale.claim.words
    name = str(found["false_positive"].idxmax())
    rate, about = found["false_positive"].max(), "about " * bool(found.loc[name, "approximate"])
    often = f"{about}{rate:.{int(rate < 0.1)}%} of trials"
    often = "nearly every trial" if rate > 0.995 else "hardly any trial" if rate < 0.0005 else often
    return (
        f"{_most_borrowed(state, unit)} "
        f"The false positive rate is highest for {unit} {name}: if the treatment "
        f"{words.at_boundary} there, and the other data were as seen, its probability of "
        f"{words.noun} would still pass {THRESHOLD} in {often}. Without borrowing that happens in "
        f"{unborrowed_rate(scale)}."
    )


def blocks(state: State, margin: float | None, unit: str = "region") -> list[Block]:
    """The report's account of borrowing: the plot, and what the plot does not show."""
    found, (cells, note) = table(state, margin), columns(state)
    cells = {unit.capitalize(): list(found.index), **cells}
    if margin is not None:
        cells["Local consistency without its data"] = probabilities(found["local_without_data"])
        note += (
            f" The last column is the local consistency, at the margin of {margin:g}, before the "
            f"{unit}'s own data count. Where it is already high, a high local consistency comes "
            "from the prior and the others."
        )
    figure = Figure(
        "borrowing",
        f"The pooled estimate of the others, each {unit}'s own estimate, and the model average",
        "Each has its 95% interval.",
        f"borrowing_{unit}" * (unit != "region"),
        {"heading": unit.capitalize()},
        per_page=13,
    )
    return [Paragraph(finding(state, unit)), figure, Table(f"Borrowing by {unit}", cells, note)]
