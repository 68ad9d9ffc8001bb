import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from replasso_gwas import load_results, run
from replasso_gwas.analysis.results import TABLE_NAMES
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.outputs.plots.gallery import figure_makers
from replasso_gwas.outputs.plots.style import house_style, visible
from replasso_gwas.settings.config import read_config
from tests.helpers import ROOT, Toy, assert_refused, invoke

PROMISED = {
    "selected": "rank index variant_id chrom pos effect_allele other_allele eaf gene beta beta_std entry_lambda "
    "p_marginal refit_beta refit_se",
    "path": "knot lambda event index variant_id gene n_active deviance tau",
    "coefficients": "knot lambda index variant_id gene beta beta_std weight",
    "variants": "index variant_id chrom pos effect_allele other_allele eaf gene beta se p neg_log10_p test",
    "excluded": "kind id reason",
}
NASTY = ["$\\bad{$", "<script>alert(1)</script>", '"quoted"', "=SUM(A1)", "a\tb", "\u57fa\u56e0\x07"]


def assert_loads_the_same(results, folder):
    """Values and types, but for three columns whose types both released functions must keep."""
    loaded, categories = load_results(folder), ["chrom", "gene", "test"]
    assert loaded.summary == results.summary
    assert list(results.variants.select_dtypes("category")) == categories
    expected = replace(results, variants=results.variants.astype(dict.fromkeys(categories, TEXT)))
    for name in results.summary["tables"]:
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(expected, name), check_exact=True, obj=name)


def test_promised_columns_and_an_exact_round_trip(toy):
    results = toy.run(out=toy.out, no_plots=True, cv=3, compare_lasso=True, stability=2, maf=0.2, proxy_r2=0.2)
    for name, columns in PROMISED.items():
        assert list(getattr(results, name))[: len(columns.split())] == columns.split()
    promised = (
        "format_version version parameters inputs n_samples n_cases n_variants lambda stop_reason kkt_violation timings"
    )
    assert set(promised.split()) <= json.loads((toy.out / "run.json").read_text()).keys()
    assert_loads_the_same(results, toy.out)
    # Principal components and the background need a whole genome, only statistics have dropped variants, and
    # only a time to an event has curves.
    for name in set(TABLE_NAMES) - {"pcs", "pcs_variants", "background", "dropped", "kaplan_meier"}:
        assert len(getattr(results, name)), name
    assert "stop\tNA\tNA\tNA" in (toy.out / "path.tsv").read_text()


def test_empty_tables_keep_their_types(toy):
    results = toy.run(out=toy.out, no_plots=True, p_enter=1e-100, pheno=toy.table("y.txt", y=toy.age))
    assert (len(results.selected), len(results.signals)) == (0, 0)
    assert_loads_the_same(results, toy.out)


@pytest.mark.parametrize("kind", ["from_statistics", "from_matrix", "related"])
def test_every_kind_of_run_loads_as_it_was_returned(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT / "tests/stored/v1-bayes-factors")
    options, _ = read_config(Path(kind, "run.json"))
    assert_loads_the_same(run(**options | {"out": tmp_path, "no_plots": True}), tmp_path)


def nasty_run(toy, **options):
    rows = [
        f'{c},{s},{e},"{name.replace(chr(34), 2 * chr(34))}"'
        for (c, s, e, _), name in zip(toy.spans, NASTY, strict=True)
    ]
    genes = toy.write("nasty.csv", "chrom,start,end,gene\n" + "\n".join(rows))
    return toy.run(genes=genes, out=toy.out, n_snps=25, pheno=toy.table("y.txt", **{"<b>$y": toy.status}), **options)


def test_names_stay_text_in_tables_and_plots(toy):
    nasty_run(toy, plot_format="svg")
    lines = (toy.out / "variants.tsv").read_text().splitlines()
    assert {line.count("\t") for line in lines} == {13}
    assert not any(cell.startswith("=") for line in lines for cell in line.split("\t"))
    assert set(NASTY[:3]) < set(pd.read_csv(toy.out / "variants.tsv", sep="\t")["gene"])
    assert set(load_results(toy.out).variants["gene"].dropna()) == {name.replace("\t", "\\t") for name in NASTY}
    labels = {element.text for element in ElementTree.parse(toy.out / "manhattan.svg").iter()}
    assert {NASTY[0], NASTY[2], NASTY[3]} <= labels


