"""Everything that one run finds: a fit, and the analyses that stand beside it."""

import inspect
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, get_type_hints

import bayes_mrct
from bayes_mrct.analyses.comparators.run import usual_methods
from bayes_mrct.arguments import check_call
from bayes_mrct.data import Trial
from bayes_mrct.errors import ConvergenceError, InputError, MrctWarning, Unsupported
from bayes_mrct.fitting import Consistency, Fit
from bayes_mrct.fitting import fit as fit_trial
from bayes_mrct.inference.engine import MOST_REGIONS
from bayes_mrct.model.contract import Endpoint
from bayes_mrct.partitions import PartitionPrior
from bayes_mrct.priors import Prior
from bayes_mrct.report import other_prior
from bayes_mrct.report.focus import Focus, Layer, find_focus

#: The analyses, each a function of that name and a table of a plan, with their titles.
ANALYSES = {
    "compare": "Comparison of methods",
    "sensitivity": "Sensitivity analysis",
    "describe": "Descriptive tables",
    "covariate_shift": "Covariate shift",
    "robust": "Robust regional effects",
    "safety": "Safety",
}
#: The sensitivity to the effect prior's width, where the one that was asked for does not vary it.
WIDTH = "prior_width"
TITLES = ANALYSES | {WIDTH: "Sensitivity to the prior's width"}
COUNTRIES, FOCUS = "Single countries", "The region in focus"
_SUPPLIED = ("trial", "endpoint", "prior", "fit", "progress")


@dataclass(frozen=True)
class Contents:
    """What a report shows and ``results.json`` holds.

    Attributes
    ----------
    analyses
        Results by the name of their function.
    countries
        The fit without pooling, and its consistency.
    other_prior
        The fit under the centred prior or, if that is the planned one, under Bean's.
    focus
        The region or country that the report is for.
    left_out
        By title, why something that was wanted is not there. Each is also a warning.
    unsupported
        By title, why the model cannot give a part that nobody asked for. These are no warnings.
    about
        What a built-in data set holds, and the credit for it.
    """

    title: str
    fit: Fit
    consistency: Consistency
    analyses: dict[str, Any] = field(default_factory=dict)
    countries: tuple[Fit, Consistency] | None = None
    other_prior: Fit | None = None
    left_out: dict[str, str] = field(default_factory=dict)
    unsupported: dict[str, str] = field(default_factory=dict)
    about: str = ""
    focus: Focus | None = None

    @property
    def gaps(self) -> dict[str, str]:
        """By title, why each absent part is absent."""
        return self.left_out | self.unsupported

    @contextmanager
    def sparing(self, title: str, asked: str | None = None) -> Iterator[None]:
        """Record a failure instead of raising it, unless it is bad input in the table ``asked``."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", MrctWarning)
                yield
        except (InputError, ConvergenceError) as error:
            if asked and isinstance(error, InputError):
                raise type(error)(f"In {asked}: {error}") from None
            gaps = self.unsupported if isinstance(error, Unsupported) else self.left_out
            gaps[title] = str(error)
        except Exception as error:  # One part of a long run must not cost all the others.
            self.left_out[title] = f"It failed with {type(error).__name__}: {error}"

    @property
    def warnings(self) -> list[str]:
        """The fit's warnings, then each further one under its analysis's title, then the gaps."""
        texts = {text: text for text in (*self.fit.warnings, *self.consistency.warnings)}
        results = {TITLES[name]: result for name, result in self.analyses.items()}
        if self.countries:
            results[COUNTRIES] = self.countries[0]
        for title, result in results.items():
            for text in result.warnings:
                texts.setdefault(text, f"{title}: {text}")
        for text in other_prior.warnings(self.other_prior) if self.other_prior else ():
            texts.setdefault(text, f"{other_prior.TITLE}: {text}")
        gaps = [f"{title}: left out. {reason}" for title, reason in self.left_out.items()]
        return [*texts.values(), *gaps]

    @property
    def by_width(self) -> Any:
        """The sensitivity analysis that varies the width of the effect's prior, if any does."""
        results = (self.analyses[x] for x in (WIDTH, "sensitivity") if x in self.analyses)
        return next((x for x in results if len(x._coords.get("effect_sd", ())) > 1), None)

    def to_dict(self) -> dict[str, Any]:
        """The content of ``results.json``."""
        results = self.fit.to_dict(self.consistency)
        results |= {name: result.to_dict() for name, result in self.analyses.items()}
        if self.countries:
            results["countries"] = self.countries[0].to_dict(self.countries[1])
        if self.other_prior:
            results["other_prior"] = other_prior.to_dict(self.other_prior)
        if self.focus:
            results["focus"] = self.focus.to_dict()
        return results | {"title": self.title, "warnings": self.warnings, "left_out": self.left_out}


