"""SIMD for numba: eight floats that kernels treat as one number, so that eight problems are solved in one pass.

Each of the eight places is a lane. The type has + − * /, also with a plain number, and the functions here. LLVM maps
it to whatever vector registers the processor has. numba does not find this by itself.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

intrinsic: Any = extending.intrinsic  # its annotations keep the first argument, which callers do not pass

# Eight float64 fill a 512-bit register, or a whole number of narrower ones. A saved kriging model has this many
# covariances for each patch. Fixed by the model format.
N_LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), N_LANES)


class _SimdType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float64x8")


_SIMD = _SimdType()


@register_model(_SimdType)
class _SimdDataModel(models.PrimitiveModel):
    def __init__(self, manager: Any, simd_type: Any) -> None:
        super().__init__(manager, simd_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [row])


def _as_vector(context: Any, builder: Any, value: Any, value_type: Any) -> Any:
    if value_type == _SIMD:
        return value
    number = context.cast(builder, value, value_type, types.float64)
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), N_LANES)(None))


def _as_vectors(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    return [_as_vector(context, builder, *pair) for pair in zip(args, signature.args, strict=True)]


def _is_buffer(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Read the `row`-th group of eight from a C-contiguous float64 array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return (_SIMD(array, row), generate) if _is_buffer(array) else None


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Write the `row`-th group of eight."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = _as_vector(context, builder, args[2], signature.args[2])
        builder.store(vector, _address(context, builder, signature, args), align=8)

    return (types.void(array, row, value), generate) if _is_buffer(array) else None


@intrinsic
def broadcast(_: Any, number: Any) -> Any:
    """Copy a number into every lane."""
    return _SIMD(number), lambda *details: _as_vectors(*details)[0]


def _call(name: str, context: Any, builder: Any, signature: Any, args: Any) -> Any:
    function_type = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
    function = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.{name}.v{N_LANES}f64")
    return builder.call(function, _as_vectors(context, builder, signature, args))


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """Take each lane's square root."""
    return _SIMD(value), lambda *details: _call("sqrt", *details)


@intrinsic
def multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """Compute ``left * right + addend``, in one instruction where there is one."""
    return _SIMD(left, right, addend), lambda *details: _call("fmuladd", *details)


def _overload(operators: list[Callable[..., Any]], instruction: str) -> None:
    """Make these operators compile to one LLVM instruction."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*_as_vectors(context, builder, signature, args))

        return _SIMD(left, right), generate

    def choose(left: Any, right: Any) -> Any:
        # numba wants the same signature as `choose` has, annotations included.
        def implement(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implement if _SIMD in (left, right) else None

    for each in operators:
        overload(each)(choose)


_overload([operator.add, operator.iadd], "fadd")
_overload([operator.sub, operator.isub], "fsub")
_overload([operator.mul, operator.imul], "fmul")
_overload([operator.truediv, operator.itruediv], "fdiv")