def test_the_report_is_offline_escaped_and_anonymous(toy):
    toy.iids = [f"person{number}" for number in range(toy.n)]
    toy.bed = toy.write_fileset("named")
    keep = toy.write("keep.txt", "person_unknown\n" + "\n".join(toy.iids[3:]))
    nasty_run(toy, keep=keep, plot_format="pdf")
    page, tags = (toy.out / "report.html").read_text(), []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page)
    assert [tag for tag, _ in tags if tag in ("script", "b", "link")] == ["script"]
    assert [attributes["src"][:22] for _, attributes in tags if "src" in attributes] == ["data:image/png;base64,"] * 4
    assert "person" not in re.sub(r"base64,[^\"]+", "", page)
    assert all(clue in page for clue in ("Wauthier", "not in --keep", "replasso-gwas run", "ignored 1 rows"))
    assert (toy.out / "path.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.validation
def test_the_table_sorts_in_chromium(toy):
    selected = nasty_run(toy, no_plots=True).selected
    probe = """<script>
      const ranks = () => [...document.querySelectorAll("#selected tbody tr")].map(row => +row.cells[0].textContent);
      const buttons = [...document.querySelectorAll("#selected th button")];
      const click = name => buttons.find(button => button.textContent == name).click();
      const orders = ["Marginal p", "Shrunken beta", "Shrunken beta", "Variant"].map(name => (click(name), ranks()));
      document.title = JSON.stringify(orders);
    </script>"""
    page = toy.write("probe.html", (toy.out / "report.html").read_text() + probe)
    flags = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update "
        "disable-sync dump-dom"
    )
    command = [
        shutil.which("chromium"),
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={toy.folder / 'profile'}",
    ]
    command += ["--no-sandbox"] * (os.geteuid() == 0)
    dom = subprocess.run([*command, page.as_uri()], capture_output=True, text=True, timeout=120, check=True).stdout
    by = [("p_marginal", True), ("beta", True), ("beta", False), ("index", True)]
    expected = [selected.sort_values(column, ascending=ascending)["rank"].tolist() for column, ascending in by]
    assert json.loads(re.search("<title>(.*)</title>", dom)[1]) == expected


@pytest.mark.parametrize("options", [{"n_snps": 3}, {"n_snps": 90}, {"n_snps": 11, "chr": 1}, {"cv": 3, "chr": 2}])
def test_no_label_collides_or_leaves_the_figure(tmp_path, options):
    toy = Toy(tmp_path, n=300, p=400)
    with house_style():
        made = {name: make() for name, make in figure_makers(toy.run(compare_lasso=True, **options)).items()}
        for name, figure in ((name, figure) for name, figure in made.items() if figure):
            FigureCanvasAgg(figure).draw()
            boxes = [text.get_window_extent() for axes in figure.axes for text in axes.texts]
            assert boxes or name in ("qq", "cv")
            assert not any(one.overlaps(other) for one, other in combinations(boxes, 2)), name
            assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes), name


def test_thinning_keeps_every_point_that_stands_alone():
    y = np.random.default_rng(0).exponential(0.43, 2_000_000)
    y[[5, 1_000_000]], y[7] = (30, 12), np.nan
    shown = visible(np.arange(len(y)) * 1.0, y)
    assert {5, 1_000_000} <= set(shown)
    assert 7 not in shown
    assert len(shown) < 50_000


def test_plot_redraws_without_genotypes(toy):
    toy.cli(no_plots=None, cv=3, compare_lasso=True)
    before = {file.name: file.read_bytes() for file in toy.out.iterdir() if file.suffix in (".png", ".tsv", ".html")}
    for file in [*toy.folder.glob("study.*"), toy.genes, *toy.out.glob("*.png")]:
        file.unlink()
    assert invoke("plot", toy.out).exit_code == 0
    assert {name: (toy.out / name).read_bytes() for name in before} == before
    assert invoke("plot", toy.out, out=toy.folder / "elsewhere", plot_format="svg").exit_code == 0
    assert len(list((toy.folder / "elsewhere").glob("*.svg"))) == 6
    assert invoke("plot", toy.folder).exit_code == 2


def test_control_and_direction_characters_are_made_visible_in_the_report(toy):
    toy.bim["id"] += "\u202e\x1b"
    toy.cli(bed=toy.write_fileset("odd"), pheno=toy.table("y.txt", **{"y\u2066\x07": toy.status}))
    page = (toy.out / "report.html").read_text()
    assert all(character.isprintable() or character == "\n" for character in page)
    assert ("\\u202e\\x1b" in page, "y\\u2066\\x07" in page) == (True, True)


