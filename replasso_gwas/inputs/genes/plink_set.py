"""PLINK's .set: a stream of words, in which a name is followed by its variants and END."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from replasso_gwas.errors import quoted
from replasso_gwas.inputs.genes.annotation import BadRow, Format, Membership, by_id, has_suffix
from replasso_gwas.inputs.text.lines import Text
from replasso_gwas.inputs.text.table import Table, uncommented_words

# Markers such as JAX00240603 have longer numbers than genes do.
_WORD_OR_SYMBOL = re.compile(r"\D+|(?!.*\d{4})[A-Z][A-Z\d]*")


def _recognises(text: Text) -> bool:
    # A first set may be longer than the lines that are looked at.
    one_long_set = len(text.head) > 100 and Table(text).width == 1
    # The header of a table may also finish with "end".
    ends = [words[-1] for _, line in text.head if (words := line.split())[-1].upper() == "END"]
    return has_suffix(text, ".set") or one_long_set or "END" in ends or len(ends) > 1


def _first_line(text: Text) -> int:
    """Where the first set begins. Under a title, its name is the last word to start a line before any variant.

    A variant's ID is known by its shape, such as rs and digits, as that recurs in the sets.
    """
    rows = [(number, words) for number, line in text.head if (words := uncommented_words(line))]
    if not rows:
        return 0
    last = next((place for place, (_, words) in enumerate(rows) if words[-1].upper() == "END"), len(rows) - 1)
    first_set, later = ([word for _, words in part for word in words] for part in (rows[: last + 1], rows[last + 1 :]))
    members = [word for before, word in pairwise(first_set[-3:] + later) if "END" not in (before.upper(), word.upper())]
    shapes = {*map(_shape, members), *(shape for shape, count in Counter(map(_shape, first_set)).items() if count > 3)}
    start, is_titled = rows[0][0], False
    for place, (number, words) in enumerate(rows[: last + 1]):
        if place and (_shape(words[0]) in shapes or words[0].upper() == "END"):
            break
        if place:
            start, is_titled = number, is_titled or bool(_WORD_OR_SYMBOL.fullmatch(words[0]))
        if any(_shape(word) in shapes for word in words[1:]):
            break
        is_titled |= any(_WORD_OR_SYMBOL.fullmatch(word) for word in words[1:] if word.upper() != "END")
    return start if is_titled else 0


def _shape(word: str) -> str:
    return re.sub(r"\d+", "0", word)


def _members(text: Text) -> Iterator[Membership | BadRow]:
    gene, opened, first_line = None, 0, _first_line(text)
    for number, line in text.lines():
        words = uncommented_words(line)
        if words and number < first_line:
            yield BadRow(number, f"{quoted(line)} is taken for a title. Put # before it.")
            continue
        for word in words:
            is_end = word.upper() == "END"
            if is_end and gene is None:
                yield BadRow(number, "this END closes no set.")
            elif gene is None:
                gene, opened = word, number
            elif is_end:
                gene = None
            else:
                yield by_id(word, gene)
    if gene is not None:
        raise text.error(
            f"the set {quoted(gene)} has no END. Add one, or give --genes-format if this is no PLINK .set.", opened
        )


SET = Format("set", "a PLINK .set", _recognises, _members, lists_variants=True)
