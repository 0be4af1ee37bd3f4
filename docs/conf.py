"""Sphinx's settings for the manual; `make docs` builds it."""

from importlib.metadata import version as installed

project = html_title = "sdenv"
version = release = installed("sdenv")
html_theme, html_show_copyright = "furo", False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_member_order, autodoc_typehints, autodoc_preserve_defaults = "bysource", "none", True
autodoc_inherit_docstrings = False
