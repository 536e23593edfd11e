"""A normally distributed outcome (Bean, chapter 3)."""
