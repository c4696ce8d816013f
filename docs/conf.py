"""Build the site with ``python -m sphinx -EW docs build/site``. It needs no network."""

import warnings

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.util import logging

import ocse_sklearn

project = "ocse_sklearn"
version = release = ocse_sklearn.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_templates", "examples"]
templates_path = ["_templates"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # Values such as "auto" must keep their plain quotes.

# A name in single backticks is set as code, and linked if it has a page.
default_role = "py:obj"
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
# On macOS and Windows, its file would be that of the function `forecast`.
autosummary_filename_map = {"ocse_sklearn.inspection.Forecast": "Forecast"}

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    # One must run without matplotlib, and the other needs a file of data.
    "ignore_pattern": r"(grid_search|eeg_eye_state)\.py",
    "download_all_examples": False,
    "write_computation_times": False,
    "remove_config_comments": True,
    "show_signature": False,
    "within_subsection_order": "FileNameSortKey",
}
warnings.simplefilter("error", ocse_sklearn.NetworkWarning)

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {version}"
html_theme_options = {"navbar_center": [], "show_toc_level": 2}
html_context = {"default_mode": "auto"}
html_sidebars = {"**": ["pages.html"]}
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False
html_math_renderer = "mathml"


def write_mathml(writer, node):
    """Browsers draw MathML by themselves, so no script or font has to be fetched."""
    block = isinstance(node, nodes.math_block)
    try:
        mathml = LatexToMathML().convert_with_local_state(
            node.astext(), displaystyle=block
        )
        writer.body.append(f'<div class="formula">{mathml}</div>' if block else mathml)
    except LatexError as error:
        logging.getLogger(__name__).warning(str(error), location=node)
    raise nodes.SkipNode


def shorten_signature(app, what, name, obj, options, signature, returns):
    """A network's page opens with its common parameters, and not with all of them."""
    if what == "class" and signature and signature.startswith("(cmi=None, *, "):
        return "(cmi=None, *, ...)", returns


def setup(app):
    app.connect("autodoc-process-signature", shorten_signature, priority=0)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
