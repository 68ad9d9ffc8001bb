"""The innermost loops over 2-bit codes, written out in LLVM IR for this CPU's registers.

A row is taken a word at a time. Shifting a word brings one code of each lane to the bottom, and those are a plane.
So lane l of plane p is the word's sample l * planes + p, and vectors are laid out to match. The last word is read
back from the row's end, so that no load leaves the row.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from replasso_gwas.genotypes.kernels.simd import emit_address, emit_call, emit_prefetch, emit_shuffle, emit_splat

# In integer products, one copy of the second allele counts this much. Two copies must fit in a byte.
LEVELS_PER_ALLELE = 127
# No row may be shorter.
LONGEST_WORD = 64
TILE_ROWS = TILE_VECTORS = 4
TILE_LANES = 16

_BYTE, _SHORT, _INT, _LONG, _DOUBLE = *map(ir.IntType, (8, 16, 32, 64)), ir.DoubleType()


@dataclass(frozen=True)
class Word:
    n_bytes: int
    lanes: int

    @property
    def planes(self) -> int:
        return 4 * self.n_bytes // self.lanes


@cache
def cpu_has(feature: str) -> bool:
    from numba.core.registry import cpu_target

    return f"+{feature}" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


def word_for(integers: bool) -> Word:
    if cpu_has("avx512bw"):
        return Word(64, 32 if integers else 8)
    return Word(32, 16) if integers else Word(1, 4)


def _filled(kind: Any, value: int) -> Any:
    return kind([value] * kind.count)


class _Doubles:
    """Genotypes in float64. `tables` is (2, 256, 4): each byte's called values, and which of them are missing."""

    def __init__(self, builder: Any, tables: Any) -> None:
        self._builder, self._tables, self.word = builder, tables, word_for(False)
        self.entries = self.sums = ir.VectorType(_DOUBLE, self.word.lanes)
        self.codes = _BYTE if self.word.n_bytes == 1 else ir.VectorType(_LONG, 8)

    def table(self, fill: Any) -> Any:
        """Hold a row's values by code, in a register. Without AVX-512 they are by byte, in memory."""
        builder, fills = self._builder, emit_splat(self._builder, fill, 4)
        if self.codes is not _BYTE:
            return emit_shuffle(builder, self._of_byte(_LONG(0b11100100), fills), [0, 1, 2, 3] * 2)
        own = cgutils.alloca_once(builder, self.entries, size=256)
        with cgutils.for_range(builder, _LONG(256)) as loop:
            builder.store(self._of_byte(loop.index, fills), builder.gep(own, [loop.index]))
        return own

    def two_planes(self, codes: Any, table: Any, is_narrow: bool) -> list[Any]:
        builder = self._builder
        if codes.type is _BYTE:
            return [builder.load(builder.gep(table, [builder.zext(codes, _LONG)]))]
        low = emit_call(builder, "llvm.x86.avx512.permvar.df.512", table, codes)
        if not is_narrow:
            shifted = builder.lshr(codes, _filled(codes.type, 2))
            return [low, emit_call(builder, "llvm.x86.avx512.permvar.df.512", table, shifted)]
        # Two more registers a row save a shift.
        halves = [emit_shuffle(builder, table, [code] * 4 + [code + 1] * 4) for code in (0, 2)]
        return [low, emit_call(builder, "llvm.x86.avx512.vpermi2var.pd.512", halves[0], codes, halves[1])]

    def multiply_add(self, genotypes: Any, entries: Any, total: Any) -> Any:
        return emit_call(self._builder, f"llvm.fmuladd.v{self.word.lanes}f64", genotypes, entries, total)

    def _of_byte(self, byte: Any, fills: Any) -> Any:
        builder = self._builder
        called, gaps = (
            builder.load(builder.gep(self._tables, [builder.add(byte, _LONG(table))]), align=1) for table in (0, 256)
        )
        return emit_call(builder, "llvm.fmuladd.v4f64", fills, gaps, called)


