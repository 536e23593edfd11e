"""Checking what :func:`simulate` is given, and making a study of it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from bayes_mrct.arguments import (
    as_tuple,
    check_call,
    check_choice,
    check_flag,
    check_keys,
    check_name,
    from_table,
)
from bayes_mrct.errors import InputError, MrctWarning, PriorWarning, listing
from bayes_mrct.fitting.consistency import check_options
from bayes_mrct.inference import Settings
from bayes_mrct.inference.average import Weights
from bayes_mrct.inference.engine import listed_partitions
from bayes_mrct.model.contract import Model
from bayes_mrct.model.endpoint import make_model
from bayes_mrct.partitions import PartitionPrior
from bayes_mrct.priors import Prior
from bayes_mrct.simulation.comparing import check_suited
from bayes_mrct.simulation.generators.base import Trials
from bayes_mrct.simulation.study import ConsistencyOptions, Custom, Study
from bayes_mrct.simulation.weighting import overall_shares

#: By name: the effects, a table of changes to the generator, or another generator. Or, as in a
#: study file, a list of tables that each have a ``name``.
Scenarios = Mapping[str, Any] | Sequence[Mapping[str, Any]]
_PILOT_TRIALS = 20


def read_scenarios(trials: Trials, scenarios: Scenarios | None) -> dict[str, Trials]:
    """Each scenario's generator."""
    if not isinstance(trials, Trials):
        raise InputError(
            "The first argument must be a generator, such as simulation.SurvivalTrials(...), not "
            f"a {type(trials).__name__}. simulation.trials_like(fit) makes one from a fit."
        )
    read: dict[str, Trials] = {}
    for name, given in [("as given", trials)] if scenarios is None else _named(scenarios):
        check_name("scenario", name, read)
        if not isinstance(given, Trials):
            changes = given if isinstance(given, Mapping) else {"effects": given}
            given = trials._changed(f"scenario {name!r}", changes)
        if (type(given), given._names) != (type(trials), trials._names):
            raise InputError(
                f"Scenario {name!r} has another endpoint or other regions. "
                "Make it a study of its own."
            )
        read[name] = given
    if not read:
        raise InputError("scenarios is empty. Give at least one, or leave it out.")
    return read


def _named(scenarios: Any) -> list[tuple[Any, Any]]:
    if isinstance(scenarios, Mapping):
        return list(scenarios.items())
    tables = as_tuple(scenarios)
    if not all(isinstance(table, Mapping) and "name" in table for table in tables):
        raise InputError(
            "Each scenario needs a name: give a dict from names to effects, or a list of tables "
            "that each have the key 'name'."
        )
    return [(one["name"], {k: v for k, v in one.items() if k != "name"}) for one in tables]


def read_methods(
    methods: Any, valid: Sequence[str], prior: Any, priors: Any, custom: Any
) -> tuple[tuple[str, ...], dict[str, Prior], dict[str, Custom]]:
    """Every method's name, the prior of each model average, and the custom methods."""
    for name, table in {"priors": priors, "custom": custom}.items():
        if not isinstance(table, Mapping | None):
            raise InputError(f"{name} must be a dict whose keys name the methods, not {table!r}.")
    priors, custom, names = priors or {}, dict(custom or {}), list[str]()
    for name in as_tuple(methods):
        check_choice("A method", name, valid)
    for name in (*as_tuple(methods), *priors, *custom):
        check_name("method", name, names)
        names.append(name)
    if not names:
        raise InputError("methods is empty. Give at least one, such as 'bma'.")
    if taken := [name for name in (*priors, *custom) if name in valid]:
        raise InputError(f"{taken[0]!r} is the name of a built-in method. Choose another.")
    for name, function in custom.items():
        if not callable(function):
            raise InputError(f"custom[{name!r}] must be a function of a trial and its endpoint.")
    base = from_table("prior", Prior, {} if prior is None else prior)
    averages = {"bma": base}
    for name, given in priors.items():
        if not isinstance(given, Prior):
            check_keys(f"priors.{name}", given, [part.name for part in fields(Prior)])
            kept = {part.name: getattr(base, part.name) for part in fields(Prior)}
            given = from_table(f"priors.{name}", Prior, kept | dict(given))
        averages[name] = given
    return tuple(names), averages, custom


