"""How the numbers were reached: the model, its priors, diagnostics, warnings and provenance."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from bayes_mrct.display import Block, Facts, Heading, Items, Paragraph, Table
from bayes_mrct.fitting.blocks import data_provenance, model_blocks
from bayes_mrct.report.composer import Composer
from bayes_mrct.tables import numbers

_TERMS = {
    "mcse": "Monte Carlo error",
    "ess": "effective sample size",
    "r_hat": "R-hat",
    "bayes": "Bayes",
    "pareto": "Pareto",
    "laplace": "Laplace",
    "nuts": "NUTS",
    "evidence": "marginal likelihood",
    "share": "share of the weight",
}


def model(report: Composer) -> None:
    """The model, its priors as they were resolved, and the method's checks on itself."""
    fit = report.contents.fit
    report.section("model", "Model and diagnostics")
    report.add(*model_blocks(fit), Heading("Diagnostics"))
    diagnostics = fit.diagnostics
    by_region = diagnostics.pop("regions", {})
    by_name = dict(_flat(diagnostics))
    if by_region:
        by_name["Each region's effect"] = pd.DataFrame({"region": fit.regions, **by_region})
    if texts := {name: text for name, text in by_name.items() if isinstance(text, str)}:
        report.add(Table("The method's checks", {"Check": texts, "Value": texts.values()}))
    report.add(*(_checks(name, x) for name, x in by_name.items() if isinstance(x, pd.DataFrame)))
    if not by_name:
        report.add(Paragraph(f"The method ({fit.method}) has no sampling error to report."))


def warnings(report: Composer) -> list[str]:
    """Every warning of the run, which it also returns. Compose it after all the figures."""
    texts = [*report.contents.warnings, *report.warnings]
    report.section("warnings", "Warnings")
    report.add(Items(texts, caution=True) if texts else Paragraph("There were none."))
    return texts


def provenance(report: Composer) -> None:
    """Where the numbers came from."""
    fit = report.contents.fit
    record = fit.provenance
    entries = data_provenance(fit)
    if (safety := report.contents.analyses.get("safety")) is not None:
        entries["Adverse events"] = safety._provenance["source"]
        entries["Adverse events' SHA-256"] = safety._provenance["data_sha256"]
    entries["Seed"] = record["seed"]
    entries["Software"] = ", ".join(f"{name} {v}" for name, v in record["versions"].items())
    entries["Source of the method"] = (
        "Bean (2022), Bayesian Multi-Regional Clinical Trials Using Model Averaging. The layers "
        "follow the Blue Paper for ICH E17 Implementation (Peking University and RDPAC, 2023)."
    )
    report.section("provenance", "Provenance")
    report.add(Facts(entries))


def _term(key: str) -> str:
    text = f"_{key}_"
    for short, full in _TERMS.items():
        text = text.replace(f"_{short}_", f"_{full}_")
    text = text.replace("_", " ").strip()
    return text[:1].upper() + text[1:]


def _flat(value: Any, name: str = "") -> Iterator[tuple[str, str | pd.DataFrame]]:
    """Nested diagnostics by name: each a text or, for a list of records, a table."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flat(item, f"{name}: {_term(key)}" if name else _term(key))
    elif isinstance(value, list) and value and isinstance(value[0], Mapping):
        yield name, pd.DataFrame(value)
    else:
        small = isinstance(value, float) and value < 100
        yield name, f"{value:.4g}" if small else numbers([value], 0)[0]


def _checks(caption: str, table: pd.DataFrame) -> Table:
    places = {"r_hat": 3, "ess": 0, "probability": 3}
    columns = {_term(str(key)): numbers(x, places.get(str(key))) for key, x in table.items()}
    return Table(caption, columns)


def warning_pointer(warnings: list[str]) -> list[Block]:
    """A sentence that sends the reader to the warnings, if there are any."""
    count = "is one warning" if len(warnings) == 1 else f"are {len(warnings)} warnings"
    text = f"There {count}. Read the section Warnings before relying on these findings."
    return [Paragraph(text, caution=True)] if warnings else []