def check_table(name: str, table: Any) -> None:
    """Refuse options that an analysis does not take."""
    check_call(f"[{name}]", getattr(bayes_mrct, name), table, _SUPPLIED)


def check_given(given: Mapping[str, Any], fit: Fit) -> None:
    """Refuse whatever is neither an analysis's options nor its result for this fit's analysis."""
    for name, value in given.items():
        if isinstance(value, Mapping):
            check_table(name, value)
            continue
        if not isinstance(value, get_type_hints(getattr(bayes_mrct, name))["return"]):
            raise InputError(
                f"{name} must be the result of {name}(), or a dict of its options, not a "
                f"{type(value).__name__}."
            )
        tables = (table for table in value.tables.values() if "region" in table)
        named = {region for table in tables for region in table["region"].dropna()}
        if strange := sorted(named - {"Overall", *fit.regions}):
            raise InputError(
                f"The result given as {name} is of another trial: the fit has no region "
                f"{strange[0]!r}."
            )
        if name == "safety" and value._arms != fit._state.description.arms:
            raise InputError("The result given as safety compares other arms than the fit does.")
        # Descriptive tables depend on no prior.
        parts = ("model", "scale", "arms", "sizes", *["priors"] * (name != "describe"))
        theirs, state = getattr(value, "_description", None), fit._state
        # A saved fit keeps the wording of its own release, so its model's present one counts too.
        ours = [state.description, *([state.model.description] if state.make_model else [])]
        if theirs and not any(
            all(getattr(theirs, x) == getattr(one, x) for x in parts) for one in ours
        ):
            raise InputError(
                f"The result given as {name} is of other data, another endpoint or another prior. "
                f"Make it with {name}(fit.trial, fit.endpoint, fit=fit)."
            )


def gather(
    title: str,
    fit: Fit,
    consistency: Consistency,
    given: Mapping[str, Any],
    *,
    unasked: bool,
    focus: Any = None,
) -> Contents:
    """Run the analyses beside a fit. Their warnings are kept, but not issued.

    Parameters
    ----------
    given
        By name, an analysis's options, or its finished result. Bad input among the options is
        raised; any other failure only leaves that analysis out.
    unasked
        Whether to add what every report has: the comparators, the sensitivity to the effect prior's
        width, the other prior, the descriptive tables and, under pooling, the single countries.
    focus
        A region, or a country within a pooled region.
    """
    country, region = (None, None) if focus is None else find_focus(focus, fit.regions, fit.trial)
    usual = ["compare", "sensitivity"] if unasked else []
    if unasked and fit._state.description.arms is not None:
        usual.append("describe")
    contents = Contents(title, fit, consistency)
    analyses, countries, other = contents.analyses, None, None
    # What was asked for goes first, so that bad input does not wait for the rest.
    for name in dict.fromkeys([*given, *usual]):
        options = given.get(name, {})
        if not isinstance(options, Mapping):
            analyses[name] = options
            continue
        with contents.sparing(ANALYSES[name], asked=f"[{name}]" if name in given else None):
            analyses[name] = _run(name, fit, consistency, options)
    if unasked and "sensitivity" in given and contents.by_width is None and can_vary_width(fit):
        with contents.sparing(TITLES[WIDTH]):
            analyses[WIDTH] = _run("sensitivity", fit, consistency, {})
    if unasked and can_vary_width(fit):
        with contents.sparing(other_prior.TITLE):
            other = other_prior.refit(fit)
    if country != region or (unasked and (fit.trial is None or fit.trial.options["pooling"])):
        with contents.sparing(COUNTRIES):
            countries = _countries(fit, consistency)
    analyses = {name: analyses[name] for name in TITLES if name in analyses}
    contents = replace(contents, analyses=analyses, countries=countries, other_prior=other)
    if country is not None and region is not None:
        with contents.sparing(FOCUS):
            contents = replace(contents, focus=_focus(contents, country, region))
    return contents


