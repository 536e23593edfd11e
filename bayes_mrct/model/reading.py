"""A trial's rows as an endpoint has read them, and the model that is made of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data import Covariates, Rows
from bayes_mrct.likelihoods import Design, ParameterPriors
from bayes_mrct.model.contract import Family, Model
from bayes_mrct.model.records import NO_WEIGHT, Description
from bayes_mrct.model.strata import Strata
from bayes_mrct.posterior import EffectScale
from bayes_mrct.priors.rules import Resolver


@dataclass(frozen=True)
class Reading:
    """A trial's rows as an endpoint has read them."""

    rows: Rows
    covariates: Covariates
    design: Design
    scale: EffectScale
    arms: tuple[str, str]
    anchored: bool
    centred: bool
    strata: Strata

    @property
    def compared(self) -> Array:
        """Which rows are in a region that has both arms."""
        return self.design.totals().min(axis=1)[self.design.region] > 0

    def weighted(self, patients: Array) -> "Reading":
        """For rows that stand for several patients: centre and scale the covariates by patient."""
        by_row = self.covariates
        raw = by_row.matrix + self.centred * by_row.means
        means = patients @ raw / patients.sum()
        sds = np.sqrt(patients @ (raw - means) ** 2 / (patients.sum() - 1))
        covariates = replace(by_row, matrix=raw - self.centred * means, means=means, sds=sds)
        design = replace(self.design, covariates=covariates.matrix)
        return replace(self, covariates=covariates, design=design)

    @property
    def patient_data(self) -> dict[str, Any]:
        """The arguments of :class:`PatientData`."""
        return {"rows": self.rows, "design": self.design, "strata": self.strata}

    def model(
        self,
        family: Family,
        data: Any,
        priors: ParameterPriors,
        *,
        text: str,
        resolver: Resolver,
        sizes: Array | None = None,
        patients: bool = True,
        dims: dict[str, tuple[str, ...]] | None = None,
        coords: dict[str, list[Any]] | None = None,
    ) -> Model:
        """The model of these rows.

        Parameters
        ----------
        text
            The model in words, to which the covariates and strata are added.
        sizes
            The weight of each region and arm; by default, its rows. They are ``patients``, or else
            exposure.
        dims, coords
            Those of the variables other than the effects and the covariates' coefficients.
        """
        sizes = self.design.totals() if sizes is None else sizes
        totals = sizes.sum(axis=1)
        # A region with one arm has no comparison to add; its weight only keeps means defined.
        weights = totals * np.where(sizes.all(axis=1), 1.0, NO_WEIGHT)
        text += f"{self._adjustment}."
        if (key := self.rows.patient_key) is not None and key.restarts:
            text += f" The ids repeat, so they are of patients numbered within {key.region_column}."
        if not patients:
            text += " Regions are weighted by their exposure."
        description = Description(
            model=text,
            scale=self.scale,
            regions=self.rows.regions,
            sizes=tuple(int(total) for total in totals) if patients else None,
            shares=tuple((weights / weights.sum()).tolist()),
            arms=self.arms,
            covariates=self.covariates.names,
            priors=resolver.account | {"partitions": str(resolver.prior.partitions)},
        )
        labels = {"region": list(self.rows.regions), "covariate": list(self.covariates.names)}
        return Model(
            family=family,
            data=data,
            priors=priors,
            description=description,
            prior=resolver.prior,
            counts=self.rows.counts,
            warnings=(*self.rows.warnings, *resolver.warnings),
            dims={"effect": ("region",), "covariate_effect": ("covariate",), **(dims or {})},
            coords=labels | (coords or {}),
        )

    @property
    def _adjustment(self) -> str:
        """The clauses on the covariates and the strata."""
        text = ""
        if self.covariates.names:
            text += f", adjusted for {', '.join(dict.fromkeys(self.covariates.sources))}"
            if self.centred:
                text += " (centred)"
        if self.strata.inner and self.strata.stratifies:
            text += f", stratified by {', '.join(factor.name for factor in self.strata.inner)}"
        return text

    def anchor(self, sizes: Array) -> Array:
        """Where each region's baseline prior applies, given its size in each arm."""
        return self.anchored * sizes[:, 1] / sizes.sum(axis=1)
