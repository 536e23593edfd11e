"""Every public name with its signature: `python -m tests.public_surface` records additions."""

import dataclasses
import functools
import inspect
from importlib import import_module

import typer

import bayes_mrct as mrct
from bayes_mrct.cli import app
from tests.support import ROOT
from tools.plan_keys import plan_keys

RECORD = ROOT / "tests" / "public_surface.txt"
#: Classes that users get from a function, and never make themselves.
RESULTS = [
    ("analyses.adverse_events.result", "Safety"),
    ("analyses.comparators.result", "Comparison"),
    ("analyses.descriptive.result", "Exploration"),
    ("analyses.prior_sensitivity.result", "Sensitivity"),
    ("analyses.robust_regression.result", "Robust"),
    ("analyses.shift.result", "CovariateShift"),
    ("design.probability", "WithFalsePositive"),
    ("design.sizing", "Extension"),
    ("design.sizing", "FractionPairs"),
    ("design.study", "Size"),
    ("fitting.verification", "Verification"),
]


def _arguments(name, function):
    """A line for each argument, with its place if it has one, and its default."""
    yield name
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, p in enumerate(parameters):
        if not p.name.startswith("_"):
            where = place if p.kind is p.POSITIONAL_OR_KEYWORD else p.kind.name.lower()
            default = "required" if p.default is p.empty else f"= {p.default!r}"
            yield f"{name}({p.name}) {where} {default}"


def _members(name, kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in sorted({*dir(kind), *fields} - {*dir(Exception), *dir(tuple), *dir(float)}):
        if not member.startswith("_"):
            value = inspect.getattr_static(kind, member, None)
            if inspect.isfunction(value):
                yield from _arguments(f"{name}.{member}", value)
            else:
                yield f"{name}.{member}"


def _module(module, prefix):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from _module(value, f"{prefix}.{name}")
        elif inspect.isclass(value):
            is_error = issubclass(value, Exception)
            yield from [f"{prefix}.{name}"] if is_error else _arguments(f"{prefix}.{name}", value)
            yield from _members(f"{prefix}.{name}", value)
        elif callable(value):
            yield from _arguments(f"{prefix}.{name}", value)


@functools.cache
def surface():
    lines = set(_module(mrct, "mrct"))
    for home, name in RESULTS:
        lines |= set(_members(name, getattr(import_module(f"bayes_mrct.{home}"), name)))
    for name, command in typer.main.get_command(app).commands.items():
        lines |= {f"bayes-mrct {name} {flag}" for p in command.params for flag in p.opts}
    return lines | {f"plan {table} {key}" for table, key, _, _ in plan_keys()}


if __name__ == "__main__":
    earlier = set(RECORD.read_text().splitlines()) if RECORD.exists() else set()
    RECORD.write_text("\n".join(sorted(earlier | surface())) + "\n")
