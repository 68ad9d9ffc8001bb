"""From the solver's arrays to the tables that users read."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.analysis.association.scan import Scan
from replasso_gwas.analysis.selection.choice import Model
from replasso_gwas.analysis.selection.proxies import Linkage
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.solver.knots import Fit, SolvedPath, Step
from replasso_gwas.solver.penalty import UNGROUPED, Penalty
from replasso_gwas.study.exclusions import Exclusions
from replasso_gwas.study.people.study import Study
from replasso_gwas.study.variants.catalogue import Catalogue

_NAMING = ["index", "variant_id", "gene"]
PLACING = ["index", "variant_id", "chrom", "pos", "effect_allele", "other_allele", "eaf", "gene"]


@dataclass(frozen=True, eq=False)
class Tabulator:
    """Makes a run's tables. A `column` is a position among the analysed variants, and `index` a row of the input.

    `factors` are those of --scale adjusted. `unused` has the rows of summary statistics that matched no variant,
    and `dropped` the significant variants that were left out.
    """

    catalogue: Catalogue
    samples: Exclusions
    scan: Scan
    factors: Floats | None = None
    unused: pd.DataFrame | None = None
    study: Study | None = None
    dropped: pd.DataFrame | None = None

    @cached_property
    def variants(self) -> pd.DataFrame:
        catalogue, rows = self.catalogue, self.scan.matrix.rows
        table = catalogue.cohort.variants.iloc[rows].reset_index(drop=True)
        gene = pd.Categorical.from_codes(catalogue.partition.groups[rows], pd.Index(catalogue.partition.genes["gene"]))
        made = {"index": catalogue.cohort.index_of(rows), "eaf": self.scan.frequency, "gene": gene}
        columns: dict[Any, Any] = {name: made[name] if name in made else table[name] for name in PLACING}
        return pd.DataFrame(columns | dict(self.scan.tests.items()) | {"n_called": self.scan.n_called}, copy=False)

    def excluded(self) -> pd.DataFrame:
        cohort = self.catalogue.cohort
        samples = self.samples.table(pd.Series(cohort.samples.full_names, dtype=TEXT))
        variants = self.scan.exclusions.table(cohort.variants["variant_id"])
        variants["index"] = cohort.index_of(variants["index"].to_numpy())
        return pd.concat([samples, variants, self.unused], ignore_index=True)

    def excluded_counts(self) -> dict[str, Any]:
        counts: dict[str, Any] = {"samples": self.samples.counts(), "variants": self.scan.exclusions.counts()}
        if self.unused is not None:
            counts["statistics"] = self.unused["reason"].value_counts(sort=False).to_dict()
        return counts

    def folds(self, folds: Ints) -> pd.DataFrame:
        return self.sample_ids().assign(fold=folds + 1)

    def components(self) -> dict[str, pd.DataFrame]:
        """The tables of --pcs, if it was given."""
        if not (self.study and (found := self.study.components)):
            return {}
        cohort, values = self.catalogue.cohort, {f"PC{number}": row for number, row in enumerate(found.values, 1)}
        variants = cohort.variants[["variant_id", "chrom", "pos"]].iloc[found.rows].reset_index(drop=True)
        variants.insert(0, "index", cohort.index_of(found.rows))
        return {
            "pcs": self.sample_ids().assign(**values, trait=self.study.y),
            "pcs_variants": variants.astype({"chrom": TEXT}),
        }

    def sample_ids(self) -> pd.DataFrame:
        ids = pd.DataFrame(self.catalogue.cohort.samples.ids, columns=["FID", "IID"])
        return ids.iloc[self.scan.matrix.samples].reset_index(drop=True)

    def selected(self, model: Model) -> pd.DataFrame:
        path, fit, columns = model.selection.path, model.selection.model, model.selection.picks
        beta, sd = fit.beta, self._spread(columns)
        entries = {variable: lam for lam, kind, variable in path.events if kind == "enter" and lam >= fit.lam}
        table = self.describe(columns, [*PLACING, "p", "neg_log10_p"])
        marginal = table.pop("p"), table.pop("neg_log10_p")
        table.insert(0, "rank", np.arange(1, len(columns) + 1))
        return table.assign(
            beta=beta / sd,
            beta_std=beta,
            entry_lambda=np.array([entries[column] for column in columns], float),
            p_marginal=marginal[0],
            refit_beta=model.refit_beta / sd,
            refit_se=model.refit_se / sd,
            neg_log10_p_marginal=marginal[1],
        )

    def path(self, path: SolvedPath) -> pd.DataFrame:
        """A row for each event. Those of one step on the grid share its lambda, deviance and tau."""
        (fits, counts), (lams, kinds, variables) = _rows_of_fits(path), zip(*path.events, strict=True)
        events = pd.DataFrame({"knot": np.arange(len(lams)), "lambda": lams, "event": kinds})
        named = self.describe(np.array(variables[:-1], np.int64), _NAMING)
        return pd.concat([events, named.astype({"index": "Int64"})], axis=1).assign(
            n_active=np.cumsum([{"enter": 1, "leave": -1, "stop": 0}[kind] for kind in kinds]),
            deviance=np.repeat([fit.deviance for fit in fits], counts),
            tau=np.repeat([float(np.abs(fit.bounds * fit.beta).sum()) for fit in fits], counts),
            exact=np.repeat([int(not isinstance(fit, Step)) for fit in fits], counts),
        )

    def coefficients(self, path: SolvedPath) -> pd.DataFrame:
        """The model at each knot, and at the last row of each step."""
        fits, counts = _rows_of_fits(path)
        orders = [np.flatnonzero(fit.beta)[np.argsort(fit.active[fit.beta != 0])] for fit in fits]
        columns, beta, bounds = (
            np.concatenate([getattr(fit, name)[order] for fit, order in zip(fits, orders, strict=True)])
            for name in ("active", "beta", "bounds")
        )
        sizes, table = list(map(len, orders)), self.describe(columns, _NAMING)
        table.insert(0, "knot", np.repeat(np.cumsum(counts) - 1, sizes))
        table.insert(1, "lambda", np.repeat([fit.lam for fit in fits], sizes))
        return table.assign(beta=beta / self._spread(columns), beta_std=beta, weight=np.abs(bounds))

    def proxies(self, linkage: Linkage) -> pd.DataFrame:
        pairs = linkage.proxies
        leads = self.describe(pairs["lead"].to_numpy(), ["index", "variant_id", "pos"])
        table = self.describe(pairs["column"].to_numpy(), [*PLACING, "p"]).rename(columns={"p": "p_marginal"})
        table.insert(0, "selected_index", leads["index"])
        table.insert(1, "selected_id", leads["variant_id"])
        return table.assign(distance=table["pos"] - leads["pos"], r=pairs["r"], r2=pairs["r"] ** 2)

    def ld(self, linkage: Linkage) -> pd.DataFrame:
        pairs, rows = linkage.loci, self.variants["index"].to_numpy()
        return pd.DataFrame(
            {"selected_index": rows[pairs["lead"]], "index": rows[pairs["column"]], "r2": pairs["r"] ** 2}
        )

    def genes(
        self, penalty: Penalty, path: SolvedPath, selected: pd.DataFrame, picks: list[Ints] | None
    ) -> pd.DataFrame:
        first_entries: dict[int, float] = {}
        for lam, kind, variable in path.events:
            if kind == "enter" and penalty.groups[variable] != UNGROUPED:
                first_entries.setdefault(int(penalty.groups[variable]), lam)
        groups = np.array(list(first_entries), np.int64)
        table = self.catalogue.partition.genes.iloc[groups].reset_index(drop=True).drop(columns=["name", "strand"])
        chosen: dict[Any, list[str]] = {}
        for gene, name in zip(selected["gene"], selected["variant_id"], strict=True):
            chosen.setdefault(gene, []).append(name)
        table.insert(0, "rank", np.arange(1, len(groups) + 1))
        return table.assign(
            n_variants=np.bincount(penalty.groups + 1)[groups + 1],
            weight_gain=penalty.gains[groups],
            entry_lambda=np.array(list(first_entries.values()), float),
            n_selected=np.array([len(chosen.get(gene, [])) for gene in table["gene"]], np.int64),
            representatives=pd.array([",".join(chosen.get(gene, [])) or None for gene in table["gene"]], dtype=TEXT),
            stability=np.mean([np.isin(groups, penalty.groups[half]) for half in picks], axis=0) if picks else np.nan,
        )

    def nearest_genes(self, columns: Ints) -> pd.DataFrame:
        """A variant's own gene, or else the closest on its chromosome, and the bases between them."""
        partition, places = self.catalogue.partition, self.describe(columns, ["chrom", "pos"])
        starts, ends = partition.genes["start"].to_numpy(), partition.genes["end"].to_numpy()
        by_chromosome = self._genes_by_chromosome
        nearest, distances = partition.groups[self.scan.matrix.rows[columns]], np.zeros(len(columns), np.int64)
        for row, (chrom, position) in enumerate(zip(places["chrom"].tolist(), places["pos"].tolist(), strict=True)):
            near = np.asarray(by_chromosome.get(chrom, []) if nearest[row] == UNGROUPED else [nearest[row]], np.int64)
            # PLINK's position for an unmapped variant is 0.
            if len(near) and position:
                gaps = np.maximum(starts[near] - position, position - ends[near]).clip(0)
                nearest[row], distances[row] = near[gaps.argmin()], gaps.min()
        names = partition.genes["gene"].array.take(nearest, allow_fill=True)
        return pd.DataFrame(
            {"nearest_gene": names, "gene_distance": pd.arrays.IntegerArray(distances, nearest == UNGROUPED)}
        )

    @cached_property
    def _genes_by_chromosome(self) -> dict[Any, Any]:
        return self.catalogue.partition.genes.groupby("chrom").indices

    def context(self, picks: Ints, signals: Any, r2: Floats) -> pd.DataFrame:
        """What helps to judge each pick. `r2` is between the first picks."""
        marginal = self.describe(picks, ["beta", "se"]).add_suffix("_marginal")
        earlier = pd.Series(np.tril(r2, -1).max(axis=1, initial=0.0))[1:]
        return pd.concat([marginal, self.nearest_genes(picks)], axis=1).assign(signal=signals, r2_earlier=earlier)

    def gene_spans(self) -> pd.DataFrame:
        genes = self.catalogue.partition.genes
        return genes.drop(columns="name").sort_values(["chrom", "start", "gene"], ignore_index=True)

    def _spread(self, columns: Ints) -> Floats:
        """The alleles in one unit of the solver's columns."""
        return self.scan.allele_sd[columns] / (1.0 if self.factors is None else self.factors[columns])

    def describe(self, columns: Ints, names: list[str]) -> pd.DataFrame:
        rows = np.asarray(columns, np.int64)
        return pd.DataFrame({name: _taken(self._arrays[name], rows) for name in names}, copy=False)

    @cached_property
    def _arrays(self) -> dict[Any, Any]:
        return {name: column.array for name, column in self.variants.items()}


def _rows_of_fits(path: SolvedPath) -> tuple[list[Fit], list[int]]:
    """The fits that have rows in path.tsv, and how many each has. The last one has the row of the stop."""
    counts = [1] * (len(path.knots) - 1) + [0] + [len(step.variables) for step in path.steps]
    counts[-1] += 1
    return list(compress(path.fits, counts)), list(filter(None, counts))


def _taken(values: Any, rows: Ints) -> Any:
    """Some rows of a column, with categories as text."""
    if isinstance(values, pd.Categorical):
        return values.categories.array.take(values.codes[rows], allow_fill=True).astype(TEXT)
    return values.take(rows)
