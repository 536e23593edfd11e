"""A fit's file: netCDF, whose ``posterior`` group ArviZ reads as it stands.

The root's attributes are ``format_version`` and ``bayes_mrct``, which is JSON with everything but
arrays. The groups under ``mrct`` hold the exact posterior and, if asked for, the data as Parquet.
The names written here are the format: they must not follow a renaming in the code. They include
the attributes of ``Presentation`` and of its blocks, which format 2 added. Format 3 added the
groups ``fixed``, ``rests`` and ``between``, so that a region's verdicts need no data,
``imputations`` and ``ids_restart``.

From format 2 the file ends in a checksum of all its other bytes. It is checked before the file is
parsed, because HDF5 can return wrong numbers from a damaged file without any error.
"""

import io
import json
import os
import re
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mrct.arrays import Array
from bayes_mrct.data import Trial
from bayes_mrct.data.columns import ADDED
from bayes_mrct.data.extension import present_values
from bayes_mrct.display import Block, Facts, Figure, Heading, Items, Paragraph, Table
from bayes_mrct.endpoints import ENDPOINTS
from bayes_mrct.endpoints.joint.presentation import present_joint
from bayes_mrct.errors import InputError
from bayes_mrct.estimators.fixed import Estimated
from bayes_mrct.files import check_format, check_seal, replacing, seal
from bayes_mrct.fitting.analysis import Analysis
from bayes_mrct.fitting.datatree import draw_groups
from bayes_mrct.fitting.estimation import estimated_main_cohort
from bayes_mrct.fitting.rest import observed_rests
from bayes_mrct.fitting.state import DrawsAndTables, State, StoredParts
from bayes_mrct.fitting.weights import with_shares
from bayes_mrct.inference import Average, Settings
from bayes_mrct.inference.borrowing import OwnEstimates
from bayes_mrct.model.contract import Model
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.model.records import Check, Description
from bayes_mrct.model.results import Presentation, present_curves
from bayes_mrct.model.standardised import present_standardised
from bayes_mrct.posterior import Draws, Effects, EffectScale, Marginals, Mixture
from bayes_mrct.priors import Prior
from bayes_mrct.priors.centred import effect_prior_from_record, effect_prior_record

FORMAT_VERSION = 3
_PLACES = ("overall", "regions", "checks")
_BLOCKS: dict[str, type[Block]] = {
    "heading": Heading,
    "paragraph": Paragraph,
    "items": Items,
    "facts": Facts,
    "table": Table,
    "figure": Figure,
}
_DESCRIPTION = (
    "model",
    "regions",
    "sizes",
    "shares",
    "arms",
    "covariates",
    "priors",
    "extension",
    "imputations",
)
_PARTITIONS = ("labels", "log_prior", "log_evidence", "probability")
_INFERENCE = ("exhaustive", "method", "account", "diagnostics")
_TRIAL = ("region", "arm", "control", "treated", "pooling", "id", "missing", "imputation")


def write(state: State, path: str | os.PathLike[str], include_data: bool) -> None:
    """Write the file; an earlier one stays whole if this fails."""
    if not Path(path).parent.is_dir():
        raise InputError(f"Cannot save to {path}: its folder does not exist. Create it first.")
    average, description, scale = state.average, state.description, state.description.scale
    arrays = {
        "partitions": {name: getattr(average, name) for name in _PARTITIONS},
        "effects": _effect_arrays(average.effects),
        "shared": _marginal_arrays(average.shared),
        "observed": _estimate_arrays(state.observed),
        "fixed": _estimate_arrays(state.fixed),
        "between": {"correlation": state.correlation},
        "rests": _estimate_arrays(observed_rests(state)),
    }
    if state.refit is not None:
        arrays["refit"] = _marginal_arrays(state.refit)
    if own := state.own_estimates:
        arrays["own"] = {"estimate": own.estimate, "se": own.se, "approximate": own.approximate}
    if state.overall is not None:
        arrays["overall"] = _marginal_arrays(state.overall)
    record = {
        "description": {name: getattr(description, name) for name in _DESCRIPTION},
        "scale": [scale.measure, scale.better, scale.noninferiority, scale.equivalence],
        "inference": {name: getattr(average, name) for name in _INFERENCE},
        "prior": state.prior.to_dict(),
        "effect_prior": effect_prior_record(own.prior) if own else None,
        "settings": [state.settings.method, state.settings.draws, state.settings.seed],
        "weights": state.settings.weights,
        "warnings": state.warnings,
        "checks": [asdict(check) for check in state.checks],
        "provenance": state.provenance,
        "tables": {name: _table_record(table) for name, table in state.details.tables.items()},
        "sections": state.details.sections,
        "presentation": _presentation_record(state.details.presentation),
    }
    if include_data:
        record["inputs"], arrays["data"] = _inputs(state)

    groups = draw_groups(state) | {f"mrct/{name}": _dataset(a) for name, a in arrays.items()}
    text = json.dumps(record, default=lambda value: value.tolist())
    groups["/"] = xr.Dataset(attrs={"format_version": FORMAT_VERSION, "bayes_mrct": text})
    with replacing(path) as scratch:
        xr.DataTree.from_dict(groups).to_netcdf(scratch, engine="h5netcdf")
        seal(scratch)


