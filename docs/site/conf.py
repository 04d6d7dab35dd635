"""Sphinx's settings for the site that `make docs` builds from the README and docs/*.md.

The source folder is the top of the repository, so that the pages' relative links work unchanged.
"""

import shlex
import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "wolfepack"
release = metadata.version(project)
extensions = [
    "generated",  # the module beside this file
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinxcontrib.mermaid",
]

root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/site/*.md"]
exclude_patterns = [".*", "build", "tests"]  # so that Sphinx does not search them for pages

# Every heading gets the anchor that GitHub gives it.
myst_heading_anchors = 6

# Diagrams are drawn during the build, so that the site loads nothing from elsewhere.
myst_fence_as_directive = ["mermaid"]
mermaid_output_format = "svg"
mermaid_cmd = shlex.quote(str(Path(sys.executable).with_name("mermaidx")))
mermaid_params = ["--background", "white"]

default_role = "literal"  # docstrings put names in single backticks
add_module_names = False
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "bysource"
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
smartquotes = False  # it would turn the -- of a flag into a dash

html_theme = "furo"
html_show_copyright = False
html_copy_source = False
