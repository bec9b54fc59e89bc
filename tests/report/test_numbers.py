"""Every number in the report's sentences is checked against the data.

Each test strikes out the phrases whose numbers it has worked out itself, and no digit may remain.
Groups are named by letters for that reason.
"""

import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sc_consensus as sct
from helpers.cells import annotated, paired
from helpers.counts import counts
from helpers.reports import section, split_umap
from sc_consensus._report import normal
from sc_consensus.pl._explore.sample import Sample

pytest.importorskip("bokeh")
pytestmark = pytest.mark.extended

# Each piece's group, its population in the data, its island in the map, and its number of cells.
PIECES = [
    ("A", 0, 0, 220),  # A has a real subtype, which the map splits at random
    ("A", 1, 1, 70),
    ("A", 1, 2, 60),
    ("B", 2, 3, 130),  # all of B is split
    ("B", 2, 4, 110),
    ("C", 3, 5, 400),  # some of C lies among D
    ("C", 3, 6, 28),
    ("D", 4, 6, 200),
    ("E", 5, 7, 100),  # E lies on F
    ("F", 6, 7, 120),
    *[("G", 7, 8 + piece, 80 - 5 * piece) for piece in range(5)],
    ("H", 8, 13, 8),
    ("I", 9, 14, 150),
]
BUTTON = re.compile(
    r'<button class="finding" data-finding="([^"]+)" data-map[^>]*>\s*<span[^>]*>([^<]*)</span>'
    r'\s*<span class="sentence">(.*?) <em>'
)


def faulty():
    rng = np.random.default_rng(0)
    *columns, sizes = zip(*PIECES, strict=True)
    labels, populations, islands = (np.repeat(column, sizes) for column in columns)
    pca = 14 * np.eye(16)[populations] + rng.normal(size=(len(labels), 16))
    umap = 20 * np.column_stack(np.divmod(islands, 4)) + pca[:, 12:14]
    adata = annotated({"pca": pca, "umap": umap}, labels)
    adata.obs["island"] = islands
    return adata


def shown(share):
    if 0 < share < 0.01 or 0.99 < share < 1:
        return "under 1%" if share < 0.01 else "over 99%"
    return f"{share:.0%}"


def unreliable(data, basis, *keys):
    """Return the verdict on each cell that has one."""
    obs = sct.tl.reliability(data, basis, *keys, key_added="own", copy=True).obs
    return ~obs["own_reliable"][obs["own_reliability"].notna()]


def by_group(is_unreliable, labels):
    groups = is_unreliable.groupby(labels, observed=True)
    return groups.mean()[groups.size() >= 10].sort_values(ascending=False, kind="stable")


class Page:
    def __init__(self, path, *sections):
        self.html = path.read_text("utf-8")
        self.text = " ".join(section(path, name) for name in sections)
        self.links = json.loads(re.search(r"const findings = (.*)", self.html)[1])

    def strike(self, *phrases):
        for phrase in phrases:
            pattern = rf"(?<![\d,.]){re.escape(phrase)}(?!\d)"
            self.text, count = re.subn(pattern, " ", self.text, flags=re.IGNORECASE)
            assert count, f"{phrase!r} is not in {self.text!r}"

    def cells(self, name):
        return [self.links["cells"][place] for place in self.links["groups"][name]]

    def findings(self):
        """Return the label, the sentence and the sets of cells of each."""
        found = BUTTON.findall(self.html)
        return [(label, html.unescape(text), self.cells(name)) for name, label, text in found]

    def assert_no_number_is_left(self):
        assert not re.findall(r".{0,40}\d.{0,40}", self.text)


def true_opening(label, sets, obs, word):
    """Return how a finding's sentence must begin, from the cells that a click on it selects."""
    names = [obs["label"].iloc[cells].unique().tolist() for cells in sets]
    assert all(len(own) == 1 for own in names)
    names, sizes = [own[0] for own in names], [len(cells) for cells in sets]
    totals = [(obs["label"] == name).sum() for name in names]
    if label.startswith("misplaced"):
        return f"{sum(sizes)} of the {totals[0]} {word} of “{names[0]}” are drawn away"
    if label.startswith("false split"):
        assert len({obs["island"].iloc[cells].unique().item() for cells in sets}) == len(sets)
        part = "The" if sum(sizes) == totals[0] else f"{sum(sizes)} of the"
        *most, last = map(str, sorted(sizes, reverse=True)[:4])
        listed = f"{'the largest ' * (len(sets) > 4)}of {', '.join(most)} and {last} cells"
        return f"{part} {totals[0]} {word} of “{names[0]}” are drawn as {len(sets)} separate pieces, {listed}"
    if names[0] == names[1]:
        return f"Two pieces of “{names[0]}” ({sizes[0]} and {sizes[1]} of its {totals[0]} {word})"
    return " and ".join(
        f"“{name}”" if size > total / 2 else f"part of “{name}” ({size} of its {total} {word})"
        for name, size, total in zip(names, sizes, totals, strict=True)
    )


