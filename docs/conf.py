"""The manual as a site. `scripts/site` builds it."""

import xrextremes

project, release = "xrextremes", xrextremes.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
default_role = "literal"
smartquotes = False  # quoted values such as "auto" must stay valid Python
autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False
toc_object_entries_show_parents = "hide"
