"""Sphinx's settings: sphinx-build -W docs build/site"""

import palt_sm

project, version = "palt_sm", palt_sm.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
default_role = "literal"
numpydoc_show_class_members = False

html_theme = "furo"
html_title = "palt_sm"
html_show_copyright = html_show_sourcelink = False
