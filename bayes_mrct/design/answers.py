"""A design question's whole answer, as plain data for JSON."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np

from bayes_mrct._version import __version__
from bayes_mrct.design.allocation import allocations
from bayes_mrct.design.criteria import Benefit, Criterion, criterion_at, make_criterion
from bayes_mrct.design.simulation import simulate
from bayes_mrct.design.sizing import (
    OTHER_POOLING,
    extension_size,
    fraction_pairs,
    regional_fraction,
    under_other_pooling,
)
from bayes_mrct.design.study import Study, overall_power, sample_size
from bayes_mrct.errors import MrctWarning
from bayes_mrct.tables import jsonable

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
    """Whole patients and events. With accrual, a region's events are in the calendar instead."""
    if study.accrual is not None and fraction < 1:
        treated, control = study._regional_arms(fraction).tolist()
        return {"treated": treated, "control": control, "total": treated + control}
    sizes = asdict(sample_size(study, fraction)) if study._is_sized else {}
    return {name: count for name, count in sizes.items() if count is not None}


def evaluated(
    studies: list[Study], shares: dict[str, Any], options: dict[str, Any], check: dict[str, int]
) -> Answer:
    """Sizes and probabilities for ``{"fraction": ...}`` or ``{"fractions": ...}``.

    ``check`` holds the settings of a simulation, if there is to be one.
    """
    criterion, parts = criterion_at(studies, **shares, **options)
    criterion.warn(parts, power=True)
    regions = []
    for index, study in enumerate(studies):
        for region in range(1 if criterion.first_only else len(parts)):
            fraction = float(parts[region, index])
            size = _size(study, fraction)
            if criterion.method == "binomial":
                treated, control = map(int, criterion.whole_patients(parts)[index, region])
                size = {"treated": treated, "control": control, "total": treated + control}
            regions.append({"study": index + 1, "region": region + 1, "fraction": fraction, **size})
    programme = criterion.programme
    answer: Answer = {
        "criterion": criterion.name,
        "title": criterion.title,
        "regions": regions,
        "probabilities": criterion.table(parts),
        "powers": programme.powers(parts, criterion.mean_main_share),
    }
    if calendar := programme.calendar(parts):
        answer["calendar"] = calendar
    if len(studies) == 2:
        answer["pooling"] = {"rule": programme.pooling}
        if not np.allclose(*parts.T):
            other = options | {"pooling": OTHER_POOLING[programme.pooling]}
            table = criterion_at(studies, **shares, **other)[0].table(parts)
            answer["pooling"]["other"] = {"rule": other["pooling"], "probabilities": table}
    if check:
        answer["simulation"] = {**check, **_simulated(criterion, shares | check | options)}
    return jsonable(answer)


def _simulated(criterion: Criterion, arguments: dict[str, Any]) -> Answer:
    """The simulated probabilities and their errors, with any false positive rates."""
    studies, columns = criterion.programme.studies, ["simulated", "error"]
    found = simulate(studies, **arguments)[columns].to_dict()
    if isinstance(criterion, Benefit):
        null: Answer = {"regional_effect": criterion.without_effect.programme.truths[0]}
        table = simulate(studies, **arguments | null)
        for column in columns:
            found[column]["false_positive"] = table[column]["unconditional"]
            found[column]["conditional_false_positive"] = table[column]["conditional"]
    return found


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
    if len(studies) == 2:
        # The answer names the rule and shows the other, so it needs no warning about the default.
        options = {"pooling": "study", **options}
    if pairs:
        found = fraction_pairs(studies, **goal, **options)
        answer["pairs"], fraction = found.curve.to_dict("records"), list(found.fewest)
    else:
        fraction = float(regional_fraction(studies, first=first, **goal, **options))
        fraction = fraction if first is None else [first, fraction]
    answer["fraction"] = fraction
    shares, rest = {"fraction": fraction}, dict(options)
    if options.get("criterion") == "same_direction":
        parts = make_criterion(study=studies, **options).all_fractions(fraction)
        shares = {"fractions": parts.T.tolist()}
        del rest["others"]
    answer |= evaluated(studies, shares, rest, check)
    if other := under_other_pooling(studies, first=first, **goal, **options):
        answer["pooling"].setdefault("other", {"rule": other[0]})["fraction"] = [first, other[1]]
    return answer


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
