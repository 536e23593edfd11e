"""A draft's lines of TOML, and what it reports to the user."""

import json
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayes_mrct.tables import printable

LOWER_IS_USUAL = '# better = "higher"  # if the event is a good one, such as recovery'


def toml(value: Any) -> str:
    # TOML's strings, numbers, booleans and arrays are written as JSON's are.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


@dataclass
class Draft:
    """A plan's text, what was found in the file, and the keys that are left to fill in.

    ``locate`` gives a path as the plan is to state it. ``subtables`` follow the endpoint's keys.
    """

    file: Path
    locate: Callable[[Path], str]
    subtables: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    open_keys: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        """The plan, as TOML."""
        return "\n".join(self.lines) + "\n"

    def comment(self, text: str) -> None:
        """Add a comment, in which nothing from the file can start a line of its own."""
        self.lines += [f"# {line}" for line in textwrap.wrap(printable(text), 96)]

    def found(self, text: str) -> None:
        """Report a finding, in the plan and to the user."""
        self.findings.append(text)
        self.comment(text)

    def key(self, key: str, value: Any, remark: str = "") -> None:
        """State a key or, if its value is None, leave it to be filled in."""
        if value is None:
            self.open_keys.append(key)
            blank = "[]" if key.endswith("_values") else "{}" if key == "where" else '""'
            self.lines.append(f"# {key} = {blank}  # FILL IN: {remark}")
        else:
            self.lines.append(f"{key} = {toml(value)}{f'  # {remark}' if remark else ''}")
