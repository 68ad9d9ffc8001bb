"""Which column of a file is which, and what its header says about the study."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from replasso_gwas.errors import InputError, examples, quoted
from replasso_gwas.inputs.sumstats.layouts import (
    ALLELE_PAIRS,
    ALLELES_IN_ID,
    CONDITIONAL_TESTS,
    DANER,
    FINEMAP_FLIP,
    FREQUENCY_NAMES,
    GWAS_VCF,
    LAYOUTS,
    LDSC,
    MUNGED_START,
    PLAIN_NAMES,
    QUANTITATIVE_DANER,
    Layout,
)
from replasso_gwas.inputs.text.lines import Text
from replasso_gwas.inputs.text.table import Table, simplified
from replasso_gwas.inputs.text.values import looks_numeric

log = logging.getLogger(__name__)

EFFECTS = ("beta", "odds_ratio", "hazard_ratio")
_IGNORED = "none"
# The layout's columns that would be preferred to one that --column names.
_DISPLACES = {
    **dict.fromkeys(EFFECTS, (*EFFECTS, "z")),
    "z": ("se", "p", "neg_log10_p"),
    "p": ("neg_log10_p",),
    "n": ("n_cases", "n_controls"),
    "maf": ("eaf",),
}
# A file may hold two tests. Where --column trades the layout's se for another column, these are of the old test.
_BESIDE_SE = ("z", "p", "neg_log10_p")
# Roles that --column cannot settle, and that an unknown layout can do without.
_ASIDES = ("ref", "alt", "minor_allele", "test", "error", "remark")
_VCF_FIELDS = 9
_FAMILIAR = {simplified(name) for each in (*LAYOUTS, PLAIN_NAMES) for names in each.names.values() for name in names}


@dataclass(frozen=True, eq=False)
class Header:
    """Each role's column, by `names` and `places`. In a GWAS-VCF, a role with no place is a key of `trait`'s cells.

    `given` is what --column says. `counts` and `n` are the study's cases and controls, or people, if it states them.
    """

    table: Table
    layout: Layout
    given: Mapping[str, str]
    names: dict[str, str]
    places: dict[str, int]
    trait: int | None
    counts: tuple[int, int] | None
    n: int | None
    has_alleles_in_id: bool

    @property
    def cells(self) -> list[str]:
        return self.table.header or []

    @property
    def is_folded(self) -> bool:
        """Whether a frequency may be either allele's."""
        return "eaf" not in self.names and ("maf" in self.given or not {"maf", "minor_allele"} <= self.names.keys())

    @property
    def may_be_munged(self) -> bool:
        is_assumed = self.layout is LDSC and "effect_allele" not in self.given
        return is_assumed and self.cells[: len(MUNGED_START)] == MUNGED_START


def read_header(text: Text, given: Mapping[str, str], is_first: bool = True, needs_alleles: bool = True) -> Header:
    """Find each role's column, `given` what --column says. Only the first of a study's files is remarked on."""
    known = _FAMILIAR | set(map(simplified, given.values()))

    def is_header(cells: list[str]) -> bool:
        return len(known.intersection(map(simplified, cells))) >= 2 and not any(map(looks_numeric, cells[:_VCF_FIELDS]))

    table = Table(text, is_header)
    if table.header is None:
        raise text.error(
            "has no header row that names columns of summary statistics. Add one, or name its columns with --column, "
            "such as --column effect_allele=EA beta=EFFECT."
        )
    cells, roles = table.header, {role: name for role, name in given.items() if role != "trait"}
    layout = recognised = next((each for each in LAYOUTS if _fits(each, table)), PLAIN_NAMES)
    sizes = [int(size[1]) for cell in cells if (size := re.fullmatch(r"FRQ_[AU]_(\d+)", cell))]
    if layout is DANER and len(set(sizes)) == 1 and _is_quantitative(table):
        layout = recognised = QUANTITATIVE_DANER
    if (places := _places(table, layout, roles)) is None:
        layout = replace(PLAIN_NAMES, family=layout.family, is_score=layout.is_score)
        places = _places(table, layout, roles) or {}
    if not layout.marks and all(_find(cells, name) for name in FINEMAP_FLIP):
        places["flip"] = _find(cells, "flip")[0]
    names = {role: cells[place] for role, place in places.items()}
    trait, counts, n = None, None, None
    if layout is GWAS_VCF:
        trait, names = _trait_column(table, given.get("trait")), _vcf_keys(table, roles) | names
        counts, n = _sizes_in_vcf(text, cells[trait])
    elif "trait" in given and "trait_id" not in names:
        raise text.error("has no known column of traits for --column trait. Name it with --column trait_id=NAME.")
    if recognised is QUANTITATIVE_DANER:
        n = sizes[0]
    elif len(sizes) == 2:
        counts = sizes[0], sizes[1]
    _check_complete(table, names, needs_alleles)
    in_id = "effect_allele" in places and _mostly_match(table, places["effect_allele"], ALLELES_IN_ID)
    header = Header(table, layout, given, names, places, trait, counts, n, in_id)
    if is_first:
        _report(header, recognised)
    return header


