"""Eight floats as one value inside a kernel, for the CPU's vector instructions.

The kernels' inner loops run over a window of a dozen starts, too short for the compiler to
vectorise, and numba has no vector logarithm or exponential. Here arithmetic and `<`, `>` work on
whole vectors, and a plain number stands for eight copies of itself. LLVM maps them to whatever the
CPU has. These operations exist only inside `simd_kernel` and `inlined` functions.
"""

import inspect
import math
import operator
import sys
import zlib
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.misc import VarArg
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model
from numpy.polynomial import Chebyshev, Polynomial

from core.numerics.arrays import Floats, Function, kernel

WIDTH = 8

Vector = Any
Emitter = Callable[..., Any]

_REVISION = zlib.crc32(inspect.getsource(sys.modules[__name__]).encode())


def simd_kernel(function: Function) -> Function:
    """A kernel that uses vectors. Its name in numba's cache changes whenever this file does."""
    function.__qualname__ += f"_{_REVISION:08x}"
    return kernel()(function)


def inlined(function: Function) -> Function:
    """A part of the kernels in its own file, which may take and return vectors."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return kernel(cache=False, **options)(function)


def padded(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


def filled(value: float, *shape: int) -> Floats:
    """An array whose rows are padded to whole vectors, each of which lies in one cache line."""
    shape = (*shape[:-1], padded(shape[-1]))
    size = math.prod(shape)
    spare = np.full(size + WIDTH, value, dtype=np.float64)
    start = -spare.ctypes.data // 8 % WIDTH
    return spare[start : start + size].reshape(shape)


class _Vector(types.Type):
    pass


_VECTOR, _MASK = _Vector("vector"), _Vector("mask")
_ARRAY = types.Array(types.float64, 1, "C")
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_INT32 = ir.IntType(32)
_FUSE = ("contract",)


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _DOUBLES if kind == _VECTOR else _BITS)


register_model(_Vector)(_VectorModel)


def _accepts(wanted: Any, given: Any) -> bool:
    if wanted is _ARRAY:
        return isinstance(given, types.Array) and (given.dtype, given.layout) == (_ARRAY.dtype, "C")
    if wanted is _VECTOR:
        return given == _VECTOR or isinstance(given, types.Integer | types.Float)
    return isinstance(given, types.Integer) if wanted is types.intp else given == wanted


def _convert(context: Any, builder: Any, wanted: Any, given: Any, value: Any) -> Any:
    if wanted is _ARRAY:
        return context.make_array(given)(context, builder, value).data
    if wanted is _VECTOR and given != _VECTOR:
        number = context.cast(builder, value, given, types.float64)
        first = builder.insert_element(_DOUBLES(ir.Undefined), number, _INT32(0))
        return _shuffle(builder, first, [0] * WIDTH)
    return context.cast(builder, value, given, wanted) if wanted is types.intp else value


def _define(key: Any, emit: Emitter, result: Any, parameters: Sequence[Any]) -> None:
    """Make calls of `key` in a kernel compile to the instructions that `emit` builds."""
    is_operator = key is not emit

    def generic(_: Any, given: Sequence[Any], __: Any) -> Any:
        fits = len(given) == len(parameters) and all(map(_accepts, parameters, given))
        return signature(result, *given) if fits and (_VECTOR in given or not is_operator) else None

    def lower(context: Any, builder: Any, called: Any, values: Sequence[Any]) -> Any:
        arguments = zip(parameters, called.args, values, strict=True)
        value = emit(builder, *(_convert(context, builder, *argument) for argument in arguments))
        return context.get_dummy_value() if value is None else value

    template = type("Template", (AbstractTemplate,), {"key": key, "generic": generic})
    infer_global(key, types.Function(template))
    if is_operator:
        for pair in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
            lower_builtin(key, *pair)(lower)
    else:
        lower_builtin(key, VarArg(types.Any))(lower)


def _operation(result: Any, *parameters: Any) -> Callable[[Emitter], Emitter]:
    """Kernels call the decorated function without its first argument, the IR builder."""

    def define(emit: Emitter) -> Emitter:
        _define(emit, emit, result, parameters)
        return emit

    return define


def _shuffle(builder: Any, vector: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT32, len(order))(list(order)))


def _doubles(value: float) -> Any:
    return _DOUBLES([float(value)] * WIDTH)


def _words(value: int) -> Any:
    return _WORDS([value] * WIDTH)


def _add(builder: Any, left: Any, right: Any) -> Any:
    return builder.fadd(left, right, flags=_FUSE)


def _subtract(builder: Any, left: Any, right: Any) -> Any:
    return builder.fsub(left, right, flags=_FUSE)


def _multiply(builder: Any, left: Any, right: Any) -> Any:
    return builder.fmul(left, right, flags=_FUSE)


for _keys, _emit, _result in (
    ((operator.add, operator.iadd), _add, _VECTOR),
    ((operator.sub, operator.isub), _subtract, _VECTOR),
    ((operator.mul, operator.imul), _multiply, _VECTOR),
    ((operator.truediv,), ir.IRBuilder.fdiv, _VECTOR),
    ((operator.gt,), lambda builder, left, right: builder.fcmp_ordered(">", left, right), _MASK),
    ((operator.lt,), lambda builder, left, right: builder.fcmp_ordered("<", left, right), _MASK),
):
    for _key in _keys:
        _define(_key, _emit, _result, (_VECTOR, _VECTOR))


@_operation(_VECTOR, _VECTOR)
def spread(builder: Any, number: Any) -> Any:
    return number


@_operation(_VECTOR, _ARRAY, types.intp)
def load(builder: Any, array: Any, at: Any) -> Any:
    """`array.flat[at : at + WIDTH]`, with no check of bounds."""
    return builder.load(builder.bitcast(builder.gep(array, [at]), _DOUBLES.as_pointer()), align=8)


@_operation(types.none, _ARRAY, types.intp, _VECTOR)
def store(builder: Any, array: Any, at: Any, vector: Any) -> None:
    builder.store(vector, builder.bitcast(builder.gep(array, [at]), _DOUBLES.as_pointer()), align=8)


@_operation(types.none, _ARRAY, types.intp, _VECTOR)
def add_to(builder: Any, array: Any, at: Any, vector: Any) -> None:
    store(builder, array, at, _add(builder, load(builder, array, at), vector))


@_operation(_VECTOR, _ARRAY, _VECTOR)
def gather(builder: Any, array: Any, positions: Any) -> Any:
    """`array.flat[positions]`, with no check of bounds."""
    whole = builder.fptosi(positions, ir.VectorType(_INT32, WIDTH))
    vector = _DOUBLES(ir.Undefined)
    for slot in map(_INT32, range(WIDTH)):
        value = builder.load(builder.gep(array, [builder.extract_element(whole, slot)]))
        vector = builder.insert_element(vector, value, slot)
    return vector


@_operation(_VECTOR, _MASK, _VECTOR, _VECTOR)
def where(builder: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return builder.select(mask, chosen, otherwise)


@_operation(types.boolean, _MASK)
def anywhere(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@_operation(_VECTOR, _VECTOR, _VECTOR)
def larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@_operation(_VECTOR, _VECTOR, _VECTOR)
def smaller(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


def _fold(builder: Any, vector: Any, combine: Emitter) -> Any:
    while half := vector.type.count // 2:
        halves = (_shuffle(builder, vector, range(start, start + half)) for start in (0, half))
        vector = combine(builder, *halves)
    return builder.extract_element(vector, _INT32(0))


@_operation(types.float64, _VECTOR)
def total(builder: Any, vector: Any) -> Any:
    return _fold(builder, vector, _add)


@_operation(types.float64, _VECTOR)
def largest(builder: Any, vector: Any) -> Any:
    return _fold(builder, vector, larger)


def _intrinsic(builder: Any, name: str, vector: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, [vector])


@_operation(_VECTOR, _VECTOR)
def sqrt(builder: Any, vector: Any) -> Any:
    return _intrinsic(builder, "sqrt", vector)


@_operation(_VECTOR, _VECTOR)
def floor(builder: Any, vector: Any) -> Any:
    return _intrinsic(builder, "floor", vector)


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """Lowest power first. Estrin's scheme, whose steps need not wait for each other."""
    terms = [_doubles(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        odd_one = terms[-1:] if len(terms) % 2 else []
        terms = [_add(builder, low, _multiply(builder, high, x)) for low, high in pairs] + odd_one
        x = _multiply(builder, x, x)
    return terms[0]


@cache
def _artanh_series(reach: float, terms: int) -> list[float]:
    """2 artanh(s)/s in powers of s², for |s| up to `reach`: Taylor's series, economised."""
    taylor = Polynomial([2 / (2 * n + 1) for n in range(24)])
    short = taylor.convert(kind=Chebyshev, domain=[0, reach**2]).truncate(terms)
    return [float(c) for c in short.convert(kind=Polynomial).coef]


@_operation(_VECTOR, _VECTOR)
def log_of_ratio(builder: Any, s: Any) -> Any:
    """ln((1 + s)/(1 − s)) for |s| ≤ 1/3, to a relative 1e-13, at half the cost of `log`."""
    series = _polynomial(builder, builder.fmul(s, s), _artanh_series(1 / 3, 8))
    return builder.fmul(s, series)


def _bits_of(value: float) -> int:
    return int(np.float64(value).view(np.int64))


@_operation(_VECTOR, _VECTOR)
def log(builder: Any, x: Any) -> Any:
    """Of finite x ≥ 1e-307, to a relative 2e-15.

    With x = m·2^k and m within a factor √2 of 1, ln m = 2 artanh((m − 1)/(m + 1)).
    """
    low = _bits_of(math.sqrt(0.5))
    bits = builder.add(builder.bitcast(x, _WORDS), _words(_bits_of(1) - low))
    # An integer in the last bits of 2^52 is converted by a subtraction; AVX2 has no other way.
    biased = builder.or_(builder.lshr(bits, _words(52)), _words(_bits_of(2**52)))
    k = builder.fsub(builder.bitcast(biased, _DOUBLES), _doubles(2**52 + 1023))
    m = builder.bitcast(builder.add(builder.and_(bits, _words(2**52 - 1)), _words(low)), _DOUBLES)
    s = builder.fdiv(builder.fsub(m, _doubles(1)), builder.fadd(m, _doubles(1)))
    series = _polynomial(builder, builder.fmul(s, s), _artanh_series(0.1716, 7))
    return _add(builder, _multiply(builder, s, series), builder.fmul(k, _doubles(math.log(2))))


@_operation(_VECTOR, _VECTOR)
def exp(builder: Any, x: Any) -> Any:
    """To a relative 2e-16 × (4 + |x|). It is 0 below −708, and grows no further above 709."""
    held = smaller(builder, larger(builder, x, _doubles(-708)), _doubles(709))
    # Adding 1.5·2^52 rounds to an integer k, and leaves k + 1023 in the last bits.
    rounder = _doubles(1.5 * 2**52 + 1023)
    shifted = _add(builder, _multiply(builder, held, _doubles(1 / math.log(2))), rounder)
    k = builder.fsub(shifted, rounder)
    rest = _subtract(builder, held, _multiply(builder, k, _doubles(math.log(2))))
    series = _polynomial(builder, rest, [1 / math.factorial(n) for n in range(13)])
    power = builder.bitcast(builder.shl(builder.bitcast(shifted, _WORDS), _words(52)), _DOUBLES)
    vanishes = builder.fcmp_ordered("<", x, _doubles(-708))
    return builder.select(vanishes, _doubles(0), builder.fmul(series, power))
