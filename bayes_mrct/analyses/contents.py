"""Everything that one run finds: a fit, and the analyses that stand beside it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from bayes_mrct.analyses import other_prior
from bayes_mrct.analyses.catalogue import ANALYSES
from bayes_mrct.analyses.focus.result import Focus
from bayes_mrct.errors import ConvergenceError, InputError, MrctWarning, Unsupported
from bayes_mrct.fitting import Consistency, Fit

#: The sensitivity to the effect prior's width, where the one that was asked for does not vary it.
WIDTH = "prior_width"
TITLES = {name: analysis.title for name, analysis in ANALYSES.items()}
TITLES[WIDTH] = "Sensitivity to the prior's width"
COUNTRIES = "Single countries"
FOCUS = "The region in focus"
_OWN_WEIGHTS = (
    "This method takes no `weights`. Its overall effect is that of the patients who were enrolled, "
    "and so need not be the fit's."
)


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
    def optional(self, title: str, asked: str | None = None) -> Iterator[None]:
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
        if self.fit._state.settings.weights != "patients":
            for name in self.analyses:
                if name in ANALYSES and ANALYSES[name].has_own_weights:
                    texts[name] = f"{TITLES[name]}: {_OWN_WEIGHTS}"
        gaps = [f"{title}: left out. {reason}" for title, reason in self.left_out.items()]
        return [*texts.values(), *gaps]

    @property
    def by_width(self) -> Any:
        """The sensitivity analysis that varies the width of the effect's prior, if any does."""
        results = (self.analyses[x] for x in (WIDTH, "sensitivity") if x in self.analyses)
        return next((x for x in results if len(x._coords.get("effect_sd", ())) > 1), None)

    @property
    def can_vary_width(self) -> bool:
        """Whether the package sets the effect's prior. A user's own builder may hold it instead."""
        return self.fit.endpoint is None or self.fit._state.model.effect_prior is not None

    @property
    def progress(self) -> bool | None:
        """Whether the fit was asked to show progress bars."""
        return self.fit._state.settings.progress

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
