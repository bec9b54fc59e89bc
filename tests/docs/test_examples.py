"""Every public function and class is listed in the manual, and has an example that runs."""

import doctest
import inspect
import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pooch
import pytest

import sc_consensus as sct

API = Path(__file__).parents[2] / "docs" / "api.md"
DOWNLOADING = re.compile(r"\b(cortex_multiome|pbmc_citeseq)\(")
# A plot in a browser cannot be drawn by matplotlib's directive, so it may show a stored image.
PICTURE = re.compile(r"^\s*\.\. (plot|image|figure)::", re.MULTILINE)


def exported(module, prefix=""):
    """Yield the dotted name of each function and class in an `__all__`, and the object itself."""
    for name in module.__all__:
        member = getattr(module, name)
        if inspect.ismodule(member):
            yield from exported(member, f"{prefix}{name}.")
        elif callable(member):
            yield prefix + name, member


PUBLIC = dict(exported(sct))


def examples_section(name):
    return inspect.getdoc(PUBLIC[name]).partition("\nExamples\n--------\n")[2]


def parsed(name):
    """Return the docstring's examples, which start with no names defined."""
    return doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, None)


@pytest.fixture
def offline(tmp_path, monkeypatch):
    """Work in an empty folder, let any download fail, and return the loaders' cache folder."""

    def refuse(address, *args, **kwargs):
        raise AssertionError(f"An example tried to download {address}.")

    monkeypatch.setattr(pooch, "retrieve", refuse)
    monkeypatch.setenv("SC_CONSENSUS_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    return tmp_path / "cache"


def test_the_manual_lists_exactly_what_is_public():
    blocks = re.findall(r":toctree: generated\n(.*?)```", API.read_text("utf-8"), re.DOTALL)
    assert sorted(" ".join(blocks).split()) == sorted(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_there_is_an_example(name):
    examples = doctest.DocTestParser().get_examples(examples_section(name))
    code = "".join(each.source for each in examples if not each.options.get(doctest.SKIP))
    assert f"sct.{name}(" in code, f"`{name}` needs an Examples section that calls it."
    assert "import sc_consensus as sct" in code, "An example must run as it is pasted."


@pytest.mark.parametrize("name", [name for name in PUBLIC if name.startswith("pl.")])
def test_a_plot_shows_its_picture(name):
    assert PICTURE.search(examples_section(name)), f"The example of `{name}` needs `.. plot::`."


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, offline, data_file):
    test, failures = parsed(name), []
    if any(DOWNLOADING.search(example.source) for example in test.examples):
        shutil.copytree(data_file("originals"), offline, copy_function=shutil.copyfile)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE | doctest.FAIL_FAST
    with plt.rc_context():
        result = doctest.DocTestRunner(verbose=False, optionflags=flags).run(
            test, out=failures.append
        )
    if result.failed:
        pytest.fail("".join(failures), pytrace=False)
    assert result.attempted, f"`{name}` has no example."
    if ".. plot::" in examples_section(name):
        assert plt.get_fignums(), "The example leaves no figure for the manual to show."
