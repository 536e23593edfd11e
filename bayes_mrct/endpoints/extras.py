"""What an endpoint adds to a result."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayes_mrct.inference import Variables


@dataclass(frozen=True)
class Extras:
    """What an endpoint adds to a result: draws, tables, keys of ``results.json``, printed text."""

    variables: Variables = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    sections: dict[str, Any] = field(default_factory=dict)
    text: str = ""