def _report(header: Header, recognised: Layout) -> None:
    path, cells, names = header.table.text.path, header.cells, header.names
    log.info("%s is read as %s: %s", path, header.layout.name, ", ".join(map("=".join, names.items())))
    if header.has_alleles_in_id:
        log.info("The effect allele is the last in each %s", names["effect_allele"])
    if recognised not in (header.layout, LDSC) and "effect_allele" in names:
        log.warning(
            "%s has the header of %s, whose effect allele is in column %s, but --column effect_allele=%s is followed",
            *(path, recognised.name, recognised.names["effect_allele"][0], names["effect_allele"]),
        )
    for beta, se, p in CONDITIONAL_TESTS:
        if {beta, se, p} <= set(cells) and "beta" not in header.given and names.get("beta") != beta:
            log.warning(
                "%s also has conditional tests, which are not used. For those, give --column beta=%s se=%s p=%s.",
                *(path, beta, se, p),
            )
    if names.keys().isdisjoint(("eaf", "maf")) and (
        likely := [c for c in cells if re.search(r"(?i)fre?q|af\b|af_", c)]
    ):
        log.info("No frequency is read. If the effect allele's is in %s, give --column eaf=NAME", examples(likely))


def _fits(layout: Layout, table: Table) -> bool:
    """Tell whether a table has this layout. Beside a column named as the effect allele, A1 may be something else."""
    cells, (own, plain) = table.header or [], (each.names["effect_allele"] for each in (layout, PLAIN_NAMES))
    is_overruled = own[0] not in plain and "effect" not in own[0] and any(_find(cells, name) for name in plain)
    if is_overruled or not all(_find(cells, mark) for mark in layout.marks.split()):
        return False
    return layout.ids is None or not table.sample or _mostly_match(table, _find(cells, own[0])[0], layout.ids)


def _is_quantitative(table: Table) -> bool:
    """Tell a daner file of a quantitative trait from one with as many cases as controls."""
    cells = table.header or []
    cases, controls = (_sample(table, _find(cells, name)[0]) for name in ("FRQ_A_*", "FRQ_U_*"))
    return cases == controls and not _find(cells, "OR")


def _sample(table: Table, place: int) -> list[str]:
    return [cells[place] for _, cells in table.sample if place < len(cells)]


def _mostly_match(table: Table, place: int, pattern: str) -> bool:
    cells = _sample(table, place)
    return 2 * sum(bool(re.match(pattern, cell)) for cell in cells) > len(cells)


def _find(cells: list[str], name: str) -> list[int]:
    """The places of a name. A last * stands for any number."""
    if exact := [place for place, cell in enumerate(cells) if cell.casefold() == name.casefold()]:
        return exact
    pattern = re.compile(re.escape(simplified(name)) + r"\d+" * name.endswith("*"))
    return [place for place, cell in enumerate(cells) if pattern.fullmatch(simplified(cell))]


def _places(table: Table, layout: Layout, given: Mapping[str, str]) -> dict[str, int] | None:
    """Place each role, or return None if `given` overrules the layout's effect allele, which the others rest on."""
    cells, places, displaced, is_plain = table.header or [], {}, set[str](), not layout.marks
    named = {role: name for role, name in given.items() if name.lower() != _IGNORED}
    for role, names in layout.names.items():
        for name in names:
            if found := _find(cells[:_VCF_FIELDS] if layout is GWAS_VCF else cells, name):
                if is_plain and len(found) > 1 and role in _ASIDES:
                    break
                if role not in given:
                    places[role] = _only(table, role, found)
                elif role == "effect_allele" and not is_plain and found != _find(cells, given[role]):
                    return None
                elif role == "se" and role in named and found != _find(cells, named[role]):
                    displaced.update(_BESIDE_SE)
                break
    displaced.update(other for role in named for other in _DISPLACES.get(role, ()))
    places = {role: place for role, place in places.items() if role not in displaced}
    for role, name in given.items():
        found = [place for place, cell in enumerate(cells) if cell == name] or _find(cells, name)
        if found:
            # A column has one role, so the user's takes the place of the layout's. But IDs may hold the alleles.
            kept = {*given, *["id", "effect_allele"] * (role in ("id", "effect_allele"))}
            places = {other: place for other, place in places.items() if other in kept or place not in found}
            places[role] = _only(table, role, found)
        elif role in named and layout is not GWAS_VCF:
            raise _error(table, f"has no column {quoted(name)} for --column {role}. It has {examples(cells, 40)}.")
    if is_plain and "test" in places and "ADD" not in _sample(table, places["test"]):
        del places["test"]
    return places | _of_the_alleles(cells, places, given, is_plain) if "effect_allele" in places else places


