"""Files to tables, and a table to a checked trial."""

from bayes_mrct.data.accounting import RowCounts
from bayes_mrct.data.columns import Columns, read_table
from bayes_mrct.data.covariates import Covariates
from bayes_mrct.data.events import EventCodes
from bayes_mrct.data.readers.decoding import read_text
from bayes_mrct.data.rows import Rows
from bayes_mrct.data.trial import Trial

__all__ = [
    "Columns",
    "Covariates",
    "EventCodes",
    "RowCounts",
    "Rows",
    "Trial",
    "read_table",
    "read_text",
]
