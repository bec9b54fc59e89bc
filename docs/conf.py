"""Sphinx's settings. Building the manual also runs the tutorials that need no download."""

from importlib.metadata import version as installed

project = "sc_consensus"
author = "The sc_consensus developers"
release = installed("sc-consensus")

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "tables", "**/.ipynb_checkpoints"]
default_role = "literal"
html_theme = "furo"

autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_custom_sections = [("Returns", "notes_style")]  # prose and a list of slots, not a type
napoleon_use_ivar = True

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_excludepatterns = [
    "*2_multiome.ipynb"
]  # it downloads data, so its stored outputs are shown
nb_output_stderr = "remove"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