def _focus(contents: Contents, country: str, region: str) -> Focus:
    layers = [Layer(region, contents.fit, contents.consistency)]
    if country != region:
        if contents.countries is None:
            raise InputError(f"{country} needs the fit of single countries, which is left out.")
        layers.insert(0, Layer(country, *contents.countries))
    if country not in layers[0].fit.regions:
        raise InputError(f"No patient of {country} was analysed.")
    focus = Focus(tuple(layers))
    focus.to_dict()  # Whatever can fail does so here, where the report can do without it.
    return focus


def can_vary_width(fit: Fit) -> bool:
    """Whether the package sets the effect's prior. A user's own builder may hold it instead."""
    return fit.endpoint is None or fit._state.model.effect_prior is not None


def _inputs(fit: Fit) -> tuple[Trial, Endpoint]:
    if fit.trial is None or fit.endpoint is None:
        raise InputError("It needs the trial's rows, and the fit was saved without them.")
    return fit.trial, fit.endpoint


def _run(name: str, fit: Fit, consistency: Consistency, options: Mapping[str, Any]) -> Any:
    function = getattr(bayes_mrct, name)
    shared = {"prior": fit.prior, "fit": fit, "seed": fit._state.settings.seed}
    shared |= {"margin": consistency.margin, "threshold": consistency.threshold}
    shared |= {"retention": consistency.fraction}
    taken = inspect.signature(function).parameters
    arguments = {key: value for key, value in shared.items() if key in taken}
    inputs = _inputs(fit)[: 1 + ("endpoint" in taken)]
    if name == "compare" and fit._state.model.reports_primary:
        arguments["methods"] = [*usual_methods(fit._state.description), "primary"]
    return function(*inputs, **arguments | dict(options))


def _countries(fit: Fit, consistency: Consistency) -> tuple[Fit, Consistency]:
    """The same model without pooling, under a partition prior that suits many small regions."""
    pooled, endpoint = _inputs(fit)
    trial, settings = pooled.replace(pooling=None), fit._state.settings
    if len(trial.regions) > MOST_REGIONS:
        raise InputError(
            f"There are {len(trial.regions):,} countries, and a report takes {MOST_REGIONS}. "
            "To fit them singly, remove the pooling."
        )
    # The other priors spread their weight over very many even splits, and so leave next to none
    # for one country that stands apart.
    concentration = fit.prior.partitions.concentration
    if fit.prior.spread is not None:
        concentration = concentration or Prior(spread="auto").partitions.concentration
    partitions = PartitionPrior("dirichlet-process", None, concentration)
    prior = replace(fit.prior, partitions=partitions)
    if prior.marker is not None:
        prior = replace(prior, marker=replace(prior.marker, partitions=partitions))
    method = "laplace" if settings.method == "laplace" else "auto"
    # Stated weights are those of the pooled regions, and say nothing of single countries.
    weights = settings.weights if isinstance(settings.weights, str) else "patients"
    single = fit_trial(
        trial,
        endpoint,
        prior,
        method=method,
        draws=settings.draws,
        seed=settings.seed,
        weights=weights,
    )
    options = {"threshold": consistency.threshold, "retention": consistency.fraction}
    return single, single.consistency(consistency.margin, **options)  # type: ignore[arg-type]
