"""The output folder of ``bayes-mrct simulate``."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from bayes_mrct.plots import operating_characteristics
from bayes_mrct.report.folder import OutputFolder
from bayes_mrct.report.spreadsheet import write_csv
from bayes_mrct.simulation import OperatingCharacteristics

_MOST_DRAWN = 12


class StudyFolder(OutputFolder):
    """It keeps its own list of files, so that a study and an analysis never delete each other's."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._listed = self._listed.with_name("study-files.json")

    def write(
        self, result: OperatingCharacteristics, tables: Mapping[str, pd.DataFrame], document: str
    ) -> list[str]:
        """Publish a study's files, and return a warning for each file that was set aside."""
        result.save(self.draft / "results.nc")
        (self.draft / "results.json").write_text(document, encoding="utf-8")
        for name, table in tables.items():
            write_csv(table, self.draft / f"{name}.csv")
        if "rejection" in result.dataset:
            tested = result["overall_rejection"].dropna("analysis", how="all")
            methods = tested["analysis"].to_numpy().tolist()[:_MOST_DRAWN]
            scenarios = enumerate(result["scenario"].to_numpy().tolist(), start=1)
            views = {"scenarios": None} | {f"scenario_{n}": name for n, name in scenarios}
            for name, scenario in views.items() if methods else ():
                figure = operating_characteristics(result, scenario=scenario, methods=methods)
                figure.savefig(self.draft / f"{name}.png")
        return self.publish()
