"""Adverse events by region and arm. The tables are descriptive, and hold no tests."""
