"""The site's settings. Its source is the whole repository, so that links hold in both."""

import sys
from pathlib import Path

import bayescens

sys.path.insert(0, str(Path(__file__).parent))

project = "bayescens"
release = bayescens.__version__
root_doc = "README"
include_patterns = ["*.md", "docs/**.md", "notebooks/*.ipynb", "bayescens/data/README.md"]
exclude_patterns = [".*", "build"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "plain_pages", "mathml"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "cache"
nb_execution_cache_path = str(Path(__file__).parents[2] / "build" / "notebook-cache")
nb_execution_timeout = 900
nb_execution_raise_on_error = True
nb_merge_streams = True

default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"bayescens {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False