def strike_findings(page, obs, word="cells"):
    openings = []
    for label, sentence, sets in page.findings():
        openings.append(true_opening(label, sets, obs, word))
        assert sentence.lower().startswith(openings[-1].lower())
    page.strike(
        *sorted({text for text in openings if re.search(r"\d", text)}, key=len, reverse=True)
    )


def strike_what_is_normal(page):
    page.strike(
        f"Up to 10% is normal: the UMAPs of {normal.N_SETS} public data sets had at most "
        f"{normal.MOST_UNRELIABLE:.0%} unreliable cells, and {normal.N_WITH_FINDINGS} of them",
        "Ordinary UMAPs reach {} to {}, and 0.8 or more".format(*normal.CORRELATIONS),
    )


def strike_clusters(page, verdicts):
    page.strike(f"Of {len(verdicts)} pair")
    page.strike(
        *(f"{n} {'is' if n == 1 else 'are'} {v}" for v, n in verdicts.value_counts().items())
    )


def test_what_is_called_normal_is_what_the_manual_measured():
    text = (Path(__file__).parents[2] / "docs" / "report.md").read_text("utf-8")
    rows = re.findall(
        r"^\| \w+ \| [\d,]+ \| \d+ \| (?:under )?(\d+)% \| (\d+) \| ([\d.]+) \|", text, re.M
    )
    shares, findings, correlations = np.array(rows, float).T
    assert len(rows) == normal.N_SETS
    assert shares.max() / 100 == normal.MOST_UNRELIABLE <= normal.NORMAL
    assert np.count_nonzero(findings) == normal.N_WITH_FINDINGS
    assert (correlations.min(), correlations.max()) == normal.CORRELATIONS


def test_a_split_within_a_subtype_is_not_called_a_split_of_the_whole_type(tmp_path):
    sct.report(adata := faulty(), path := tmp_path / "r.html", basis="umap")
    findings = Page(path).findings()
    islands = {
        sentence.partition(", but")[0]: (
            label,
            sorted({*adata.obs["island"].iloc[np.hstack(sets)]}),
        )
        for label, sentence, sets in findings
        if label.startswith(("false split", "misplaced"))
    }
    serious = "false split, serious"
    assert islands == {
        "130 of the 350 cells of “A” are drawn as 2 separate pieces, of 70 and 60 cells": (
            serious,
            [1, 2],
        ),
        "The 240 cells of “B” are drawn as 2 separate pieces, of 130 and 110 cells": (
            serious,
            [3, 4],
        ),
        "The 350 cells of “G” are drawn as 5 separate pieces, the largest of 80, 75, 70 and 65 cells": (
            serious,
            [8, 9, 10, 11, 12],
        ),
        "28 of the 428 cells of “C” are drawn away from the cells of that group that they resemble in "
        "the data.": ("misplaced cells, notable", [6]),
    }
    real = "Two pieces of “A” (220 and 70 of its 350 cells) are separate in the map, and are seldom"
    assert any(sentence.startswith(real) for _, sentence, _ in findings)


def test_the_sentences_of_the_audit_count_the_same_cells_as_its_columns():
    table = sct.tl.audit(adata := faulty(), "umap", groupby="label")
    totals, kinds = adata.obs["label"].value_counts(), set()
    for row in table.itertuples():
        sides = [(row.n_group, totals[row.group]), (row.n_other, totals[row.other])]
        if "misplaced" in row.sentence:
            kind, expected = "misplaced", [row.n_other, row.n_group]
            assert row.verdict == "false_gap"
        elif row.group == row.other:
            kind, expected = "pieces", [row.n_group, row.n_other, totals[row.group]]
        else:
            expected = [n for size, total in sides if size <= total / 2 for n in (size, total)]
            kind = "part" if expected else "whole"
        assert [*map(int, re.findall(r"\d+", row.sentence))] == expected
        kinds.add(kind)
    assert kinds == {"misplaced", "pieces", "part", "whole"}


