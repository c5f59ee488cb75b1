"""Builds the manual as a site. In the project's folder: sphinx-build -W -c docs . build/site"""

from groupshrink import __version__

project, release = "groupshrink", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "docs/index"
include_patterns = ["*.md", "docs/*.md", "docs/*.rst", "datasets/*.md", "vignettes/pages/*.md"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme, html_title = "furo", f"groupshrink {release}"
# A printed summary has 100 columns, and its p-values come last.
html_theme_options = {"light_css_variables": {"code-font-size": "72%"}}
templates_path = ["templates"]
html_show_copyright = False
html_copy_source = False


def _front_page(app):
    """Send the site's own address to the README."""
    yield "index", {}, "front.html"


def setup(app):
    app.connect("html-collect-pages", _front_page)
