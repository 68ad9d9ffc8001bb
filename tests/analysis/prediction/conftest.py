import json
from dataclasses import dataclass

import pandas as pd
import pytest

from tests.helpers import invoke


@dataclass
class Scored:
    stdout: str
    record: dict
    scores: pd.DataFrame
    matches: pd.DataFrame

    def warned(self, *clues):
        return any(all(clue in warning for clue in clues) for warning in self.record["warnings"])


@pytest.fixture
def predict():
    """Scores the toy's present genotypes, unless others are named, with the model in its `out`."""

    def scored(toy, **options):
        out, files = toy.folder / "scores", {} if options.keys() & {"bed", "vcf"} else {"bed": toy.write_fileset("new")}
        result = invoke("predict", toy.out, **{"out": out, "force": True, "no_plots": True} | files | options)
        assert result.exit_code == 0, result.output
        tables = (pd.read_table(out / name) for name in ("scores.tsv", "matches.tsv"))
        return Scored(result.stdout, json.loads((out / "prediction.json").read_text()), *tables)

    return scored
