"""Files to tables, and a table to a checked trial."""

from bayes_mrct.data.columns import Columns, read_table
from bayes_mrct.data.covariates import Covariates
from bayes_mrct.data.decoding import read_text
from bayes_mrct.data.rows import RowCounts, Rows
from bayes_mrct.data.trial import Trial

__all__ = ["Columns", "Covariates", "RowCounts", "Rows", "Trial", "read_table", "read_text"]
