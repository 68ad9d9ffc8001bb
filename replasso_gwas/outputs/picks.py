"""What is said of the picks, in the terminal, the report and the plots: their repeats, and how the lasso's differ."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from replasso_gwas.analysis.results import REPEAT_R2, Results
from replasso_gwas.errors import counted, printable
from replasso_gwas.settings.analysis import ADVISED_THETA_LD, MOST_EXACT

_MOST_NAMED = 4


def is_long(selected: pd.DataFrame) -> bool:
    """Whether a model is a polygenic score, with too many picks to judge one by one."""
    return len(selected) > MOST_EXACT


def is_repeat(selected: pd.DataFrame) -> pd.Series:
    """Which picks repeat an earlier one. Folders of release 0.1.0 cannot tell."""
    return selected.get("r2_earlier", pd.Series(0.0, selected.index)) >= REPEAT_R2


def shares_gene(selected: pd.DataFrame) -> pd.Series:
    """Which picks are in a gene with another."""
    return selected["gene"].notna() & selected["gene"].duplicated(keep=False)


def repeat_label(row: Mapping[Any, Any]) -> str:
    """The pick that a row of selected.tsv repeats, or nothing. Releases before 0.4.0 did not record which."""
    if not row.get("r2_earlier", 0.0) >= REPEAT_R2:
        return ""
    earlier = f"pick {row['repeats']}" if "repeats" in row else "an earlier pick"
    return f"{earlier} (r2 {row['r2_earlier']:.2f})"


def repeats_note(results: Results) -> str | None:
    # A long model has no refit for repeats to spoil.
    if is_long(results.selected) or not (count := int(is_repeat(results.selected).sum())):
        return None
    theta_ld = results.summary["parameters"].get("theta_ld") or 0.0
    mend = (
        f"--theta-ld {ADVISED_THETA_LD} keeps most repeats out."
        if theta_ld < ADVISED_THETA_LD
        else f"A repeat that gets past --theta-ld {theta_ld:g} may mark a second effect, or an untyped variant."
    )
    return (
        f"Note: {counted(count, 'pick')} {'repeats' if count == 1 else 'repeat'} an earlier one (r2 of {REPEAT_R2} or "
        f"more). Such picks share one effect in the refit, so each shows only part of it. {mend}"
    )


def method_name(results: Results) -> str:
    return "RepLars" if results.summary["parameters"]["method"] == "replars" else "RepLasso"


def against_lasso(results: Results) -> str | None:
    """How the picks differ from the lasso's, if --compare-lasso was given."""
    ours, theirs, method = results.selected, results.lasso_selected, method_name(results)
    if theirs is None:
        return None
    only_ours, only_theirs = ours[~ours["index"].isin(theirs["index"])], theirs[~theirs["index"].isin(ours["index"])]
    if only_ours.empty and only_theirs.empty:
        same = f"the same {counted(len(ours), 'variant')}" if len(ours) else "nothing"
        return f"{method} and the lasso both picked {same}."
    return (
        f"{method} and the lasso have {counted(len(ours) - len(only_ours), 'pick')} in common."
        f"{_redundancy(method, ours)}{_redundancy('the lasso', theirs)}"
        f"{_named(f'Only {method}', only_ours)}{_named('Only the lasso', only_theirs)}"
    )


def _redundancy(whose: str, selected: pd.DataFrame) -> str:
    if selected.empty or "r2_earlier" not in selected:
        return ""
    genes, sharing, repeats = selected["gene"].nunique(), shares_gene(selected).sum(), is_repeat(selected).sum()
    by_gene = f" which reach {counted(genes, 'gene')}, {f'{sharing:,}' if sharing else 'none'} share a gene and" * bool(
        genes
    )
    by_ld = f"{repeats:,} repeat" if repeats > 1 else f"{repeats or 'none'} repeats"
    if is_long(selected):
        return f" {whose[0].upper()}{whose[1:]} has {len(selected):,}{f', which reach {genes:,} genes' * bool(genes)}."
    return f" Of {whose}'s {counted(len(selected), 'pick')},{by_gene} {by_ld} another."


def _named(who: str, picks: pd.DataFrame) -> str:
    if not 0 < len(picks) <= _MOST_NAMED:
        return ""
    rows = zip(picks["variant_id"], picks["gene"], strict=True)
    names = (printable(name, 28) + ("" if pd.isna(gene) else f" ({printable(gene, 28)})") for name, gene in rows)
    return f" {who} picked {', '.join(names)}."
