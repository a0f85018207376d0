"""The Sphinx site: `make docs`."""

import jeffreys

project, release = "jeffreys", jeffreys.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinxarg.ext"]
html_theme = "furo"
# At this size, 100 characters of code fit on a line.
html_theme_options = {"light_css_variables": {"code-font-size": "11.5px"}}
html_show_copyright = False
default_role = "py:obj"
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
# scikit-learn adds these to each estimator, with links into its own manual.
autodoc_default_options = {
    "exclude-members": "set_fit_request, set_partial_fit_request, set_score_request"
}
numpydoc_show_class_members = False
