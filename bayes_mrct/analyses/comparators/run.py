"""Setting other methods beside the model average."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bayes_mrct.analyses.comparators.findings import Comparators
from bayes_mrct.analyses.comparators.hierarchical import Options
from bayes_mrct.analyses.comparators.result import LABELS, Comparison, Finding
from bayes_mrct.analyses.inputs import state_of
from bayes_mrct.arguments import as_tuple, check_choice, from_table
from bayes_mrct.data import Trial
from bayes_mrct.errors import (
    ApproximationWarning,
    ConvergenceError,
    InputError,
    Unsupported,
    announce,
)
from bayes_mrct.fitting import Fit, extension
from bayes_mrct.fitting.consistency import check_options
from bayes_mrct.fitting.weights import basis
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.model.records import Description
from bayes_mrct.priors import Prior

_DEFAULT = ("fixed", "hierarchical", "crem", "drem", "quan", "mhlw")


def usual_methods(description: Description) -> tuple[str, ...]:
    """The methods that are compared if none are named."""
    return tuple(name for name in _DEFAULT if name != "drem" or description.sizes is not None)


def compare(
    trial: Trial,
    endpoint: Endpoint,
    prior: Prior | Mapping[str, Any] | None = None,
    *,
    methods: Sequence[str] | None = None,
    hierarchical: Mapping[str, Any] | None = None,
    margin: float | None = None,
    retention: float = 0.5,
    weights: str | Mapping[str, float] | None = None,
    fit: Fit | None = None,
) -> Comparison:
    """Set the usual methods for regional effects beside the model average.

    A method that fails is listed in ``failures``, with a warning, and the others go on.

    Parameters
    ----------
    trial, endpoint, prior
        As for :func:`fit`.
    methods
        Among ``"fixed"``, ``"hierarchical"``, ``"crem"``, ``"drem"``, ``"quan"`` and ``"mhlw"``,
        which are the default, and ``"exponential"``, Bean's stand-in for the Cox model. A report
        adds ``"primary"``, the protocol's own model with one effect, to the default. The model
        average, ``"bma"``, is always shown.
    hierarchical
        That model's options. ``mean`` is a normal prior. The spread between regions takes either
        ``sd``, with ``type`` (``"half-normal"``, ``"half-cauchy"`` or ``"uniform"``) and
        ``scale``, or a gamma prior as ``precision``. ``data`` is ``"estimates"`` or
        ``"patients"``; ``method`` is ``"auto"``, ``"quadrature"`` or ``"nuts"``, with ``draws``.
    margin
        For the hierarchical model's pairwise, all-pairs and local consistency.
    retention
        The fraction of the overall effect to keep, there and in MHLW Method 1.
    weights
        As for :func:`fit`; by default, those of ``fit`` if it is given. They hold for the model
        average, Quan's shrinkage and the hierarchical model's consistency. Each of the other
        methods defines its own overall effect.
    fit
        The model average of this trial and endpoint, if it has been made already.

    Returns
    -------
    Comparison
        Each method's overall and regional effects, with the tests of heterogeneity.

    References
    ----------
    DerSimonian and Laird (1986), *Controlled Clinical Trials* 7, 177-188; Gail and Simon (1985),
    *Biometrics* 41, 361-372; MHLW (2007), *Basic Principles on Global Clinical Trials*.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trial = mrct.Trial(mrct.datasets.load("plato"), region="region")
    >>> endpoint = mrct.Estimates("hazard_ratio", "hr", lower="lower", upper="upper", size="n")
    >>> table = mrct.compare(trial, endpoint, methods=["fixed", "crem"]).summary()
    >>> table.query("region == 'North America'")["estimate"].round(2).tolist()
    [1.12, 1.25, 1.05]
    """
    names = _DEFAULT if methods is None else as_tuple(methods)
    for name in names:
        check_choice("A method", name, LABELS)
    if not names:
        raise InputError("methods is empty. Name at least one, or leave it out for the usual ones.")
    options = from_table("hierarchical", Options, {} if hierarchical is None else hierarchical)
    check_options(retention=retention)
    state = state_of(trial, endpoint, prior, weights, fit)
    if margin is not None:
        state.description.scale.width(margin)
    if methods is None:
        names = usual_methods(state.description)

    settings = replace(state.settings, draws=options.draws or state.settings.draws)
    comparators = Comparators(state, options, settings, margin, float(retention), [])
    # Bad options are an error, and not the failure of one method.
    chosen = comparators.specification if "hierarchical" in names else None
    findings: dict[str, Finding] = {}
    failures = {}
    for name in dict.fromkeys(name for name in names if name != "bma"):
        try:
            findings[name] = comparators.find(name)
        except Unsupported:
            raise
        except Exception as error:  # Whatever stops one method must not cost the others.
            foreseen = isinstance(error, InputError | ConvergenceError)
            failures[name] = f"{type(error).__name__}: " * (not foreseen) + str(error)
            text = f"The comparator {name!r} gave no result. {failures[name]}"
            comparators.warnings.append(ApproximationWarning(text))

    build = None
    if chosen is not None and "hierarchical" in findings:
        build = partial(chosen.pymc_model, comparators.hierarchy_estimates)
    warnings = (*state.warnings, *announce(comparators.warnings))
    findings = {"bma": comparators.bma(), **findings}
    notes = [extension.footnote(state.description)]
    if state.settings.weights != "patients":
        notes.append(
            "The overall effects of the model average and of Quan's shrinkage weight the regions "
            f"by {basis(state.settings.weights, state.description)}. Each of the other methods "
            "defines its own."
        )
    note = " ".join(filter(None, notes))
    return Comparison(
        state.description, findings, failures, build, note, warnings, state.provenance
    )
