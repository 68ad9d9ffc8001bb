"""Print the dependencies of pyproject.toml, with those of the extra `all`, in the form that the argument names.

lowest: each at its lower bound. uncapped: each without its upper bound. beyond: the releases that a cap shuts out.
"""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = [listed for name, listed in project["optional-dependencies"].items() if name not in ("all", "dev")]
for requirement in (item for listed in (project["dependencies"], *extras) for item in listed):
    if not (parts := re.fullmatch(r"([\w-]+)>=([\d.]+)(?:,<([\d.]+))?", requirement)):
        sys.exit(f"pyproject.toml: write {requirement!r} as NAME>=VERSION[,<CAP], so that its bounds can be tested.")
    name, lowest, cap = parts.groups()
    forms = {"lowest": f"{name}=={lowest}", "uncapped": f"{name}>={lowest}", "beyond": cap and f"{name}>={cap}"}
    if line := forms[sys.argv[1]]:
        print(line)
