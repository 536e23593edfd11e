"""The report: one HTML page, with its tables and figures as files."""

from bayes_mrct.report.writing import write_report

__all__ = ["write_report"]