def read(path: str | os.PathLike[str]) -> State:
    """Read the whole file and close it."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}.")
    try:
        sealed = check_seal(Path(path))
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            tree = opened.load()
        check_format(path, int(tree.attrs["format_version"]), FORMAT_VERSION)
        if not sealed and tree.attrs["format_version"] > 1:
            raise ValueError("its checksum is missing, so it was cut short or changed")
        return _state(tree, json.loads(tree.attrs["bayes_mrct"]))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a fit saved by bayes-mrct, or is damaged ({error}). "
            "Use the fit.nc that `save` or `analyze --out` wrote."
        ) from error


def _state(tree: Any, record: dict[str, Any]) -> State:
    arrays = {
        name: {key: variable.to_numpy() for key, variable in node.data_vars.items()}
        for name, node in tree["mrct"].children.items()
    }
    described: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in record["description"].items()
    }
    if "imputation" in record["tables"] and "imputations" not in described:  # Before format 3.
        described["imputations"] = int(re.findall(r"(\d+) imputed copies", described["model"])[0])
    average = Average(
        **arrays["partitions"],
        **record["inference"],
        effects=_effects(arrays["effects"]),
        shared=_marginals(arrays["shared"]),
        refit=partial(_marginals, arrays["refit"]) if "refit" in arrays else None,
    )
    prior, trial, endpoint = Prior(**record["prior"]), None, None
    if "inputs" in record:
        trial, endpoint = _restore_inputs(record["inputs"], arrays["data"])
    description = Description(**described, scale=EffectScale(*record["scale"]))
    settings = replace(Settings(*record["settings"]), weights=record.get("weights", "patients"))
    rebuild = main = None
    if trial and endpoint:
        as_fitted = endpoint._as_fitted_in(int(tree.attrs["format_version"]))
        analysis = Analysis(trial, as_fitted, prior, settings)
        rebuild = partial(_rebuilt, analysis, description)
        main = partial(estimated_main_cohort, analysis)
    return State(
        description=description,
        average=average,
        prior=prior,
        settings=settings,
        warnings=tuple(record["warnings"]),
        checks=tuple(Check(**check) for check in record.get("checks", ())),
        trial=trial,
        endpoint=endpoint,
        make_model=rebuild,
        overall=_marginals(arrays["overall"]) if "overall" in arrays else None,
        make_main=main,
        stored=StoredParts(
            observed=Estimated(**arrays["observed"]),
            details=_details(tree, record),
            provenance=record["provenance"],
            own_estimates=_own_estimates(arrays.get("own"), record.get("effect_prior")),
            correlation=arrays.get("between", {}).get("correlation"),
            **{name: Estimated(**arrays[name]) for name in ("fixed", "rests") if name in arrays},
        ),
    )


def _estimate_arrays(effects: Estimated) -> dict[str, Array]:
    return {"estimate": effects.estimate, "se": effects.se}


def _own_estimates(arrays: dict[str, Array] | None, prior: Any) -> OwnEstimates | None:
    if arrays is None:
        return None
    effect = effect_prior_from_record(prior)
    return OwnEstimates(arrays["estimate"], arrays["se"], arrays["approximate"] > 0, effect)


def _rebuilt(analysis: Analysis, description: Description) -> Model:
    return with_shares(analysis.model, description.shares)


def _details(tree: Any, record: dict[str, Any]) -> DrawsAndTables:
    draws, dims = {}, {}
    coords: dict[str, list[Any]] = {}
    for group in (tree["posterior"], tree["sample_stats"]):
        for name, variable in group.data_vars.items():
            draws[name] = variable.to_numpy().reshape(-1, *variable.shape[2:])
            dims[name] = variable.dims[2:]
            coords |= {dim: variable[dim].to_numpy().tolist() for dim in dims[name]}
    tables = {name: pd.DataFrame(columns) for name, columns in record["tables"].items()}
    return DrawsAndTables(
        draws, dims, coords, tables, record["sections"], _presentation(record, tables)
    )


def _presentation_record(presentation: Presentation) -> dict[str, Any]:
    names = {kind: name for name, kind in _BLOCKS.items()}
    return asdict(presentation) | {
        place: [[names[type(block)], asdict(block)] for block in getattr(presentation, place)]
        for place in _PLACES
    }


def _presentation(record: dict[str, Any], tables: dict[str, pd.DataFrame]) -> Presentation:
    if stored := record.get("presentation"):
        blocks = {x: [_BLOCKS[name](**fields) for name, fields in stored[x]] for x in _PLACES}
        return Presentation(**stored | blocks)
    # Format 1 holds the tables without their titles, and only these endpoints had any.
    if "marker" in record["sections"]:
        return present_joint(tables, record["sections"]["marker"])
    if "standardised" in tables:
        return present_standardised(tables["standardised"])
    return present_curves(tables) if "survival_curves" in tables else Presentation()


def _table_record(table: pd.DataFrame) -> dict[str, list[Any]]:
    return {str(name): column.tolist() for name, column in table.items()}


def _dataset(arrays: dict[str, Array]) -> Any:
    variables = {}
    for name, array in arrays.items():
        variable = xr.Variable([f"{name}_{axis}" for axis in range(np.ndim(array))], array)
        if np.size(array) > 100_000:
            variable.encoding = {"zlib": True, "complevel": 1}
        variables[name] = variable
    return xr.Dataset(variables)


def _effect_arrays(effects: Effects) -> dict[str, Array]:
    arrays = {"weights": effects.weights, "labels": effects.labels}
    if isinstance(effects, Draws):
        return arrays | {"draws": effects.values}
    return arrays | {
        "mean": effects.mean,
        "covariance": effects.covariance,
        "df": np.array(effects.df),
    }


def _effects(arrays: dict[str, Array]) -> Effects:
    weights, labels = arrays["weights"], arrays["labels"]
    if "draws" in arrays:
        return Draws(weights, labels, arrays["draws"])
    return Mixture(weights, labels, arrays["mean"], arrays["covariance"], float(arrays["df"]))


def _marginal_arrays(marginals: Marginals) -> dict[str, Array]:
    arrays = {
        "weights": marginals.weights,
        "location": marginals.location,
        "df": np.array(marginals.df),
    }
    return arrays if marginals.scale is None else arrays | {"scale": marginals.scale}


def _marginals(arrays: dict[str, Array]) -> Marginals:
    return Marginals(
        arrays["weights"], arrays["location"], arrays.get("scale"), float(arrays["df"])
    )


def _inputs(state: State) -> tuple[dict[str, Any], dict[str, Array]]:
    """What makes the trial and the endpoint again, and their tables as bytes."""
    if state.trial is None:
        raise InputError("This fit was saved without its data, so include_data cannot be true.")
    options, regions = state.trial.options, state.trial.regions
    record: dict[str, Any] = {"trial": {name: options[name] for name in _TRIAL}}
    if options["pooling"]:  # Pools that the filters emptied are gone from the kept rows.
        pools = options["pooling"].items()
        record["trial"]["pooling"] = {name: group for name, group in pools if name in regions}
    if state.description.extension is not None:
        record["trial"]["extension"] = present_values(state.trial._analysis_set.columns, options)
    if (key := state.trial._analysis_set.patient_key) is not None:
        record["ids_restart"] = key.restarts
    tables = {"trial": state.trial.data}
    if ADDED in tables["trial"]:
        record["trial"]["absent"] = options["absent"]
    kind = next((name for name, cls in ENDPOINTS.items() if type(state.endpoint) is cls), None)
    if kind and state.endpoint and (stored := state.endpoint._narrowed(state.trial)._stored()):
        record["endpoint"] = {"type": kind, "arguments": stored[0]}
        tables |= {f"endpoint_{name}": table for name, table in stored[1].items()}
    return record, {name: _parquet(table) for name, table in tables.items()}


def _parquet(table: pd.DataFrame) -> Array:
    mixed = [
        name
        for name, column in table.items()
        if pd.api.types.infer_dtype(column).startswith("mixed")
    ]
    text = table.astype(dict.fromkeys(mixed, "string"))
    return np.frombuffer(text.to_parquet(index=False), dtype=np.uint8)


def _restore_inputs(
    record: dict[str, Any], data: dict[str, Array]
) -> tuple[Trial, Endpoint | None]:
    tables = {name: pd.read_parquet(io.BytesIO(raw.tobytes())) for name, raw in data.items()}
    trial = Trial._restored(tables.pop("trial"), record["trial"], record.get("ids_restart", False))
    if "endpoint" not in record:
        return trial, None
    own = {name.removeprefix("endpoint_"): table for name, table in tables.items()}
    kind = ENDPOINTS[record["endpoint"]["type"]]
    return trial, kind._restored(record["endpoint"]["arguments"], own)