def test_the_report_goes_from_the_answer_to_the_genes_and_folds_the_rest(toy):
    results = toy.run(out=toy.out, max_signals=2, exclude=toy.write("none.txt", "rs999"))
    page, first = (toy.out / "report.html").read_text(), results.signals.iloc[0]
    odds = np.exp(first["beta"] + first["se"] * np.array([0, -1.96, 1.96]))
    clues = [
        f"led by {first['variant_id']}",
        "--max-signals",
        "none.txt",
        'id="manhattan"',
        "Shrunken",
        "In doubt: max_signals",
        '{:#.3g} <span class="interval">({:#.3g} to {:#.3g})'.format(*odds),
        "winner's curse",
        "position alone",
        f'"Gene">{results.candidate_genes["gene"][0]}<span class="doubt">',
    ]
    places = [page.index(clue) for clue in clues]
    assert places == sorted(places)
    in_view = re.sub(r'<details class="more">.*?</details>', "", page, flags=re.DOTALL)
    assert re.findall(r'<(?:table|figure) id="(\w+)"', in_view) == ["manhattan", "selected", "signals", "genes"]
    assert all(f'id="{name}"' in page for name in ("regions", "peaks", "path", "qq"))


def test_a_regional_plot_names_the_doubts_of_all_its_leads(toy):
    results = toy.run()
    signals = results.signals.iloc[[0, 0]].assign(doubt=["rival", "rival,low_info"])
    figure = figure_makers(replace(results, signals=signals))["regions"]()
    assert figure.axes[0].get_title().endswith("(in doubt: rival, low_info)")


def test_the_highest_pick_is_named_even_if_it_tags_none_of_many_signals(toy):
    results = toy.run()
    signals = results.signals.iloc[[0] * 12].assign(gene=[f"LEAD{n}" for n in range(12)], neg_log10_p_marginal=9.0)
    for strength in (8.0, 30.0):
        picks = results.selected[:1].assign(signal=pd.NA, gene="ALONE", neg_log10_p_marginal=strength)
        figure = figure_makers(replace(results, signals=signals, selected=picks))["manhattan"]()
        assert any("ALONE" in text.get_text() for text in figure.axes[0].texts) == (strength > 9)


def test_a_region_may_be_a_gene_or_a_variant(toy):
    def labels(name):
        return {element.text for element in ElementTree.parse(toy.out / f"region_{name}.svg").iter()}

    toy.bim["pos"] *= 30
    toy.bim.loc[[3, 40, 5], "id"] = "twice", "twice", "1:180000:A:G"
    rows = [("1", 599_999, 610_000, "../X"), ("1", 0, 9, "TWO"), ("2", 900_000, 1_800_000, "TWO")]
    files = {"bed": toy.write_fileset("wide"), "genes": toy.write("g.bed", rows), "exclude": toy.write("x", "rs7")}
    toy.cli(**files, no_signals=True)
    assert invoke("plot", toy.out, "--region", "../x", "rs45", "1:180000:A:G", plot_format="svg").exit_code == 0
    assert {"Around ../X: 17 variants", "../X"} <= labels(".._X")
    assert {"Around rs45: 17 variants", "rs45", "Position on chromosome 2 (Mb)"} <= labels("rs45")
    assert "1:180000:A:G" in labels("1_180000_A_G")
    refusals = {
        "twice": "'1:1-370000', '2:980000-1480000'",
        "TWO": "2 places",
        "rs7": "--exclude",
        "1:9-2": "region like",
    }
    for name, clue in refusals.items():
        assert_refused(invoke("plot", toy.out, region=name), name, clue)


def test_regional_plots_show_strands_and_count_the_genes_without_room(toy):
    rows = [(c, s - 1, e, name, 0, "+-"[n % 2]) for n, (c, s, e, name) in enumerate(toy.spans)]
    rows += [("1", 15_200, 15_800 + n, f"NESTED{n}", 0, ".") for n in range(7)]
    toy.cli(genes=toy.write("stranded.bed", rows), no_plots=None, plot_format="svg")
    assert load_results(toy.out).gene_spans.set_index("gene")["strand"][["G0", "G1"]].tolist() == ["+", "-"]
    assert invoke("plot", toy.out, region="chr1:1kb-30kb", plot_format="svg").exit_code == 0
    labels = {element.text for element in ElementTree.parse(toy.out / "region_chr1_1000-30000.svg").iter()}
    named = sum(str(label).startswith(("NESTED", "G", "\u2190G")) for label in labels)
    assert {"G0\u2192", "\u2190G1", "p = 5e-8", "PIP", f"{10 - named} genes omitted"} <= labels
    assert "regions.svg" in load_results(toy.out).summary["files"]
    assert_refused(invoke("plot", toy.out, region="1:1-10"), "1,000 to 30,000")
    assert_refused(invoke("plot", toy.out, region="9:1-10"), "'1', '2'")
