"""Builds the manual as a site: sphinx-build -W docs build/manual"""

import sys
from pathlib import Path

sys.path[:0] = [str(Path(__file__).parent / "extensions"), str(Path(__file__).parents[1])]

project = "gpufilter"
extensions = ["myst_parser", "sphinx.ext.autosummary", "numpydoc", "reference", "gallery"]
html_theme = "furo"
html_title = "gpufilter"
html_show_copyright = False

smartquotes = False  # strings in the reference must stay as they are typed
templates_path = ["templates"]
exclude_patterns = ["templates"]
myst_heading_anchors = 3
default_role = "py:obj"  # a name in backquotes links to its function, if there is one
autodoc_typehints = "none"  # the docstrings give the types in words
add_module_names = False
numpydoc_show_class_members = False
