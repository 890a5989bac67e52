"""Sphinx's settings, for `make docs`."""

import hpccat

project = "hpccat"
author = "The hpccat developers"
release = hpccat.__version__
html_show_copyright = False
html_theme = "furo"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3  # so that links to sections work as they do in plain Markdown
source_suffix = {".rst": "restructuredtext", ".md": "markdown"}
default_role = "literal"

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types, with their units
napoleon_google_docstring = False
