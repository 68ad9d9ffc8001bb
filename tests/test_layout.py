"""Imports point down the layers, and the docs keep up with the code."""

import ast
import importlib
import inspect
import re
import runpy

import pytest
from PIL import Image

from benchmarks import overview
from tests.helpers import ROOT

PACKAGE = ROOT / "replasso_gwas"
# The table of docs/development.md, from top to bottom.
LAYERS = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs" / "development.md").read_text(), re.MULTILINE)
LOOSE = {"__init__", "__main__", "api", "arrays", "errors", "estimators", "version"}
STRANGERS = {
    "cli": {"numpy", "pandas"},
    "workflow": {"matplotlib", "scipy"},
    "outputs": {"fcntl"},
    "analysis": {"matplotlib", "pathlib"},
    "study": {"matplotlib", "replasso_gwas.genotypes.kernels"},
    "settings": {"numpy", "pandas"},
    "sampler": {"pandas", "pathlib", "logging"},
    "mixed": {"pandas", "pathlib", "logging"},
    "solver": {"pandas", "pathlib", "logging"},
    "runtime": {"pandas"},
}
# Within these packages, a folder imports only those before it, and the loose modules.
FOLDERS = {
    "study": ["matching", "variants", "people", "sumstats"],
    "genotypes": ["kernels", "blocks", "files", "views"],
    "workflow": ["folders", "cluster", "trait", "batch"],
}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def assert_imports_none_of(folder, banned):
    files = list(folder.rglob("*.py"))
    assert files
    for file in files:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = getattr(node, "module", None) or node.names[0].name
                assert not any(f"{module}.".startswith(f"{name}.") for name in banned), f"{file} imports {module}"


def test_every_package_has_its_place_and_little_stands_loose():
    assert sorted(LAYERS) == sorted(file.parent.name for file in PACKAGE.glob("*/__init__.py"))
    assert {file.stem for file in PACKAGE.glob("*.py")} == LOOSE
    assert len(list((PACKAGE / "analysis").glob("[!_]*.py"))) <= 7


@pytest.mark.parametrize("layer", LAYERS)
def test_a_package_imports_nothing_above_it(layer):
    banned = {f"replasso_gwas.{name}" for name in LAYERS[: LAYERS.index(layer)]} | STRANGERS.get(layer, set())
    banned |= {"click"} if layer != "cli" else set()
    assert_imports_none_of(PACKAGE / layer, banned)


@pytest.mark.parametrize(("layer", "folders"), FOLDERS.items())
def test_a_folder_imports_no_later_one_of_its_package(layer, folders):
    for place, folder in enumerate(folders, 1):
        assert_imports_none_of(PACKAGE / layer / folder, {f"replasso_gwas.{layer}.{name}" for name in folders[place:]})


def test_no_folder_is_crowded():
    sizes = {file.parent.name: len(list(file.parent.glob("[!_]*.py"))) for file in PACKAGE.rglob("__init__.py")}
    assert max(sizes.values()) <= 17, sizes


def test_only_a_whole_job_is_handed_all_the_settings():
    for layer in LAYERS[LAYERS.index("workflow") + 1 : LAYERS.index("settings")]:
        for file in (PACKAGE / layer).rglob("*.py"):
            assert "settings.settings" not in file.read_text(), file


@pytest.mark.parametrize(
    ("package", "fewest"),
    [("solver", 10), ("solver.grid", 4), ("sampler", 5), ("mixed", 5), ("analysis.finemapping", 10)],
)
def test_a_packages_map_names_real_code(package, fewest):
    text = importlib.import_module(f"replasso_gwas.{package}").__doc__
    places = re.findall(r"\b([a-z_]+)\.([A-Za-z_]\w+)(?:\.(\w+))?", text.replace("replasso_gwas.", ""))
    assert len(places) > fewest
    for module, name, attribute in places:
        source = inspect.getsource(getattr(importlib.import_module(f"replasso_gwas.{package}.{module}"), name))
        assert not attribute or re.search(rf"(def |self\.){attribute}\b", source), attribute


def test_the_command_reference_is_current():
    generated = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["reference"]()
    assert (ROOT / "docs" / "commands.md").read_text().split() == generated.split(), "run: make docs"


def test_the_picture_of_wins_and_losses_is_current():
    with Image.open(overview.PICTURE) as picture:
        drawn = picture.info["Description"]
    assert drawn == overview.as_text(overview.read_blocks(overview.PAGE.read_text())), (
        "run: python -m benchmarks.overview"
    )


def test_links_lead_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}

    broken = []
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text()):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert not broken


def test_the_python_examples_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL):
        exec(block, names)
    assert len(names["results"].selected) == 4
