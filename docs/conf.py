"""Sphinx's settings. `make docs` builds from the repository's root, so that the pages' links work as they are."""

project = "afp-jax"
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "colab/README.md", "afp_jax/methods/weights/*/README.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = project
html_show_copyright = False

myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3

default_role = "code"  # A docstring's backticks mean what they do in Markdown.
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "special-members": "__call__", "exclude-members": "setup"}
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
python_maximum_signature_line_length = 88
