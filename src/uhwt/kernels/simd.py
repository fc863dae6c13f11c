"""SIMD for numba: several floats that kernels treat as one number, so that several problems are solved in one pass.

Each of the places is a lane. Kriging has eight, one for each covariance, and a tree has four, for the cuts that it
compares. A series has sixteen of single precision, for as many times. The types have + − * /, also with a plain
number, and the functions here. LLVM maps them to whatever vector registers the processor has. numba does not find this
by itself.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = extending.intrinsic  # its annotations keep the first argument, which callers do not pass

# Eight float64 fill a 512-bit register, or a whole number of narrower ones. A saved kriging model has this many
# covariances for each patch. Fixed by the model format.
N_LANES = 8
N_SINGLE_LANES = 16  # so many float32 fill a cache line


class _SimdType(types.Type):
    def __init__(self, n_lanes: int, number: Any = types.float64) -> None:
        super().__init__(name=f"{number}x{n_lanes}")
        self.n_lanes, self.number = n_lanes, number

    @property
    def vector(self) -> Any:
        return ir.VectorType(
            ir.DoubleType() if self.number == types.float64 else ir.FloatType(), self.n_lanes
        )


_SIMD, _FOUR, _SINGLES = _SimdType(N_LANES), _SimdType(4), _SimdType(N_SINGLE_LANES, types.float32)


@register_model(_SimdType)
class _SimdDataModel(models.PrimitiveModel):
    def __init__(self, manager: Any, simd_type: Any) -> None:
        super().__init__(manager, simd_type, simd_type.vector)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, _group_of(signature.args[0]).vector.as_pointer()), [row])


def _as_vector(context: Any, builder: Any, value: Any, value_type: Any, wanted: _SimdType = _SIMD) -> Any:
    if value_type == wanted:
        return value
    number = context.cast(builder, value, value_type, wanted.number)
    first = builder.insert_element(wanted.vector(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), wanted.n_lanes)(None))


def _as_vectors(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    pairs = zip(args, signature.args, strict=True)
    return [_as_vector(context, builder, *pair, signature.return_type) for pair in pairs]


def _group_of(array: Any) -> Any:
    """Return the type that an array's numbers are read as, or None if it has none."""
    is_buffer = isinstance(array, types.Array) and array.layout == "C"
    return {types.float64: _SIMD, types.float32: _SINGLES}.get(array.dtype) if is_buffer else None


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Read the `row`-th group of eight float64, or of sixteen float32, from a C-contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return (_group_of(array)(array, row), generate) if _group_of(array) else None


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Write the `row`-th group."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = _as_vector(context, builder, args[2], signature.args[2], _group_of(array))
        builder.store(vector, _address(context, builder, signature, args), align=4)

    return (types.void(array, row, value), generate) if _group_of(array) else None


@intrinsic
def broadcast(_: Any, number: Any) -> Any:
    """Copy a number into every lane."""
    return _SIMD(number), lambda *details: _as_vectors(*details)[0]


@intrinsic
def four(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Put four numbers into four lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = _FOUR.vector(None)
        for place, number in enumerate(args):
            vector = builder.insert_element(vector, number, ir.IntType(32)(place))
        return vector

    return _FOUR(*[types.float64] * 4), generate


@intrinsic
def lane_of(_: Any, value: Any, lane: Any) -> Any:
    """Take the number out of one lane."""
    return types.float64(value, types.int32), lambda _, builder, __, args: builder.extract_element(*args)


@intrinsic
def if_at_most(_: Any, value: Any, limit: Any, result: Any) -> Any:
    """Give `result` in the lanes where ``value <= limit``, and 0 in the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, limit, result = _as_vectors(context, builder, signature, args)
        return builder.select(builder.fcmp_ordered("<=", value, limit), result, result.type(None))

    return value(value, limit, result), generate


def _type_among(*arguments: Any) -> Any:
    return next((each for each in arguments if isinstance(each, _SimdType)), _SIMD)


def _call(name: str, context: Any, builder: Any, signature: Any, args: Any) -> Any:
    simd = signature.return_type
    function_type, suffix = (
        ir.FunctionType(simd.vector, [simd.vector] * len(args)),
        f"v{simd.n_lanes}f{simd.number.bitwidth}",
    )
    function = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.{name}.{suffix}")
    return builder.call(function, _as_vectors(context, builder, signature, args))


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """Take each lane's square root."""
    return _type_among(value)(value), lambda *details: _call("sqrt", *details)


@intrinsic
def multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """Compute ``left * right + addend``, in one instruction where there is one."""
    return _type_among(left, right, addend)(left, right, addend), lambda *details: _call("fmuladd", *details)


def _overload(operators: list[Callable[..., Any]], instruction: str) -> None:
    """Make these operators compile to one LLVM instruction."""

    def result_type(left: Any, right: Any) -> Any:
        return next((each for each in (left, right) if isinstance(each, _SimdType)), None)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*_as_vectors(context, builder, signature, args))

    # numba's `overload` would compile a function for every pair of types.
    for each in operators:
        type_callable(each)(lambda _: result_type)
        for pair in ((_SimdType, _SimdType), (_SimdType, types.Any), (types.Any, _SimdType)):
            lower_builtin(each, *pair)(generate)


_overload([operator.add, operator.iadd], "fadd")
_overload([operator.sub, operator.isub], "fsub")
_overload([operator.mul, operator.imul], "fmul")
_overload([operator.truediv, operator.itruediv], "fdiv")