def _of_the_alleles(
    cells: list[str], places: Mapping[str, int], given: Mapping[str, str], is_plain: bool
) -> dict[str, int]:
    """The other allele and the frequency, whose names depend on the effect allele's."""
    own, found = simplified(cells[places["effect_allele"]]), {}
    if "other_allele" not in {*places, *given} and (is_plain or "ref" not in places):
        partners = (name for pair in ALLELE_PAIRS if own in pair for name in pair if name != own)
        if len(others := [place for name in partners for place in _find(cells, name)]) == 1:
            found["other_allele"] = others[0]
    if is_plain and "eaf" not in places and given.keys().isdisjoint(("eaf", "maf")):
        names = "|".join(FREQUENCY_NAMES[key] for key in (own, "") if key in FREQUENCY_NAMES).split("|")
        if free := [place for name in names for place in _find(cells, name) if place not in places.values()]:
            found["eaf"] = free[0]
    return found


def _only(table: Table, role: str, found: list[int]) -> int:
    if len(found) > 1:
        columns = examples((table.header or [])[place] for place in found)
        raise _error(
            table, f"several columns could be the {role}: {columns}. Rename one, or give --column {role}=NAME."
        )
    return found[0]


def _check_complete(table: Table, names: Mapping[str, str], needs_alleles: bool) -> None:
    columns = f"Its columns are {examples(table.header or [], 40)}."
    if needs_alleles and "effect_allele" not in names:
        raise _error(
            table,
            "this layout is not known, and no name says which allele the effects belong to. Look that up in the "
            "study's notes, and give --column effect_allele=NAME. A column of IDs such as 5:100:G:A gives its last "
            f"allele. {columns}",
        )
    if "id" not in names and not {"chrom", "pos"} <= names.keys():
        raise _error(
            table, f"no column names or places the variants. Give --column id=NAME, or chrom and pos. {columns}"
        )
    has_effect = not names.keys().isdisjoint(EFFECTS)
    if "z" not in names and not (has_effect and not names.keys().isdisjoint(("se", "p", "neg_log10_p"))):
        raise _error(
            table,
            "no signed statistic can be had. It takes z, or else beta or odds_ratio with se, p or neg_log10_p. "
            f"Name them with --column, such as --column beta=EFFECT. {columns}",
        )


def _trait_column(table: Table, name: str | None) -> int:
    traits = (table.header or [])[_VCF_FIELDS:]
    if name in traits or (name is None and len(traits) == 1):
        return _VCF_FIELDS + traits.index(name or traits[0])
    raise _error(
        table,
        f"has the columns {examples(traits) or 'of no trait'} after FORMAT. If they are traits, choose one with "
        "--column trait=NAME. A VCF of genotypes is a panel, not statistics.",
    )


def _vcf_keys(table: Table, given: Mapping[str, str]) -> dict[str, str]:
    """Of a role's keys, the one that the first rows have."""
    seen = {key for cell in _sample(table, _VCF_FIELDS - 1) for key in cell.split(":")}
    keys = {role: min(names, key=lambda name: name not in seen) for role, names in GWAS_VCF.names.items()}
    return {role: key for role, key in (keys | dict(given)).items() if key.lower() != _IGNORED}


def _sizes_in_vcf(text: Text, trait: str) -> tuple[tuple[int, int] | None, int | None]:
    """A trait's cases and controls, or else its people. gwas2vcf calls any study without a case count Continuous."""
    for _, line in text.head:
        if line.startswith("##SAMPLE=") and (facts := dict(re.findall(r"(\w+)=([^,<>]+)", line))).get("ID") == trait:
            cases, controls = (
                int(size[0]) if (size := re.match(r"\d+", facts.get(key, ""))) else 0
                for key in ("TotalCases", "TotalControls")
            )
            if cases or facts.get("StudyType") == "CaseControl":
                return (cases, controls) if cases and controls else None, None
            return None, controls or None
    return None, None


def _error(table: Table, problem: str) -> InputError:
    return table.text.error(problem, table.first_line - 1)
