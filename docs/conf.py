"""Sphinx settings."""

import importlib.util

from docutils import nodes
from sphinx.util.nodes import make_refnode

import geomstats_mvn

project = "geomstats_mvn"
release = geomstats_mvn.__version__
author = "The geomstats_mvn developers"
copyright = f"2026, {author}"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
]
html_theme = "furo"
templates_path = ["_templates"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "py:obj"
highlight_language = "none"  # Indented blocks hold formulas. Examples are still coloured.
toc_object_entries_show_parents = "hide"

autodoc_mock_imports = [] if importlib.util.find_spec("torch") else ["torch"]
autodoc_typehints = "none"
autosummary_context = {
    # Inherited, and for the machinery of Python and scikit-learn rather than for users.
    "hidden_members": [
        "__init__",
        "add_note",
        "count",
        "get_metadata_routing",
        "index",
        "set_fit_request",
        "set_score_request",
        "with_traceback",
        # Inherited from geomstats, where they only raise NotImplementedError.
        "curvature_derivative",
        "directional_curvature_derivative",
        "injectivity_radius",
    ]
}
napoleon_use_rtype = False
# As fields of their own, fitted attributes would lose their trailing underscore.
napoleon_custom_sections = [("Attributes", "params_style")]

# Other packages' types, by hand, since intersphinx would need a network.
NUMPY = "https://numpy.org/doc/stable"
GEOMSTATS = "https://geomstats.github.io/api/geomstats"
SKLEARN = "https://scikit-learn.org/stable/modules/generated"
PAGES = {
    "array": f"{NUMPY}/reference/generated/numpy.ndarray.html",
    "numpy array": f"{NUMPY}/reference/generated/numpy.ndarray.html",
    "array-like": f"{NUMPY}/glossary.html#term-array_like",
    "GeneralNormalDistributions": f"{GEOMSTATS}.information_geometry.normal.html",
    "RiemannianMetric": (
        f"{GEOMSTATS}.geometry.html#geomstats.geometry.riemannian_metric.RiemannianMetric"
    ),
}


def link_outside(app, env, reference, text):
    """Resolve a reference that this site does not define."""
    name = reference["reftarget"]
    if reference["refdomain"] == "std" and "docstring of sklearn" in (reference.source or ""):
        return text  # An inherited docstring names a section of scikit-learn's own site.
    if reference["refdomain"] == "py" and f"geomstats_mvn.{name}" in env.domains["py"].objects:
        # A page of `learning` or `plotting` names a class of the top level.
        page = env.domains["py"].objects[f"geomstats_mvn.{name}"].docname
        return make_refnode(app.builder, reference["refdoc"], page, None, text)
    if name.startswith("sklearn."):
        return nodes.reference("", "", text, refuri=f"{SKLEARN}/{name}.html")
    if page := PAGES.get(name.rpartition(".")[2]):
        return nodes.reference("", "", text, refuri=page)
    return None


def setup(app):
    """Register `link_outside` with Sphinx."""
    app.connect("missing-reference", link_outside)
