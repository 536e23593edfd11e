"""Plan files: TOML whose keys are the keyword arguments of the Python interface."""

import inspect
import re
import tomllib
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bayes_mrct import datasets
from bayes_mrct.analyses.catalogue import ANALYSES, check_table
from bayes_mrct.analyses.contents import Contents
from bayes_mrct.analyses.focus import wording as focus_wording
from bayes_mrct.analyses.focus.result import find_focus
from bayes_mrct.analyses.gathering import gather
from bayes_mrct.arguments import check_call, check_choice, check_integer, check_keys, from_table
from bayes_mrct.data import Trial, read_text
from bayes_mrct.display import Heading, as_text
from bayes_mrct.endpoints import ENDPOINTS
from bayes_mrct.errors import InputError
from bayes_mrct.files import check_format
from bayes_mrct.fitting import Fit, fit, wording
from bayes_mrct.fitting.consistency import check_options
from bayes_mrct.inference import Settings
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.priors import Prior

PLAN_FORMAT = 1
_TABLES = ("focus", "data", "endpoint", "prior", "inference", "consistency", *ANALYSES)
#: The arguments of a trial, whose first is given as a file or as a built-in table.
_DATA_KEYS = ("file", "dataset", *list(inspect.signature(Trial).parameters)[1:])


@dataclass(frozen=True)
class Plan:
    """A plan that has been read and checked.

    Attributes
    ----------
    analyses
        The tables of the analyses beside the fit, by name.
    about
        For a built-in data set, its description and credit.
    focus
        The region or country that the report is for, as the data spell it.
    """

    title: str
    trial: Trial
    endpoint: Endpoint
    prior: Prior
    inference: dict[str, Any]
    consistency: dict[str, Any]
    analyses: dict[str, dict[str, Any]] = field(default_factory=dict)
    about: str = ""
    focus: str | None = None

    def fit(self) -> Fit:
        """Average over the partitions."""
        return fit(self.trial, self.endpoint, self.prior, **self.inference)

    def focused(self, focus: Any) -> "Plan":
        """The plan with this focus, unless it is None."""
        if focus is None:
            return self
        return replace(self, focus=find_focus(focus, self.trial.regions, self.trial)[0])

    def contents(self, *, for_report: bool) -> Contents:
        """The fit and the plan's analyses; if ``for_report``, also those that every report has."""
        fitted = self.fit()
        measures = fitted.consistency(**self.consistency)
        found = gather(
            self.title, fitted, measures, self.analyses, for_report=for_report, focus=self.focus
        )
        return replace(found, about=self.about)

    def text(self, contents: Contents) -> str:
        """The fit, and the analyses that the plan asked for. The finding comes last."""
        more = contents.consistency._blocks()
        for name, result in contents.analyses.items():
            if name in self.analyses:
                more += [Heading(ANALYSES[name].title), *result._blocks()]
        if contents.focus is not None:
            more.append(Heading(f"{contents.focus.label} and the whole trial"))
            more += focus_wording.answer(contents.focus, contents.analyses.get("safety"))
        return as_text(wording.describe(contents.fit._state, *more))


def _hint(text: str, error: Exception) -> str:
    """The likely cause of a syntax error. Pasted text often has characters that cannot be seen."""
    if place := re.search(r"line (\d+), column (\d+)", str(error)):
        letter = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
        if not letter.isascii() and unicodedata.category(letter) in ("Zs", "Zl", "Cf"):
            name = unicodedata.name(letter).lower()
            return f"Line {place[1]} has a {name} there. Replace it with an ordinary space."
    return "Text needs straight quotation marks, and a path with backslashes needs single ones."


def read_toml(path: Path, tables: Collection[str], required: Collection[str]) -> dict[str, Any]:
    """Read a plan or a study file, and check its top-level keys and its format version."""
    text = read_text(path)
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}. {_hint(text, error)}") from None
    version = check_integer("format_version", content.get("format_version", 1), 1)
    check_format(path.name, version, PLAN_FORMAT)
    check_keys(path.name, content, (*tables, "title", "format_version"), required)
    if not isinstance(content.get("title", ""), str):
        raise InputError(f"The title in {path.name} must be text in quotation marks.")
    return content


def read_plan(path: Path, data: Path | None = None) -> Plan:
    """Read a plan, with its own data file or with ``data`` in its place."""
    content = read_toml(path, _TABLES, required=("data", "endpoint"))
    inference, consistency = content.get("inference", {}), content.get("consistency", {})
    try:
        check_keys("[data]", content["data"], _DATA_KEYS, required=["region"])
        endpoint = _endpoint(content["endpoint"], path.parent)
        prior = from_table("[prior]", Prior, content.get("prior", {}))
        check_call("[inference]", fit, inference, ("trial", "endpoint", "prior", "progress"))
        from_table("[inference]", Settings, inference)
        check_call("[consistency]", Fit.consistency, consistency, supplied=["self"])
        check_options(**{key: value for key, value in consistency.items() if key != "margin"})
        analyses = {name: content[name] for name in ANALYSES if name in content}
        if isinstance(analyses.get("safety"), Mapping):
            analyses["safety"] = _with_events(analyses["safety"], path.parent)
        for name, table in analyses.items():
            check_table(name, table)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    trial = _trial(content["data"], path, data)
    dataset = content["data"].get("dataset", "").lower() if data is None else ""
    title = content.get("title", path.stem)
    about = datasets.describe(dataset) if dataset in datasets.names() else ""
    plan = Plan(title, trial, endpoint, prior, inference, consistency, analyses, about)
    return plan.focused(content.get("focus"))


def _with_events(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The table ``[safety]``, with the path of its file."""
    options = dict(table)
    named = {key: options.pop(key) for key in ("file", "dataset") if key in options}
    if len(named) != 1 or not isinstance(name := next(iter(named.values())), str):
        raise InputError('[safety] needs either file or dataset, as in file = "adae.xpt".')
    return options | {"file": folder / name if "file" in named else datasets._file(name, ".csv")}


def _endpoint(table: Any, folder: Path) -> Endpoint:
    if not isinstance(table, Mapping) or "type" not in table:
        raise InputError(f"[endpoint] needs the key 'type': one of {', '.join(ENDPOINTS)}.")
    check_choice("The type in [endpoint]", table["type"], ENDPOINTS)
    arguments = {key: value for key, value in table.items() if key != "type"}
    return ENDPOINTS[table["type"]]._from_plan(arguments, folder)


def _trial(table: Mapping[str, Any], plan: Path, override: Path | None) -> Trial:
    options = dict(table)
    for key in ("file", "dataset", "subjects"):
        if not isinstance(options.get(key, ""), str):
            raise InputError(f"{plan.name}: {key} in [data] must be text in quotation marks.")
    file, dataset = options.pop("file", None), options.pop("dataset", None)
    if override is not None:
        source = override
    elif (file is None) == (dataset is None):
        raise InputError(f"{plan.name}: [data] needs either file or dataset, and not both.")
    else:
        source = plan.parent / file if dataset is None else datasets._file(dataset, ".csv")
    if "subjects" in options:
        options["subjects"] = plan.parent / options["subjects"]
    return Trial(source, **options)