def without_marker(prior: Prior) -> Prior:
    """The part of a joint model's prior that a survival model has too."""
    return replace(prior, marker=None, association=None)


def read_consistency(given: Any, scenarios: Sequence[Trials]) -> ConsistencyOptions | None:
    """The consistency options, if any measure is wanted."""
    if given is None:
        return None
    options = from_table("consistency", ConsistencyOptions, given)
    check_options(options.threshold, options.retention, options.local)
    check_flag("all_pairs", options.all_pairs)
    if options.margin is None and options.all_pairs:
        raise InputError("all_pairs needs a margin in consistency.")
    for trials in scenarios if options.margin is not None else ():
        trials._scale.width(options.margin)  # type: ignore[arg-type]
    return options


def read_inference(given: Any, trials: Trials) -> Settings:
    """The settings of each replicate's fit. The default weights are those of an imitated fit."""
    given = {} if given is None else given
    check_call("inference", Settings, given, supplied=["progress"])
    check_choice("The method in inference", given.get("method", "auto"), ("auto", "laplace"))
    if "weights" not in given:
        given = {**given, "weights": trials._imitated.weights_for(trials._names)}
    return Settings(**given, progress=False)


def read_shares(
    scenarios: Iterable[Trials], weights: Weights
) -> tuple[tuple[float, ...], ...] | None:
    """Each scenario's weights in its true overall effect, unless they are the patients'."""
    if weights == "patients":
        return None
    return tuple(tuple(overall_shares(trials, weights).tolist()) for trials in scenarios)


def weight_warnings(study: Study) -> list[MrctWarning]:
    """That the comparators' overall effects are not the one that stated weights define."""
    if isinstance(study.settings.weights, str) or not study.comparators:
        return []
    text = (
        f"The true overall effect has the stated weights, but the overall effects of "
        f"{listing(study.comparators)} do not. Where the regions differ, their overall bias, "
        "coverage and rejection rate are therefore measured against another estimand."
    )
    return [MrctWarning(text)]


def imitation_warnings(trials: Trials, prior: Any, study: Study) -> list[MrctWarning]:
    """Where the study departs from the fit that its generator imitates."""
    warnings = [MrctWarning(text) for text in trials._imitated.warnings]
    if trials._imitated.has_stated_prior and prior is None and "bma" in study.methods:
        warnings.append(
            PriorWarning(
                "These trials imitate a fit that has a prior of its own, but they were analysed "
                "under the default prior. State the fit's as `prior` or, in a study file, in "
                "[prior]. An empty one confirms the default."
            )
        )
    return warnings


def pilot_model(trials: Trials, seed: int, prior: Prior, *, marker: bool) -> Model:
    """The model of the first trial that can be fitted. If none of many can, refuse the study."""
    for replicate in range(_PILOT_TRIALS):
        trial, endpoint = trials.draw(seed, replicate)
        endpoint = endpoint if marker else trials._without_marker(endpoint)
        try:
            return make_model(trial, endpoint, prior)
        except InputError as error:
            refusal = error
    raise InputError(f"None of the first {_PILOT_TRIALS} simulated trials can be fitted. {refusal}")


def check_study(study: Study) -> list[MrctWarning]:
    """Refuse priors that do not suit the endpoint; return the warnings that hold for all."""
    warnings: list[MrctWarning] = []
    first, checked = study.scenarios[0], []
    for marker, priors in ((True, study.averages), (False, study.unmarked)):
        for prior in priors.values():
            listed_partitions(len(first.sizes), prior.partitions)
            if (common := (marker, replace(prior, partitions=PartitionPrior()))) not in checked:
                checked.append(common)
                model = pilot_model(first, study.seed, prior, marker=marker)
                warnings += [note for note in model.warnings if isinstance(note, PriorWarning)]
    if study.comparators:
        model = pilot_model(first, study.seed, study.prior, marker=False)
        check_suited(study.comparators, study.compare, model)
    for name, trials in zip(study.names, study.scenarios, strict=True):
        scale, given = trials._scale, np.asarray(trials.effects or 0.0)
        like_ratios = scale.is_ratio and ((given > 0.4) & (given <= 1.5)).all()
        if like_ratios and scale.better == "lower":
            warnings.append(
                MrctWarning(
                    f"In scenario {name!r} the effects are on the log scale, and all are harmful. "
                    "If they are not logarithms, give them as ratios."
                )
            )
    return warnings
