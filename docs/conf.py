"""Sphinx's settings. Building the manual also runs the plots' examples and two tutorials."""

from importlib.metadata import version as installed

project = "sc_consensus"
author = "The sc_consensus developers"
release = installed("sc-consensus")

extensions = [
    "matplotlib.sphinxext.plot_directive",
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
]
exclude_patterns = ["_build", "_templates", "tables", "**/.ipynb_checkpoints"]
default_role = "literal"
templates_path = ["_templates"]
html_theme = "furo"
html_show_copyright = False

autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_custom_sections = [("Returns", "notes_style")]  # prose and a list of slots, not a type
napoleon_use_ivar = True
napoleon_use_param = False  # or an entry for two names, such as "x, y", is printed twice

# A `.. plot::` in a docstring is run, and shows its code above its picture.
plot_include_source = True
plot_formats = [("png", 110)]
plot_html_show_formats = False
plot_html_show_source_link = False
plot_rcparams = {"savefig.bbox": "tight"}
plot_apply_rcparams = True

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
# The tests run these and check their results, so their stored outputs are shown.
nb_execution_excludepatterns = ["*2_multiome.ipynb", "*4_atlas.ipynb", "*5_donors.ipynb"]
nb_output_stderr = "remove"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
