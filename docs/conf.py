"""Sphinx's settings. `make docs` builds from the repository's root, so that the pages' links work as they are."""

from pathlib import Path

from sphinx.application import Sphinx

project = "afp-jax"
root_doc = "docs/index"
include_patterns = ["README.md", "docs/**.md", "docs/**.rst", "colab/*", "afp_jax/methods/weights/*/README.md"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = project
html_show_copyright = False

myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
nb_execution_mode = "off"

default_role = "code"  # A docstring's backticks mean what they do in Markdown.
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "special-members": "__call__", "exclude-members": "setup"}
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
napoleon_attr_annotations = False  # It would read the star in a shape, as in "*batch", as emphasis.
python_maximum_signature_line_length = 88


def setup(app: Sphinx) -> None:
    """Reads each notebook from its executed copy if it has one, since the committed one has no outputs."""

    def with_outputs(app: Sphinx, name: str, source: list[str]) -> None:
        if (executed := Path(app.srcdir, "build/notebooks", Path(app.env.doc2path(name)).name)).exists():
            source[0] = executed.read_text()

    app.connect("source-read", with_outputs)
