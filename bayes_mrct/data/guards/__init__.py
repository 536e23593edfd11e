"""Checks of rows and columns that were read correctly, but may not be what the analysis needs."""
