"""The result of a simulation study."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_mrct.display import Block, Displayed, Heading, Paragraph, Table
from bayes_mrct.errors import InputError, suggestion
from bayes_mrct.files import check_format, replacing
from bayes_mrct.simulation.tally import FAILED, WARNED
from bayes_mrct.tables import MISSING, decimals, jsonable

if TYPE_CHECKING:
    import xarray as xr

SIMULATION_FORMAT = 1
_ATTRIBUTE = "bayes_mrct_simulation"
_HEADLINE = {
    "overall_rejection": "Overall rejection rate",
    "true_positive_rate": "True positive rate",
    "false_positive_rate": "False positive rate",
    "alternative_relative_mse": "Relative MSE, alternative regions",
    "null_relative_mse": "Relative MSE, null regions",
    "global_consistency": "Global consistency",
}
_COUNTS = {FAILED: "Replicates that failed", WARNED: "Replicates with a warning"}


@dataclass(frozen=True, repr=False, eq=False)
class OperatingCharacteristics(Displayed):
    """How each method behaved in each scenario. Made by :func:`simulate`.

    ``result["coverage"]`` is short for ``result.dataset["coverage"]``. Printing the result shows
    the main measures.

    Examples
    --------
    >>> trials = mrct.simulation.ContinuousTrials(sizes=[90, 90], sd=1, better="higher")
    >>> result = mrct.simulate(trials, methods=["fixed"], replicates=50, workers=1)
    >>> result["coverage"].shape
    (1, 1, 2)
    """

    _metrics: "xr.Dataset"
    _rows: "xr.Dataset | None"
    _about: dict[str, Any]

    @property
    def dataset(self) -> "xr.Dataset":
        """Every measure by ``scenario``, ``analysis`` (the method) and ``region``.

        ``NAME_mcse`` is the Monte Carlo error of ``NAME``. What does not apply is NaN.
        """
        return self._metrics.copy(deep=True)

    @property
    def replicates(self) -> "xr.Dataset":
        """Each replicate's estimates and probabilities, if ``keep_replicates`` was true."""
        if self._rows is None:
            raise InputError("The replicates were not kept. Simulate with keep_replicates=True.")
        return self._rows.copy(deep=True)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every warning that the study gave."""
        return tuple(self._about["warnings"])

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables ``"overall"`` and ``"regions"``, and ``"troubles"``, which lists failures."""
        metrics = self._metrics
        tables = {}
        for name, dims in {"overall": (), "regions": ("region",)}.items():
            dims = ("scenario", "analysis", *dims)
            kept = [key for key, values in metrics.items() if values.dims == dims]
            part = metrics[kept or ["size"]].broadcast_like(metrics["analysis"])
            tables[name] = part.to_dataframe(dim_order=dims)
        columns = ["scenario", "analysis", "kind", "count", "first_replicate", "message"]
        return tables | {"troubles": pd.DataFrame(self._about["troubles"], columns=columns)}

    def __getitem__(self, name: str) -> "xr.DataArray":
        if name not in self._metrics.variables:
            names = [key for key in self._metrics if not key.endswith("_mcse")]
            raise KeyError(f"There is no measure {name!r}. {suggestion(name, names)}")
        return self._metrics[name].copy(deep=True)

    def to_dict(self) -> dict[str, Any]:
        """Return the content of ``results.json``. What does not apply to a method is None."""
        metrics = self._metrics
        arrays = {name: values.to_numpy() for name, values in metrics.items()}
        scenarios = [
            {
                "name": name,
                "sizes": metrics["size"].to_numpy()[place],
                "effects": metrics["truth"].to_numpy()[place],
                "overall_effect": metrics["overall_truth"].to_numpy()[place],
                "null_regions": metrics["is_null"].to_numpy()[place],
                "methods": {
                    method: {key: values[place, row] for key, values in arrays.items()}
                    for row, method in enumerate(metrics["analysis"].to_numpy())
                },
            }
            for place, name in enumerate(metrics["scenario"].to_numpy())
        ]
        regions = metrics["region"].to_numpy()
        return dict(jsonable({**self._about, "regions": regions, "scenarios": scenarios}))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file that :meth:`load` and ``xarray.open_dataset`` can open."""
        metrics = self._metrics.assign_attrs({_ATTRIBUTE: json.dumps(self._about)})
        with replacing(path) as scratch:
            metrics.to_netcdf(scratch, engine="h5netcdf")
            if self._rows is not None:
                self._rows.to_netcdf(scratch, mode="a", group="replicates", engine="h5netcdf")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "OperatingCharacteristics":
        """Return the result that :meth:`save` wrote, in this or any earlier release."""
        import xarray as xr

        if not Path(path).is_file():
            raise InputError(f"There is no file {path}.")
        try:
            metrics = xr.load_dataset(path, engine="h5netcdf")
            about = json.loads(metrics.attrs.pop(_ATTRIBUTE))
        except (OSError, KeyError, ValueError):
            raise InputError(f"{path} does not hold the saved result of a simulation.") from None
        check_format(path, about["format_version"], SIMULATION_FORMAT)
        rows = None
        if about["keep_replicates"]:
            rows = xr.load_dataset(path, engine="h5netcdf", group="replicates")
        return cls(metrics, rows, about)

    def _blocks(self) -> Iterator[Block]:
        about, metrics = self._about, self._metrics
        # Earlier releases recorded no claim.
        claims = about["design"].get("claims", {"": "benefit"}).values()
        claim = " or ".join(dict.fromkeys(claims))
        yield Heading("Operating characteristics")
        yield Paragraph(
            f"{about['replicates']:,} replicates of each scenario, with seed {about['seed']}. A "
            f"null is rejected if the probability of {claim} is above {about['threshold']:g}. "
            "Monte Carlo errors are in brackets. The table 'regions' has each region's results."
            + (f" MSE is relative to {about['reference']!r}." if about["reference"] else "")
        )
        custom = [name for name in metrics if f"{name}_count" in metrics]
        titles = _HEADLINE | {name: name for name in custom if metrics[name].ndim == 2}
        for name in metrics["scenario"].to_numpy():
            here = metrics.sel(scenario=name)
            rows = {
                title: list(map(_with_error, here[key].to_numpy(), here[f"{key}_mcse"].to_numpy()))
                for key, title in titles.items()
                if key in here and here[key].notnull().any()
            }
            rows |= {title: here[k].to_numpy() for k, title in _COUNTS.items() if here[k].any()}
            methods = enumerate(here["analysis"].to_numpy())
            columns = {method: [row[at] for row in rows.values()] for at, method in methods}
            yield Table(f"Scenario: {name}", {"": rows, **columns})


def _with_error(value: float, error: float) -> str:
    if np.isnan(value):
        return MISSING
    places = max(3, decimals(max(abs(value), error)))
    return f"{value:.{places}f}" + ("" if np.isnan(error) else f" ({error:.{places}f})")