class _Integers:
    """Genotypes as levels of the second allele, against int16. Neighbouring products share an int32 lane."""

    def __init__(self, builder: Any, tables: Any) -> None:
        self._builder, self.word = builder, word_for(True)
        self.entries = self.codes = ir.VectorType(_SHORT, self.word.lanes)
        self.sums = ir.VectorType(_INT, self.word.lanes // 2)

    def table(self, fill: Any) -> Any:
        called = ir.VectorType(_SHORT, 4)([0, 0, LEVELS_PER_ALLELE, 2 * LEVELS_PER_ALLELE])
        return self._builder.insert_element(called, self._builder.fptosi(fill, _SHORT), _INT(1))

    def two_planes(self, codes: Any, table: Any, is_narrow: bool) -> list[Any]:
        return [self._plane(codes, table, shift) for shift in (0, 2)]

    def multiply_add(self, genotypes: Any, entries: Any, total: Any) -> Any:
        builder, lanes = self._builder, self.word.lanes
        products = builder.mul(*(builder.sext(factor, ir.VectorType(_INT, lanes)) for factor in (genotypes, entries)))
        even, odd = (emit_shuffle(builder, products, range(first, lanes, 2)) for first in (0, 1))
        return builder.add(total, builder.add(even, odd))

    def _plane(self, codes: Any, table: Any, shift: int) -> Any:
        builder, kind = self._builder, self.codes
        if self.word.lanes == 32:
            spread = emit_shuffle(builder, table, (index >> shift & 3 for index in range(32)))
            return emit_call(builder, "llvm.x86.avx512.permvar.hi.512", spread, codes)
        if cpu_has("avx2"):
            spread = emit_shuffle(
                builder, builder.trunc(table, ir.VectorType(_BYTE, 4)), (i >> shift & 3 for i in range(32))
            )
            nibbles = builder.bitcast(builder.and_(codes, _filled(kind, 15)), spread.type)
            return builder.bitcast(emit_call(builder, "llvm.x86.avx2.pshuf.b", spread, nibbles), kind)
        code, one = builder.and_(builder.lshr(codes, _filled(kind, shift)), _filled(kind, 3)), _filled(kind, 1)
        called = builder.mul(emit_call(builder, "llvm.usub.sat.v16i16", code, one), _filled(kind, LEVELS_PER_ALLELE))
        return builder.select(builder.icmp_unsigned("==", code, one), emit_shuffle(builder, table, [1] * 16), called)


@intrinsic(prefer_literal=True)
def add_tile(
    _: Any, data: Any, starts: Any, fills: Any, tables: Any, vectors: Any, words: Any, width: Any, sums: Any
) -> Any:
    """Add the products of four rows with `width` vectors, over a range of `words`, to `sums` (4, 4, TILE_LANES).

    `starts` has the rows' flat offsets in `data`, then those of the four to fetch ahead. `fills` stand for their
    missing calls. `vectors` is a flat (words, planes, width, lanes), of float64 or int16.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def pointer(place: int, offset: Any, pointee: Any) -> Any:
            return emit_address(context, builder, signature.args[place], arguments[place], offset, pointee)

        four = pointer(3, _LONG(0), ir.VectorType(_DOUBLE, 4))
        kind = (_Integers if vectors.dtype == types.int16 else _Doubles)(builder, four)
        word, count = kind.word, width.literal_value
        offsets, values, span = (cgutils.unpack_tuple(builder, arguments[place]) for place in (1, 2, 5))
        row_bytes = builder.extract_value(context.make_array(data)(context, builder, arguments[0]).shape, 1)
        last = builder.sub(row_bytes, _LONG(word.n_bytes))
        steps = -(-word.planes // 2)

        def add_rows(rows: range) -> None:
            lookups = [kind.table(values[row]) for row in rows]
            totals = [[cgutils.alloca_once_value(builder, kind.sums(None)) for _ in range(count)] for _ in rows]
            codes = [cgutils.alloca_once(builder, kind.codes) for _ in rows]
            with cgutils.for_range(builder, span[1], start=span[0]) as outer:
                byte = builder.mul(outer.index, _LONG(word.n_bytes))
                if word.n_bytes > 1:
                    byte = emit_call(builder, "llvm.smin.i64", byte, last)
                for row, slot in zip(rows, codes, strict=True):
                    builder.store(builder.load(pointer(0, builder.add(offsets[row], byte), kind.codes), align=1), slot)
                    if word.n_bytes > 1:
                        emit_prefetch(builder, pointer(0, builder.add(offsets[TILE_ROWS + row], byte), _BYTE))
                first = builder.mul(outer.index, _LONG(4 * word.n_bytes * count))
                with cgutils.for_range(builder, _LONG(steps)) as inner:
                    entries = pointer(
                        4, builder.add(first, builder.mul(inner.index, _LONG(2 * count * word.lanes))), kind.entries
                    )
                    planes = [
                        kind.two_planes(builder.load(slot), lookup, count < 3)
                        for slot, lookup in zip(codes, lookups, strict=True)
                    ]
                    for plane, genotypes in enumerate(zip(*planes, strict=True)):
                        for k in range(count):
                            entry = builder.load(builder.gep(entries, [_LONG(plane * count + k)]), align=1)
                            for own, total in zip(genotypes, totals, strict=True):
                                builder.store(kind.multiply_add(own, entry, builder.load(total[k])), total[k])
                    for slot in codes * (steps > 1):
                        builder.store(builder.lshr(builder.load(slot), _filled(kind.codes, 4)), slot)
            wide = ir.VectorType(_DOUBLE, kind.sums.count)
            for row, own in zip(rows, totals, strict=True):
                for k, total in enumerate(map(builder.load, own)):
                    target = pointer(7, _LONG((row * TILE_VECTORS + k) * TILE_LANES), wide)
                    exact = total if total.type == wide else builder.sitofp(total, wide)
                    builder.store(builder.fadd(builder.load(target, align=1), exact), target, align=1)

        # Without AVX-512 there are half as many registers.
        together = TILE_ROWS if word.n_bytes == 64 or (count < 3 and word.n_bytes == 1) else 2
        for row in range(0, TILE_ROWS, together):
            add_rows(range(row, row + together))
        return context.get_dummy_value()

    if not isinstance(width, types.IntegerLiteral):
        return None
    return types.void(data, starts, fills, tables, vectors, types.UniTuple(types.intp, 2), width, sums), generate


@intrinsic
def add_pairs(_: Any, data: Any, starts: Any, tables: Any, words: Any, out: Any) -> Any:
    """With AVX-512, add eight weighted rows to `out` (words, 32 planes, 8 lanes). Elsewhere, do nothing.

    Two rows' codes make one index into their 16 sums, which `tables` (4, 16) holds. That halves the lookups.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def pointer(place: int, offset: Any, pointee: Any) -> Any:
            return emit_address(context, builder, signature.args[place], arguments[place], offset, pointee)

        if not cpu_has("avx512bw"):
            return context.get_dummy_value()
        longs, doubles = ir.VectorType(_LONG, 8), ir.VectorType(_DOUBLE, 8)
        offsets, span = (cgutils.unpack_tuple(builder, arguments[place]) for place in (1, 3))
        halves = [builder.load(pointer(2, _LONG(8 * half), doubles), align=1) for half in range(8)]
        row_bytes = builder.extract_value(context.make_array(data)(context, builder, arguments[0]).shape, 1)
        two, low = _filled(longs, 2), _filled(longs, 0x3333333333333333)

        def paired(first: Any, second: Any) -> Any:
            return builder.or_(builder.and_(first, low), builder.and_(second, builder.not_(low)))

        with cgutils.for_range(builder, span[1], start=span[0]) as outer:
            byte = emit_call(
                builder, "llvm.smin.i64", builder.shl(outer.index, _LONG(6)), builder.sub(row_bytes, _LONG(64))
            )
            rows = [builder.load(pointer(0, builder.add(offset, byte), longs), align=1) for offset in offsets]
            pairs = list(zip(rows[::2], rows[1::2], strict=True))
            indices = (
                [paired(a, builder.shl(b, two)) for a, b in pairs],
                [paired(builder.lshr(a, two), b) for a, b in pairs],
            )
            targets = pointer(4, builder.shl(outer.index, _LONG(8)), doubles)
            with cgutils.for_range(builder, _LONG(16)) as inner:
                shift = emit_splat(builder, builder.shl(inner.index, _LONG(2)), 8)
                for parity in range(2):
                    target = builder.gep(targets, [builder.add(builder.shl(inner.index, _LONG(1)), _LONG(parity))])
                    total = builder.load(target, align=1)
                    for index, first, second in zip(indices[parity], halves[::2], halves[1::2], strict=True):
                        shifted = builder.lshr(index, shift)
                        total = builder.fadd(
                            total, emit_call(builder, "llvm.x86.avx512.vpermi2var.pd.512", first, shifted, second)
                        )
                    builder.store(total, target, align=1)
        return context.get_dummy_value()

    return types.void(data, starts, tables, types.UniTuple(types.intp, 2), out), generate
