"""Running a study."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any

from bayes_mrct.arguments import as_tuple, check_choice, check_flag, check_integer, check_number
from bayes_mrct.errors import MrctWarning, announce
from bayes_mrct.fitting.state import versions
from bayes_mrct.inference.average import DEFAULT_SEED
from bayes_mrct.priors import Prior
from bayes_mrct.progress import progress_bar
from bayes_mrct.simulation import arguments, comparing
from bayes_mrct.simulation.arguments import Scenarios
from bayes_mrct.simulation.checkpoints import Checkpoints
from bayes_mrct.simulation.generators.base import Trials
from bayes_mrct.simulation.metrics import replicates_dataset, summary_dataset
from bayes_mrct.simulation.replicates import chunk_size, run_chunk
from bayes_mrct.simulation.result import SIMULATION_FORMAT, OperatingCharacteristics
from bayes_mrct.simulation.study import Custom, Study
from bayes_mrct.simulation.tally import FAILED, Tally
from bayes_mrct.simulation.workers import check_workers, run_locally, run_on_dask
from bayes_mrct.tables import jsonable

_MOST_REPLICATES = 100_000_000
_LEFT_OUT = ". Each figure leaves out the replicates that have no value for it"


def simulate(
    trials: Trials,
    scenarios: Scenarios | None = None,
    *,
    replicates: int = 1000,
    seed: int = DEFAULT_SEED,
    methods: Sequence[str] = ("bma", "fixed"),
    prior: Prior | Mapping[str, Any] | None = None,
    priors: Mapping[str, Prior | Mapping[str, Any]] | None = None,
    custom: Mapping[str, Custom] | None = None,
    consistency: Mapping[str, Any] | None = None,
    compare: Mapping[str, Any] | None = None,
    inference: Mapping[str, Any] | None = None,
    threshold: float = 0.975,
    reference: str | None = None,
    keep_replicates: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoints: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> OperatingCharacteristics:
    """Simulate trials, analyse each by several methods, and measure how those behave.

    All methods see the same trials. The result does not depend on ``workers`` or ``scheduler``.
    The performance measures and their Monte Carlo errors follow Morris, White and Crowther (2019),
    *Statistics in Medicine* 38, 2074-2102.

    Parameters
    ----------
    trials
        A generator from :mod:`bayes_mrct.simulation`, such as ``SurvivalTrials(...)``.
    scenarios
        A dict from each scenario's name to its true effects on the model's scale, or to a dict of
        changes to any of the generator's arguments. By default, the generator as it is.
    replicates, seed
        The number of trials in each scenario, and their seed. Replicate i is
        ``trials.draw(seed, i)``.
    methods
        ``"bma"``, the model average, and any comparators. For joint trials ``"survival"`` is the
        model average without the marker, which the comparators also leave out.
    prior
        The prior of the model average.
    priors
        Further model averages by name: each a prior, or a dict of changes to ``prior``.
    custom
        Further methods by name: each a function of a trial and its endpoint that returns a dict of
        numbers, or of one number for each region. The result has their means, leaving out NaN.
    consistency
        The arguments of ``Fit.consistency``, whose means are then given. ``all_pairs=True`` adds
        that measure, which is slow.
    compare
        ``hierarchical`` and further ``methods``, as for ``compare``. With
        ``estimates="exponential"``, the methods that start from regional estimates take them from
        the exponential model, and not from the Cox model.
    inference
        ``method`` (``"auto"`` or ``"laplace"``), ``draws``, ``seed`` and ``weights`` of each
        fit. The weights also define the true overall effect.
    threshold
        A null is rejected if the probability of the trial's claim is above this; for a frequentist
        method, if the one-sided p-value is below one minus this.
    reference
        The method that MSE is relative to: by default ``"fixed"``, or else ``"exponential"``.
    keep_replicates
        Whether to keep each replicate's numbers. Memory then grows with ``replicates``.
    workers
        The number of processes on this machine; by default one for each core.
    scheduler
        A Dask scheduler's address, or a Dask client, in place of ``workers``.
    checkpoints
        A folder for finished work, from which the same study resumes or is extended.
    progress
        Whether to show a progress bar; by default, in a terminal or a notebook.

    Returns
    -------
    OperatingCharacteristics
        Each method's rejection rates, bias, MSE and coverage, by scenario and region.

    Examples
    --------
    >>> from bayes_mrct.simulation import ContinuousTrials
    >>> trials = ContinuousTrials(sizes=[200, 200, 100], sd=1, better="higher")
    >>> result = simulate(trials, {"all": 0.3, "two": [0.3, 0.3, 0]}, replicates=100, workers=1)
    >>> power = result["rejection"].sel(scenario="all", region="Region 3")
    >>> bool(power.sel(analysis="bma") > power.sel(analysis="fixed"))  # Borrowing adds power.
    True
    """
    read = arguments.read_scenarios(trials, scenarios)
    valid = ("bma", *["survival"] * trials._has_marker, *comparing.COMPARATORS)
    more, compare_options = comparing.read_options(compare)
    methods = [*as_tuple(methods), *(m for m in as_tuple(more) if m not in as_tuple(methods))]
    names, averages, own = arguments.read_methods(methods, valid, prior, priors, custom)
    comparators = tuple(name for name in names if name in comparing.COMPARATORS)
    unmarked = arguments.without_marker(averages["bma"]) if trials._has_marker else averages["bma"]
    if reference is None:
        reference = next((n for n in ("fixed", "exponential") if n in names), None)
    check_flag("keep_replicates", keep_replicates)
    settings = arguments.read_inference(inference, trials)
    study = Study(
        names=tuple(read),
        scenarios=tuple(read.values()),
        methods=names,
        averages={name: one for name, one in averages.items() if name in names},
        unmarked={"survival": unmarked} if trials._has_marker and "survival" in names else {},
        comparators=comparators,
        compare=compare_options,
        prior=unmarked,
        custom=own,
        consistency=arguments.read_consistency(consistency, list(read.values())),
        settings=settings,
        seed=check_integer("seed", seed, 0),
        threshold=check_number("threshold", threshold, 0, 1),
        reference=reference,
        keep_replicates=keep_replicates,
        shares=arguments.read_shares(read.values(), settings.weights),
    )
    if reference is not None:
        check_choice("reference", reference, study.estimators)
    replicates = check_integer("replicates", replicates, 1, _MOST_REPLICATES)
    check_workers(workers, scheduler)
    check_flag("progress", False if progress is None else progress)
    warnings = arguments.check_study(study) + arguments.imitation_warnings(trials, prior, study)
    warnings += arguments.weight_warnings(study)
    store = None if checkpoints is None else Checkpoints.open(checkpoints, study)
    warnings += store.warnings if store else ()
    tallies = _run(study, replicates, workers, scheduler, store, progress)

    failures = [
        {"scenario": name, "analysis": method, "kind": kind, "count": one.count}
        | {"first_replicate": one.replicate, "message": f"{category}: {one.message}"}
        for name, tally in zip(study.names, tallies, strict=True)
        for (method, kind, category), one in sorted(tally.failures.items())
    ]
    about = {
        "format_version": SIMULATION_FORMAT,
        "measure": trials._scale.measure,
        "replicates": replicates,
        "seed": study.seed,
        "threshold": study.threshold,
        "reference": study.reference,
        "keep_replicates": keep_replicates,
        "warnings": announce(warnings + _failure_warnings(failures, replicates * len(read))),
        "troubles": failures,
        "design": study.to_dict(),
        "provenance": {"versions": versions()},
    }
    rows = replicates_dataset(study, tallies, replicates) if keep_replicates else None
    return OperatingCharacteristics(summary_dataset(study, tallies), rows, jsonable(about))


def _run(
    study: Study,
    replicates: int,
    workers: int | None,
    scheduler: Any,
    store: Checkpoints | None,
    progress: bool | None,
) -> list[Tally]:
    """Add up the chunks in one fixed order, so that not even rounding depends on who ran them."""
    chunks = partial(study.chunks, replicates, partial(chunk_size, study))
    stored = {chunk for chunk in chunks() if store.has(chunk)} if store else set()
    work, wanted = partial(run_chunk, study), (one for one in chunks() if one not in stored)
    if scheduler is None:
        fresh = run_locally(work, wanted, workers)
    else:
        fresh = run_on_dask(work, wanted, scheduler)
    tallies = [Tally() for _ in study.scenarios]
    with closing(fresh), progress_bar("Simulating", replicates * len(tallies), progress) as advance:
        advance(sum(map(len, stored)))
        for chunk in chunks():
            if store and chunk in stored:
                tally = store.load(chunk)
            else:
                tally = next(fresh)
                if store:
                    store.save(chunk, tally)
                advance(len(chunk))
            tallies[chunk.scenario].add(tally)
        next(fresh, None)  # Lets the workers finish in good order.
    return tallies


def _failure_warnings(failures: list[dict[str, Any]], total: int) -> list[MrctWarning]:
    """One warning for each method that failed, and for each that warned."""
    groups: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for one in failures:
        groups.setdefault((one["analysis"], one["kind"]), []).append(one)
    return [
        MrctWarning(
            f"The method {method!r} {'failed' if kind == FAILED else 'gave a warning'} in "
            f"{sum(one['count'] for one in group):,} of {total:,} replicates"
            + (_LEFT_OUT if kind == FAILED else "")
            + f". The table 'troubles' lists the causes. In replicate "
            f"{group[0]['first_replicate']} of {group[0]['scenario']!r}, {group[0]['message']}"
        )
        for (method, kind), group in groups.items()
    ]
