"""A design question's whole answer, as plain data for JSON and as text for a terminal."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import pandas as pd

from bayes_mrct._version import __version__
from bayes_mrct.design.allocation import allocations
from bayes_mrct.design.criteria import criterion_at, make_criterion
from bayes_mrct.design.simulation import simulate
from bayes_mrct.design.sizing import extension_size, fraction_pairs, regional_fraction
from bayes_mrct.design.study import Study, overall_power, sample_size
from bayes_mrct.errors import MrctWarning
from bayes_mrct.tables import text_table

FORMAT_VERSION = 1

Answer = dict[str, Any]


@contextmanager
def answering(flags: dict[str, Any]) -> Iterator[Answer]:
    """Yield an answer to add to, which collects the warnings issued meanwhile."""
    answer: Answer = {"format_version": FORMAT_VERSION, "version": __version__, "flags": flags}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MrctWarning)
        yield answer
    answer["warnings"] = list(dict.fromkeys(str(warning.message) for warning in caught))


def described(studies: list[Study]) -> list[Answer]:
    """Each study's level, power and size."""
    return [{"alpha": s.alpha, "power": overall_power(s), **_size(s, 1.0)} for s in studies]


def _size(study: Study, fraction: float) -> dict[str, int]:
    sizes = asdict(sample_size(study, fraction)) if study._is_sized else {}
    return {name: count for name, count in sizes.items() if count is not None}


def evaluated(
    studies: list[Study], shares: dict[str, Any], options: dict[str, Any], check: dict[str, int]
) -> Answer:
    """Sizes and probabilities for ``{"fraction": ...}`` or ``{"fractions": ...}``.

    ``check`` holds the settings of a simulation, if there is to be one.
    """
    criterion, parts = criterion_at(studies, **shares, **options)
    criterion.warn(parts)
    regions = []
    for index, study in enumerate(studies):
        for region in range(1 if criterion.first_only else len(parts)):
            fraction = float(parts[region, index])
            size = _size(study, fraction)
            if criterion.method == "binomial":
                treated, control = map(int, criterion.whole_patients(parts)[index, region])
                size = {"treated": treated, "control": control, "total": treated + control}
            regions.append({"study": index + 1, "region": region + 1, "fraction": fraction, **size})
    answer = {
        "criterion": "same_direction" if "fractions" in shares else "retention",
        "regions": regions,
        "probabilities": criterion.probabilities(parts).by_name(),
    }
    if check:
        table = simulate(studies, **shares, **check, **options)  # type: ignore[arg-type]
        answer["simulation"] = {**check, **table[["simulated", "error"]].to_dict()}
    return answer


def solved(
    studies: list[Study],
    goal: dict[str, Any],
    options: dict[str, Any],
    check: dict[str, int],
    *,
    first: float | None,
    pairs: bool,
) -> Answer:
    """The smallest fraction, or the pair with the fewest patients, and the resulting design."""
    answer: Answer = {"goal": goal}
    fraction: Any
    if pairs:
        found = fraction_pairs(studies, **goal, **options)
        answer["pairs"], fraction = found.curve.to_dict("records"), list(found.fewest)
    else:
        fraction = regional_fraction(studies, first=first, **goal, **options)
        fraction = fraction if first is None else [first, fraction]
    answer["fraction"] = fraction
    options = dict(options)
    if options.pop("criterion", "retention") == "retention":
        return answer | evaluated(studies, {"fraction": fraction}, options, check)
    parts = make_criterion("same_direction", studies, **options).all_fractions(fraction)
    del options["others"]
    return answer | evaluated(studies, {"fractions": parts.T.tolist()}, options, check)


def extended(
    study: Any, goal: dict[str, Any], options: dict[str, Any], check: dict[str, int]
) -> Answer:
    """The extension cohort, and the design that results."""
    found = extension_size(study, **goal, **options)
    options = dict(options)
    if "enrolled" in options:
        options["main_share"] = min(options.pop("enrolled") / study._count / found.fraction, 1)
    cohorts = {"main": found.main, "extension": found.extension, "total": found.total}
    answer = evaluated([study], {"fraction": found.fraction}, options, check)
    del answer["regions"]
    return {"goal": goal, "fraction": found.fraction, "cohorts": cohorts, **answer}


def allocated(study: Any, shares: dict[str, float], options: dict[str, Any]) -> Answer:
    """The allocations of ICH E17."""
    return {"allocations": allocations(study, shares, **options).to_dict("records")}


def as_text(answer: Answer) -> str:
    """The answer as headed tables."""
    several = len(answer["studies"]) > 1
    studies = [{"study": i + 1, **row} for i, row in enumerate(answer["studies"])]
    hidden = [] if several else ["study"]
    parts = [_table("The whole trial (alpha is one-sided)", studies, hidden)]
    if "goal" in answer:
        parts.append(_headline(answer))
    if "pairs" in answer:
        title = "Other pairs that reach the target (overall is the share of both studies together)"
        parts.append(_table(title, answer["pairs"][1::3]))
    if "cohorts" in answer:
        unit = "patients" if "total" in answer["studies"][0] else "events"
        parts.append(_table(f"The region's {unit}, by cohort", [answer["cohorts"]]))
    if "regions" in answer:
        one = answer["criterion"] == "retention"
        title = "The region" if one else "The regions"
        if len(answer["regions"][0]) > 3 and (one or answer["flags"].get("method") != "binomial"):
            title += ", rounded up"
        parts.append(_table(title, answer["regions"], hidden + ["region"] * one))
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


def _probabilities(answer: Answer) -> str:
    labels = {
        "power": "overall success",
        "unconditional": "consistency",
        "joint": "both (joint)",
        "conditional": "consistency given success",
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
    title = "Method 2: every region shows benefit"
    if answer["criterion"] == "retention":
        title = f"Method 1, with retention {answer['flags'].get('retention', 0.5):g}"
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