@pytest.mark.parametrize("max_cells", [5000, 1500])
def test_the_numbers_on_a_faulty_map(tmp_path, monkeypatch, max_cells):
    samples, draw = [], Sample.draw
    monkeypatch.setattr(Sample, "draw", lambda *args: samples.append(draw(*args)) or samples[0])
    sct.report(whole := faulty(), path := tmp_path / "r.html", basis="umap", max_cells=max_cells)
    adata, page = whole[samples[0].rows].copy(), Page(path, "answer", "summary", "findings")
    assert f"{whole.n_obs:,} cells · 9 groups in “label” · 1 map<" in page.html
    if is_sample := max_cells < whole.n_obs:
        page.strike(f"a sample of {adata.n_obs:,} of the {whole.n_obs:,} cells")
    strike_findings(page, adata.obs, "sampled cells" if is_sample else "cells")
    strike_what_is_normal(page)

    labels = pd.Series([label for label, _, _ in page.findings()])
    n_important = labels.str.contains("serious|notable").sum()
    n_real = sct.tl.audit(adata, "umap", groupby="label")["verdict"].str.startswith("real").sum()
    page.strike(f"In {n_important} places", f"{n_important - 3} more such findings")
    page.strike(f"{n_real} gaps and contacts between groups are real", f"that are real ({n_real})")
    folded = {
        "notable findings": n_important - 5,
        "only slight": labels.str.endswith("slight").sum(),
    }
    page.strike(*(f"{name} ({count})" for name, count in folded.items() if count > 0))

    is_unreliable = unreliable(adata, "umap")
    shares = by_group(is_unreliable, adata.obs["label"])
    worst = shares[shares.round(2) > 0.1]
    page.strike(f"{shown(is_unreliable.mean())} of its cells are unreliable")
    page.strike("; ".join(f"{name}: {shown(share)}" for name, share in shares.items()))
    page.strike(" ".join(f"{name} {shown(share)}" for name, share in worst.head(5).items()))
    listed = ", ".join(f"{name} ({shown(share)})" for name, share in worst.head(5).items())
    page.strike(f"{listed} and {len(worst) - 5} more")
    for place, name in enumerate(worst.index[:5]):
        expected = np.flatnonzero(is_unreliable & (adata.obs["label"] == name))
        assert page.cells(f"unreliable-{place}") == [expected.tolist()]
    page.strike(f"In {len(worst) - 5} more group", "also above 10%")
    if is_unreliable.mean() <= 0.5:
        page.strike(f"in {len(shares) - len(worst)} of the 8 groups with at least 10 cells")
        page.strike("at most 10% of the cells")

    cpd = sct.tl.evaluate(adata, "umap")["cpd"].item()
    page.strike(f"a rank correlation of {cpd:.2f} with those in pca.")
    pairs = sct.tl.audit_clusters(adata, "label").query("n_other > 0")
    strike_clusters(page, pairs["verdict"])
    page.assert_no_number_is_left()


