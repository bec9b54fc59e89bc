"""The optional dependencies, which are checked before any work is done."""

from importlib import import_module

from packaging.version import Version

# By extra, the least version of each package, as in pyproject.toml.
LEAST_VERSIONS = {
    "clusters": {"igraph": "0.11"},
    "harmony": {"harmonypy": "2.1"},
    "report": {"bokeh": "3.9", "jinja2": "3.1", "anywidget": "0.9"},
}


def require(extra: str, user: str, *packages: str) -> None:
    """Check that some `packages` of an `extra`, which a `user` needs, are there and new enough."""
    for package in packages:
        least = LEAST_VERSIONS[extra][package]
        try:
            found = getattr(import_module(package), "__version__", "0")
        except ImportError:
            found = None
        if found is None or Version(found) < Version(least):
            has = "it is not installed" if found is None else f"version {found} is installed"
            raise ImportError(
                f"{user} needs {package} {least} or later, but {has}. Run "
                f"`pip install 'sc-consensus[{extra}]'`."
            )
