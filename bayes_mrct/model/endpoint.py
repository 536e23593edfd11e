"""What every endpoint provides, and how one is applied to a trial."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pandas as pd

from bayes_mrct.arguments import from_table
from bayes_mrct.data import Trial
from bayes_mrct.errors import InputError, Unsupported, announce
from bayes_mrct.model.contract import Model
from bayes_mrct.model.records import Measurements, PatientOutcomes
from bayes_mrct.priors import Prior

if TYPE_CHECKING:
    import pymc as pm


class Endpoint(ABC):
    """What was measured, and in which columns."""

    #: A prior for analyses that depend on none, where the endpoint may have no default.
    _placeholder_prior: ClassVar[Prior | None] = None

    @abstractmethod
    def _model(self, trial: Trial, prior: Prior) -> Model:
        """Check the trial's columns and settle the priors."""

    def pymc_model(
        self,
        trial: Trial,
        partition: Iterable[Iterable[str]],
        prior: Prior | None = None,
        **options: Any,
    ) -> "pm.Model":
        """The PyMC model of a trial under one partition, such as ``[["A"], ["B", "C"]]``.

        Nothing is fitted first, so it serves for prior predictive checks. It returns a
        ``pymc.Model`` with the variable ``effect`` over ``region``.
        """
        model = make_model(trial, self, prior)
        announce(model.warnings)
        return model.build(partition, **options)

    @property
    def _axis_titles(self) -> dict[str, str]:
        """The columns that title a plot's axes, as ``"event_time"`` and ``"visit_time"``."""
        return {}

    @property
    def _covariate_columns(self) -> tuple[Sequence[str], Sequence[str]]:
        """The covariates, and those among them whose numbers are codes for categories."""
        return (), ()

    def _imputed_model(self, trial: Trial, prior: Prior) -> Model:
        """The same as :meth:`_model`, for a trial that holds multiply imputed copies."""
        raise Unsupported(
            f"{type(self).__name__} cannot pool imputed copies. Pool your model's regional "
            "estimates by Rubin's rules, and give them to Estimates with their `covariance`."
        )

    def _with_intervals(self, intervals: int) -> Self:
        """The endpoint with another number of baseline hazard intervals."""
        raise Unsupported(
            "intervals is for the piecewise-constant baseline hazard of survival and joint "
            "endpoints. Remove it."
        )

    def _without_columns(self, is_dropped: Callable[[str], bool]) -> Self:
        """The endpoint without some of the columns that it adjusts for."""
        return self

    def _as_fitted_in(self, format_version: int) -> Self:
        """The endpoint with the defaults that held when a fit of this format was saved."""
        return self

    def _patient_outcomes(
        self, trial: Trial, modifiers: Sequence[str], horizon: float | None
    ) -> PatientOutcomes:
        """One number for each patient, whose means the covariate-shift method compares."""
        raise Unsupported(
            "Covariate shift needs one outcome for each patient, as a continuous, binary or "
            f"survival endpoint has; it cannot use {type(self).__name__}."
        )

    def _measurements(self, trial: Trial) -> Measurements:
        """A continuous outcome for each patient, for the robust regression."""
        raise Unsupported(
            "Robust regional effects need patients' own rows of a continuous endpoint; they "
            f"cannot use {type(self).__name__}."
        )

    @classmethod
    def _from_plan(cls, table: Mapping[str, Any], folder: Path) -> Self:
        """The endpoint that a plan's table describes; its paths are relative to ``folder``."""
        return from_table("[endpoint]", cls, table)

    def _narrowed(self, trial: Trial) -> Self:
        """The endpoint without any rows of its own tables that the trial does not keep."""
        return self

    def _stored(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]] | None:
        """The arguments, fit for JSON, and any tables of its own; None if it cannot be stored."""
        return {part.name: getattr(self, part.name) for part in fields(self)}, {}  # type: ignore[arg-type]

    @classmethod
    def _restored(cls, arguments: dict[str, Any], tables: dict[str, pd.DataFrame]) -> Self:
        """The inverse of :meth:`_stored`."""
        return cls(**arguments)


def make_model(trial: Trial, endpoint: Endpoint, prior: Prior | Mapping[str, Any] | None) -> Model:
    """Apply an endpoint to a trial, checking what the user passed."""
    check_arguments(trial, endpoint)
    stated = Prior() if prior is None else from_table("prior", Prior, prior)
    if trial.options["imputation"] is None:
        model = endpoint._model(trial, stated)
    else:
        model = endpoint._imputed_model(trial, stated)
    return model.with_margin_warnings().with_spread()


def check_arguments(trial: Trial, endpoint: Endpoint) -> None:
    """Refuse a first argument that is no trial, or a second that is no endpoint."""
    if not isinstance(trial, Trial):
        raise InputError(
            f"The first argument must be a Trial, not a {type(trial).__name__}. "
            "Make one with Trial(data, region=..., arm=..., control=...)."
        )
    if not isinstance(endpoint, Endpoint):
        raise InputError(
            f"The second argument must be an endpoint, such as Survival(...), not {endpoint!r}."
        )