def test_the_numbers_on_two_modalities_with_missing_cells(tmp_path):
    made, rng = split_umap(900), np.random.default_rng(1)
    labels, x = np.array(["A", "B", "C"])[made.obs["label"].cat.codes], made.obsm["X_pca"]
    labels[:120:3] = "D"  # which only ATAC tells from A
    atac = x + rng.normal(size=x.shape) + 15 * np.outer(labels == "D", np.eye(10)[9])
    mdata = paired(annotated({"rna": x, "atac": atac}, labels))
    mdata["rna"].obsm["X_umap"] = x[:, :2].copy()
    mdata["rna"].obsm["X_tsne"] = np.where(
        np.arange(900)[:, None] < 850, made.obsm["X_umap"], np.nan
    )
    sct.report(mdata, path := tmp_path / "r.html", basis="rna:umap", groupby="label")
    page = Page(path, "answer", "summary")
    strike_what_is_normal(page)

    own, joint = unreliable(mdata, "rna:umap"), unreliable(mdata, "rna:umap", ["rna", "atac"])
    page.strike(f"{shown(own.mean())} of its cells are unreliable")
    page.strike(f"Compared with RNA and ATAC, {shown(joint.mean())} of its cells would be")
    page.strike(f"RNA and ATAC together, {shown(joint.mean())} of its cells are")
    page.strike("in all 4 groups", "at most 10% of the cells", "at most 10% in every group")
    n_real = len(sct.tl.audit(mdata, "rna:umap", groupby="label"))
    page.strike(f"{n_real} gaps and contacts between groups are real")
    with pytest.warns(UserWarning, match="50 cells"):
        other = unreliable(mdata, "rna:tsne")
    group, share = next(by_group(other, mdata.obs["label"]).items())
    page.strike(
        f"{shown(other.mean())} in rna:tsne (and {shown(share)} in its worst group, “{group}”)"
    )
    page.strike("50 of the 900 cells in rna:tsne", "only 850 were checked")

    alone = sct.tl.evaluate(mdata, "rna:umap", use_rep="rna")["cpd"].item()
    both = sct.tl.evaluate(mdata, "rna:umap", use_rep=["rna", "atac"])["cpd"].item()
    assert abs(alone - both) > 0.005
    page.strike(f"a rank correlation of {alone:.2f} with those in rna:pca.")
    page.strike(f"gives {both:.3f}, because it compares every map with RNA and ATAC.")
    assert f"in the map and in RNA and ATAC. {both:.3f}" in section(path, "scores")

    held = sct.tl.evaluate(mdata, ["rna:umap", "rna:tsne", "rna:pca"], held_out="atac")
    strike_explained(page, held["explained"].set_axis(["rna:umap", "rna:tsne", "rna:pca"]))
    strike_clusters(page, sct.tl.audit_clusters(mdata, "label").query("n_other > 0")["verdict"])
    page.assert_no_number_is_left()

    sct.tl.neighbors(mdata)
    shares = pd.DataFrame(mdata.obsm["consensus_contribution"]).groupby(labels).mean()
    for name, row in shares.iterrows():
        bar = re.search(rf"<span>{name}</span>(.*?)</div>", page.html, re.S)[1]
        assert re.findall(r'title="\w+: (\d+%)"', bar) == [f"{share:.0%}" for share in row]


def strike_explained(page, explained, tolerance=0.02):
    """The report draws its own random split and sample, so these agree only to within chance."""
    sentences = re.search(r"neighbours explain is .*? itself\.", page.text)[0]
    said = {
        name.rstrip("."): int(n) / 100 for n, name in re.findall(r"(-?\d+)% in (\S+)", sentences)
    }
    assert said == pytest.approx(explained.to_dict(), abs=tolerance)
    page.strike(sentences)
    if "No best map" in page.text:
        assert abs(explained.iloc[0] - explained.iloc[1]) < 0.01 + tolerance
        page.strike("less than 1 percentage point")


def test_the_numbers_in_the_tables_and_on_held_out_counts(tmp_path):
    adata = sct.pp.split_counts(counts(batches=2))
    adata.obs["label"] = adata.obs["label"].cat.rename_categories([*"ABCD"])
    sct.pp.representations(adata, n_comps=10)
    adata.obsm["X_umap"] = adata.obsm["X_rep_log"][:, :2].copy()
    adata.obsm["X_tsne"] = adata.obsm["X_rep_log"][:, 5:7].copy()
    options = {"use_rep": "rep_log", "groupby": "label", "batch": "batch"}
    sct.report(adata, path := tmp_path / "r.html", ["umap", "tsne"], basis="umap", **options)
    page = Page(path, "summary")
    assert "umap is the best map." in page.text
    held = sct.tl.evaluate(adata, ["umap", "tsne", "rep_log"], held_out="held_out")
    strike_explained(page, held["explained"].set_axis(["umap", "tsne", "RNA"]), 0.05)

    table = sct.tl.evaluate(adata, ["umap", "tsne"], **options)
    rows = dict(re.findall(r"<code>(\w+)</code>(.*?)</tr>", page.html, re.S))
    fitted = rows.keys() - {"explained", "held_out_cpd"}
    assert len(fitted) == 13
    for name in fitted:
        assert re.findall(r"<td data-map[^>]*>([^<]*)", rows[name]) == [
            f"{x:.3f}" for x in table[name]
        ]
    itself = sct.tl.evaluate(adata, "rep_log", **options)
    assert f"{itself['purity'].item():.3f} in the data itself" in rows["purity"]
    # This UMAP is the first two principal components.
    baseline = re.search(r"([\d.]+) in the first two principal components", rows["cpd"])[1]
    assert float(baseline) == pytest.approx(table["cpd"].iloc[0], abs=0.005)
    pairs = sct.tl.audit_clusters(adata, "label", use_rep="rep_log", batch="batch")
    assert all(sentence in section(path, "clusters") for sentence in pairs["sentence"])
