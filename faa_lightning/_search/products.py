"""Products of small complex matrices, for use within kernels.

At the sizes of a mask, BLAS spends more time on packing than on sums, and Numba does not keep a block of the
result in registers. So this one loop is written in LLVM's vectors, which LLVM fits to any processor.

The matrices may be slices. `left` may have any strides and any precision, and may be real. All others have
contiguous rows and the type of `out`, which may be `start` itself but overlaps neither factor. The product
has the shape of `out`, and sums over the columns of `left`. The others may be larger, and nothing checks
that they are large enough. The plain definition is NumPy's `@`.
"""

import ctypes
import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

# A block of the result is so many rows of two vector registers. That leaves registers for the factors.
_ROWS = 4
_CACHE_LINE = 64
_INDEX, _LANE, _ADDRESS = ir.IntType(64), ir.IntType(32), ir.IntType(8).as_pointer()


def aligned_empty(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """`np.empty` that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.empty(size + _CACHE_LINE, np.uint8)
    return np.ndarray(
        shape, dtype, buffer, -ctypes.addressof(ctypes.c_char.from_buffer(buffer.data)) % _CACHE_LINE
    )


@intrinsic
def multiply(typing: Any, out: Any, left: Any, right: Any) -> Any:
    """out = left·right."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, left, right = zip(signature.args, values, strict=True)
        _call(context, builder, [out, out, left, right], ir.DoubleType()(1), adds=False)

    return (types.void(out, left, right), generate) if out.dtype == right.dtype else None


@intrinsic
def multiply_add(typing: Any, out: Any, start: Any, scale: Any, left: Any, right: Any) -> Any:
    """out = start + scale·left·right, for a real `scale`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, start, (_, scale), left, right = zip(signature.args, values, strict=True)
        _call(context, builder, [out, start, left, right], scale, adds=True)

    signature = types.void(out, start, types.float64, left, right)
    return (signature, generate) if out.dtype == start.dtype == right.dtype else None


class _Matrix(NamedTuple):
    """A matrix in the generated code. Its steps are in bytes."""

    address: Any
    row_step: Any
    column_step: Any

    def at(self, builder: Any, row: Any, column: Any, kind: Any) -> Any:
        """A pointer to a value of `kind` that starts at this entry."""
        offset = builder.add(builder.mul(row, self.row_step), builder.mul(column, self.column_step))
        return builder.bitcast(builder.gep(self.address, [offset]), kind.as_pointer())


def _call(context: Any, builder: Any, matrices: list[tuple[Any, Any]], scale: Any, *, adds: bool) -> None:
    """Call the loop on (out, start, left, right), each a Numba type and a value. A module defines it once."""
    arguments, shapes = [], []
    for kind, value in matrices:
        array = context.make_array(kind)(context, builder, value)
        arguments += [builder.bitcast(array.data, _ADDRESS), *cgutils.unpack_tuple(builder, array.strides, 2)]
        shapes.append(cgutils.unpack_tuple(builder, array.shape, 2))
    arguments += [*shapes[0], shapes[2][1], scale]
    out, left = matrices[0][0].dtype, matrices[2][0].dtype
    signature = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"product_{out}_{left}_{adds}")
    if function.is_declaration:
        function.linkage = "linkonce_odr"
        function.attributes.add("noinline")
        _Loop(context, function, out, left, adds).define()
    builder.call(function, arguments)


def _register_bits(context: Any) -> int:
    """The width of the processor's vectors. A wrong guess costs only speed."""
    try:
        return 512 if "+avx512f" in context.codegen().magic_tuple()[2] else 256
    except (AttributeError, LookupError, TypeError):  # a Numba that tells it in another way
        return 256


class _Loop:
    """Writes the body of the product's `function`, for entries of the Numba types `out` and `left`."""

    def __init__(self, context: Any, function: Any, out: Any, left: Any, adds: bool) -> None:
        self._builder, self._adds = ir.IRBuilder(function.append_basic_block()), adds
        matrices = (_Matrix(*function.args[first : first + 3]) for first in range(0, 12, 3))
        self._out, self._start, self._left, self._right = matrices
        self._rows, self._columns, self._depth, self._scale = function.args[12:]
        self._real = context.get_value_type(out.underlying_float)
        self._left_real = context.get_value_type(getattr(left, "underlying_float", left))
        self._left_parts = 2 if isinstance(left, types.Complex) else 1
        self._widest = 2 * _register_bits(context) // out.bitwidth

    def define(self) -> None:
        """Wide blocks of columns first, and then narrower ones for what is left."""
        builder, done = self._builder, _INDEX(0)
        for width in sorted({self._widest, self._widest // 4, 1}, reverse=True):
            end = builder.and_(self._columns, _INDEX(-width))
            with (
                cgutils.for_range_slice(builder, done, end, _INDEX(width)) as (column, _),
                cgutils.for_range_slice(builder, _INDEX(0), self._rows, _INDEX(_ROWS)) as (row, _),
            ):
                self._block(row, column, ir.VectorType(self._real, 2 * width))
            done = end
        builder.ret_void()

    def _block(self, first: Any, column: Any, vector: Any) -> None:
        builder, lanes = self._builder, vector.count
        # A block that would reach beyond the last row repeats that row.
        last = builder.sub(self._rows, _INDEX(1))
        rows = [builder.add(first, _INDEX(i)) for i in range(_ROWS)]
        rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
        with cgutils.for_range(builder, self._depth) as loop:
            pointer = self._right.at(builder, loop.index, column, vector)
            if lanes == 2 * self._widest:
                self._prefetch(builder.gep(pointer, [_INDEX(1)]))
            # A complex multiple of y is a real mix of y and jy.
            y = builder.load(pointer, align=1)
            swapped = builder.shuffle_vector(y, y, ir.VectorType(_LANE, lanes)([i ^ 1 for i in range(lanes)]))
            terms = y, self._with_even_lanes_negated(swapped)
            for row, total in zip(rows, sums, strict=True):
                entry = self._left.at(builder, row, loop.index, self._left_real)
                for part in range(self._left_parts):
                    factor = builder.load(builder.gep(entry, [_INDEX(part)]))
                    builder.store(self._scaled_sum(factor, terms[part], builder.load(total)), total)
        results = [builder.load(total) for total in sums]
        if self._adds:
            starts = [builder.load(self._start.at(builder, row, column, vector), align=1) for row in rows]
            results = [self._scaled_sum(self._scale, *pair) for pair in zip(results, starts, strict=True)]
        for row, result in zip(rows, results, strict=True):
            builder.store(result, self._out.at(builder, row, column, vector), align=1)

    def _with_even_lanes_negated(self, vector: Any) -> Any:
        """It flips sign bits, because a product with ±1 would compete with the sums for the multipliers."""
        bits, lanes = 64 if self._real == ir.DoubleType() else 32, vector.type.count
        integers = ir.VectorType(ir.IntType(bits), lanes)
        signs = integers([1 << (bits - 1), 0] * (lanes // 2))
        return self._builder.bitcast(
            self._builder.xor(self._builder.bitcast(vector, integers), signs), vector.type
        )

    def _prefetch(self, pointer: Any) -> None:
        """Ask for two lines of the next block of columns, which the processor would not foresee."""
        builder, signature = self._builder, ir.FunctionType(ir.VoidType(), [_ADDRESS, _LANE, _LANE, _LANE])
        prefetch = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        to_read, second_level, data = _LANE(0), _LANE(2), _LANE(1)
        for offset in (0, _CACHE_LINE):
            address = builder.gep(builder.bitcast(pointer, _ADDRESS), [_INDEX(offset)])
            builder.call(prefetch, [address, to_read, second_level, data])

    def _scaled_sum(self, factor: Any, term: Any, total: Any) -> Any:
        """factor·term + total, for a real number in either precision and two vectors."""
        builder, vector, is_double = self._builder, term.type, self._real == ir.DoubleType()
        factor = (builder.fpext if is_double else builder.fptrunc)(factor, self._real)
        single = builder.insert_element(vector(None), factor, _LANE(0))
        spread = builder.shuffle_vector(single, single, ir.VectorType(_LANE, vector.count)(None))
        name = f"llvm.fmuladd.v{vector.count}f{64 if is_double else 32}"
        fused = cgutils.get_or_insert_function(builder.module, ir.FunctionType(vector, [vector] * 3), name)
        return builder.call(fused, [spread, term, total])
