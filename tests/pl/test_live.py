"""A selection in the linked maps comes back to Python."""

import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

import sc_consensus as sct
from helpers.browser import Reader, chromium
from helpers.cells import blobs

pytest.importorskip("anywidget")
pytestmark = pytest.mark.extended


def outline(points):
    """Return the corners of a box just around some points."""
    (left, bottom), (right, top) = points.min(axis=0), points.max(axis=0)
    gap = 0.6 * max(right - left, top - bottom)
    left, bottom, right, top = left - gap, bottom - gap, right + gap, top + gap
    return [(left, bottom), (left, top), (right, top), (right, bottom), (left, bottom)]


@pytest.mark.parametrize("panel", [0, 1])
def test_a_lasso_or_a_group_reaches_the_cells_outside_the_sample(panel):
    adata = blobs(900, spread=40)
    maps = sct.pl.explore(adata, ["a", "pca"], color="label", live=True, max_cells=150)
    labels, selection = adata.obs["label"].to_numpy(), maps._selection
    shown = labels[adata.obs_names.get_indexer(selection.shown.names)]

    def selected(types, **cause):
        event = {"cells": np.flatnonzero(np.isin(shown, types)).tolist(), **cause}
        maps._handle_custom_msg(event, [])
        return list(maps.selected)

    def lasso(group):
        x, y = zip(*outline(selection.layouts[panel][shown == group]), strict=True)
        return {"panel": panel, "x": x, "y": y}

    assert maps.selected.empty
    assert selected([1], lasso=lasso(1)) == list(adata.obs_names[labels == 1])
    assert selected([1, 2], lasso=lasso(2)) == list(adata.obs_names[labels > 0])  # with Shift
    assert selected([0], lasso=lasso(0)) == list(adata.obs_names[labels == 0])
    assert selected([2], groups={"coloring": 0, "codes": [2]}) == list(adata.obs_names[labels == 2])
    assert selected([]) == []


@contextmanager
def jupyterlab(folder):
    """Serve a folder on this machine alone, and yield its address and token."""
    pytest.importorskip("jupyterlab")
    places = ("CONFIG_DIR", "RUNTIME_DIR", "DATA_DIR")
    own = {f"JUPYTER_{place}": str(folder / "jupyter") for place in places}
    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--expose-app-in-browser"]
    options += [f"--IdentityProvider.token={secrets.token_hex()}", "--LabApp.news_url=None"]
    options += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    options += ["--LabApp.extension_manager=readonly"]
    with subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *options], cwd=folder, env=os.environ | own
    ) as server:
        try:
            while not (pages := [*folder.glob("jupyter/jpserver-*-open.html")]):
                assert server.poll() is None
                time.sleep(0.2)
            yield json.loads(pages[0].with_name(pages[0].name[:-10] + ".json").read_text())
        finally:
            server.terminate()


@pytest.mark.slow
def test_in_jupyterlab_a_later_cell_reads_the_selection(tmp_path):
    blobs(900, spread=40).write_h5ad(tmp_path / "cells.h5ad")
    cells = [
        "import anndata, sc_consensus as sct; adata = anndata.read_h5ad('cells.h5ad')\n"
        "maps = sct.pl.explore(adata, ['a', 'b'], live=True, max_cells=150); maps",
        "print('picked', adata[maps.selected].obs['label'].value_counts().to_dict())",
    ]
    blank = {"cell_type": "code", "metadata": {}, "outputs": [], "execution_count": None}
    notebook = {
        "cells": [blank | {"source": source} for source in cells],
        "metadata": {"kernelspec": {"name": "python3", "display_name": "Python 3"}},
        "nbformat": 4,
        "nbformat_minor": 4,
    }
    (tmp_path / "maps.ipynb").write_text(json.dumps(notebook))
    with chromium() as browser, jupyterlab(tmp_path) as server:
        page = browser.new_page(viewport={"width": 1300, "height": 1100})
        page.set_default_timeout(180_000)
        page.goto(f"{server['url']}lab/tree/maps.ipynb?token={server['token']}")
        page.wait_for_function(
            "() => window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'"
        )

        def run_next_cell():
            page.evaluate("() => jupyterapp.commands.execute('notebook:run-cell-and-select-next')")

        run_next_cell()
        frame = page.wait_for_selector("iframe[title='Linked maps']").content_frame()
        frame.wait_for_function("() => window.Bokeh?.documents[0]?.is_idle")
        reader = Reader(page)
        reader.drag(1, outline(reader.places(1)[reader.column("c0") == 2]))
        reader.until_status("of 150 cells selected")
        page.wait_for_timeout(1000)  # for the widget's pause; the kernel then works in order
        page.evaluate("() => { jupyterapp.shell.currentWidget.content.activeCellIndex = 1 }")
        run_next_cell()
        assert (
            page.locator(".jp-OutputArea", has_text="picked").inner_text().strip()
            == "picked {2: 300}"
        )
