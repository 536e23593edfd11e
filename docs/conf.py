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
napoleon_use_ivar = True
default_role = "literal"
html_theme = "furo"
