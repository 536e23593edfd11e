"""Sphinx's settings for the manual."""

from bayes_mrct import __version__

project = "bayes-mrct"
release = __version__
author = "The bayes-mrct developers"
copyright = f"2026, {author}"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
# The usual style for attributes cannot give several names one description.
napoleon_custom_sections = [("Attributes", "params_style")]
default_role = "literal"
html_theme = "furo"
