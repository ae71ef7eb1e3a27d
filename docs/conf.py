"""The site. `./run_all.sh docs` builds it from a copy of the pages, notebooks and figures."""

import latex2mathml.converter
from docutils import nodes

import oedlib

project = "oedlib"
release = oedlib.__version__
copyright = "The oedlib developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
smartquotes = False  # which would turn the two hyphens of a flag into a dash
html_theme = "furo"
html_title = f"oedlib {release}"

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the stored outputs are shown, and nbval has checked them
nb_merge_streams = True
autodoc_typehints = "none"  # the docstrings say what each argument is
autodoc_member_order = "bysource"
napoleon_use_ivar = True
copybutton_exclude = ".go, .gp"

# Browsers draw MathML themselves, so the mathematics needs no script from the network.
html_math_renderer = "mathml"


def _as_mathml(translator, node):
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(latex2mathml.converter.convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_as_mathml, None), (_as_mathml, None))
