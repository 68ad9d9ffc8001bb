"""docs/warnings.md keeps up with the source."""

import ast
import re

from replasso_gwas.analysis.association.variant_quality import CHECKS
from replasso_gwas.analysis.finemapping.doubts import DOUBTS, NOTES
from tests.helpers import ROOT

DOUBT_TABLE, WARNING_TABLE = (ROOT / "docs" / "warnings.md").read_text().split("\n## Warnings\n")


def test_every_doubt_has_one_row():
    assert sorted(re.findall(r"^\| `(\w+)` \|(?! What it means)", DOUBT_TABLE, re.MULTILINE)) == sorted(
        DOUBTS | NOTES | CHECKS
    )


def test_the_quoted_words_of_each_warning_are_in_the_source():
    sources = [
        "\n".join(
            node.value
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.Constant) and isinstance(node.value, str)
        )
        for path in (ROOT / "replasso_gwas").rglob("*.py")
    ]
    cells = re.findall(r"^\| (?!\*\*|It says)(.*?) \|", WARNING_TABLE, re.MULTILINE)
    assert cells
    assert all(cell.startswith('"') for cell in cells)
    for quote in re.findall(r'"(.*?)"', " ".join(cells)):
        parts = [part.strip() for part in quote.split("\u2026")]
        assert any(all(part in source for part in parts) for source in sources), quote
