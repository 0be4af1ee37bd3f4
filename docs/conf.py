"""Sphinx's settings for the manual; `make docs` builds it."""

from importlib.metadata import version as installed

project = html_title = "sdenv"
version = release = installed("sdenv")
html_theme = "furo"
html_show_copyright = False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["tables"]  # the pages include those
myst_enable_extensions = ["dollarmath"]  # $…$ and $$…$$, which GitHub typesets too
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
