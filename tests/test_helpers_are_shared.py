"""What several test files need lives in a helper module."""

import ast

from tests.helpers import ROOT


def imported_test_files(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = (f"{getattr(node, 'module', None) or ''}.{alias.name}".lstrip(".") for alias in node.names)
            is_ours = getattr(node, "level", 0) > 0
            yield from (name for name in names if (is_ours or name.startswith("tests.")) and ".test_" in f".{name}")


def test_every_form_of_import_is_seen():
    lines = ["import tests.test_a", "from tests import test_b", "from tests.x.test_c import f", "from . import test_d"]
    assert len(list(imported_test_files("\n".join([*lines, "from tests.helpers import Toy"])))) == len(lines)


def test_no_file_imports_a_test_file():
    files = list((ROOT / "tests").rglob("*.py"))
    assert len(files) > 50
    assert [(file.name, name) for file in files for name in imported_test_files(file.read_text())] == []
