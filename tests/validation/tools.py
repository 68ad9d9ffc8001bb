"""What several checks against outside data share."""

import gzip
import subprocess
from pathlib import Path

MICE = Path("/usr/share/doc/gemma/example")


def call(*command):
    subprocess.run(list(map(str, command)), check=True, capture_output=True)


def warned(results, *clues):
    return any(all(clue in warning for clue in clues) for warning in results.summary["warnings"])


def unpack_mice(folder):
    for kind in ("bed", "bim", "fam"):
        (folder / f"mice.{kind}").write_bytes(gzip.decompress((MICE / f"mouse_hs1940.{kind}.gz").read_bytes()))
    (folder / "genes.bed").write_text("17\t33000000\t38000000\tH2\n")
    return {"bed": folder / "mice", "genes": folder / "genes.bed"}
