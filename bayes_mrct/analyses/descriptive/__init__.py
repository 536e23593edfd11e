"""Descriptive tables, for a structured look at why regions might differ."""
