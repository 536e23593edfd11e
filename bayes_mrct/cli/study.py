"""Study files: TOML whose keys are the keyword arguments of ``simulate`` and of a generator."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayes_mrct.arguments import as_tuple, check_call, check_choice, from_table
from bayes_mrct.cli.plan import read_plan, read_toml
from bayes_mrct.errors import InputError
from bayes_mrct.fitting import load
from bayes_mrct.simulation import CovariateShiftMethod, trials_like
from bayes_mrct.simulation.calibration import calibrate, check_calibration
from bayes_mrct.simulation.generators.base import GENERATORS, Trials
from bayes_mrct.simulation.run import simulate

#: Custom methods that a study file can name. Each is made from the table that has its name.
NAMED_METHODS = {"covariate_shift": CovariateShiftMethod}
_SOURCES = {"type", "plan", "fit"}
_OPTIONS = ("prior", "priors", "consistency", "compare", "inference")
_FLAGS = ("workers", "scheduler", "checkpoints", "progress")
#: Arguments that have tables of their own, that are functions, or that are the command's flags.
_ELSEWHERE = ("trials", "scenarios", *_OPTIONS, "custom", "options", *_FLAGS)


@dataclass(frozen=True)
class StudyFile:
    """A study file that has been read: the arguments of ``simulate``, and any of ``calibrate``."""

    title: str
    trials: Trials
    scenarios: Any
    options: dict[str, Any]
    calibration: dict[str, Any] | None


def read_study(path: Path) -> StudyFile:
    """Read a study. ``simulate`` checks the values that are only passed on to it."""
    tables = ("trial", "scenario", "simulation", "calibrate", *_OPTIONS, *NAMED_METHODS)
    content = read_toml(path, tables, required=("trial",))
    try:
        trials, options = _trials(content["trial"], path.parent), _options(content)
        scenarios, calibration = content.get("scenario"), content.get("calibrate")
        if isinstance(scenarios, Mapping):
            raise InputError("Write each scenario's heading with double brackets: [[scenario]].")
        if calibration is not None:
            check_call("[calibrate]", calibrate, calibration, _ELSEWHERE)
            check_calibration(trials, scenarios, **calibration, inference=options.get("inference"))
            shared = ("prior", "compare", "inference", "replicates", "seed", "threshold")
            calibration |= {key: options[key] for key in shared if key in options}
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    return StudyFile(content.get("title", path.stem), trials, scenarios, options, calibration)


def _trials(table: Any, folder: Path) -> Trials:
    if not isinstance(table, Mapping) or len(sources := table.keys() & _SOURCES) != 1:
        raise InputError(
            f"[trial] needs either type (one of {', '.join(GENERATORS)}), or plan or fit: the path "
            "of an analysis plan, or of a fit saved with its data, whose trial is to be imitated."
        )
    source = sources.pop()
    arguments = {key: value for key, value in table.items() if key != source}
    if source != "type":
        if not isinstance(table[source], str):
            raise InputError(f"{source} in [trial] must be a path in quotation marks.")
        path = folder / table[source]
        return trials_like(load(path) if source == "fit" else read_plan(path).fit(), **arguments)
    check_choice("The type in [trial]", table["type"], GENERATORS)
    return from_table("[trial]", GENERATORS[table["type"]], arguments)


def _options(content: dict[str, Any]) -> dict[str, Any]:
    check_call("[simulation]", simulate, content.get("simulation", {}), _ELSEWHERE)
    options = content.get("simulation", {}) | {k: content[k] for k in _OPTIONS if k in content}
    methods, custom = as_tuple(options.get("methods")), {}
    for name, maker in NAMED_METHODS.items():
        if name in methods:
            table = content.get(name, {})
            check_call(f"[{name}]", maker, table)
            custom[name] = maker(**table)
        elif name in content:
            raise InputError(f"[{name}] is not used. Add {name!r} to methods in [simulation].")
    if custom:
        options |= {"custom": custom, "methods": [one for one in methods if one not in [*custom]]}
    return options
