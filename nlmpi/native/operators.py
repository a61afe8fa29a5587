"""Python's operators and built-in functions on numbers, as LLVM instructions for `translate`.

They give what Python gives, to the bit, except that integers have 64 bits and that dividing by zero gives what NumPy
gives. Whatever has no translation raises a TypeError.
"""

import ast
import functools
import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir

from nlmpi.native import arrays, vectors
from nlmpi.native.vectors import BIT, DOUBLE, INT64

# Each of these converts to the later ones without being asked.
NUMBERS = [BIT, INT64, DOUBLE]
ON_REALS = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
ON_BITS = {ast.BitAnd: "and_", ast.BitOr: "or_", ast.BitXor: "xor"}
ON_INTEGERS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.LShift: "shl", ast.RShift: "ashr"} | ON_BITS
COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}


def literal(value: object) -> Any:
    """A Python number as an LLVM constant. Any other object stays as it is."""
    for python_type, kind in zip((bool, int, float), NUMBERS):
        if isinstance(value, python_type):
            return kind(value)
    return value


def type_of(value: Any) -> Any:
    if not isinstance(value, ir.Value) or value.type == ir.VoidType():
        raise TypeError("only numbers, vectors and arrays are values")
    return value.type


def common_type(*values: Any) -> Any:
    """The widest of the numbers' types, or the one type that other values must share."""
    kinds = [type_of(value) for value in values]
    if all(kind in NUMBERS for kind in kinds):
        return max(kinds, key=NUMBERS.index)
    if any(kind != kinds[0] for kind in kinds):
        raise TypeError(f"{' and '.join(map(arrays.type_name, kinds))} do not mix")
    return kinds[0]


def converted(builder: Any, value: Any, kind: Any) -> Any:
    """The value as a type that is at least as wide as its own."""
    if type_of(value) == kind:
        return value
    if value.type == BIT and kind in NUMBERS:
        return builder.zext(value, kind) if kind == INT64 else builder.uitofp(value, kind)
    if value.type == INT64 and kind == DOUBLE:
        return builder.sitofp(value, kind)
    raise TypeError(f"it has {arrays.type_name(value.type)} where {arrays.type_name(kind)} is needed")


def _numbers(builder: Any, *values: Any) -> list[Any]:
    """The values as integers, or all as doubles if one is."""
    kind = common_type(INT64(0), *values)
    return [converted(builder, value, kind) for value in values]


def truth(builder: Any, value: Any) -> Any:
    return value if type_of(value) == BIT else compare(builder, ast.NotEq, value, INT64(0))


def compare(builder: Any, operator: type, a: Any, b: Any) -> Any:
    if operator not in COMPARISONS:
        raise TypeError("this comparison has no translation")
    a, b = _numbers(builder, a, b)
    if a.type == INT64:
        return builder.icmp_signed(COMPARISONS[operator], a, b)
    return (builder.fcmp_unordered if operator is ast.NotEq else builder.fcmp_ordered)(COMPARISONS[operator], a, b)


def unary(builder: Any, operator: type, value: Any) -> Any:
    if operator is ast.Not:
        return builder.not_(truth(builder, value))
    if operator is not ast.USub:
        raise TypeError("this operator has no translation")
    (value,) = _numbers(builder, value)
    return builder.fneg(value) if value.type == DOUBLE else builder.neg(value)


def binary(builder: Any, operator: type, a: Any, b: Any) -> Any:
    kind = common_type(a, b)
    if kind == BIT and operator in ON_BITS:
        return getattr(builder, ON_BITS[operator])(a, b)
    if kind in (BIT, INT64) and operator in ON_INTEGERS:
        return getattr(builder, ON_INTEGERS[operator])(*_numbers(builder, a, b))
    if operator in (ast.FloorDiv, ast.Mod):
        return _divmod(builder, a, b)[operator is ast.Mod]
    if operator not in ON_REALS:
        raise TypeError(f"this operator has no translation for {arrays.type_name(kind)}")
    if not isinstance(kind, ir.VectorType):
        a, b = converted(builder, a, DOUBLE), converted(builder, b, DOUBLE)
    return getattr(builder, ON_REALS[operator])(a, b)


def _divmod(builder: Any, a: Any, b: Any) -> tuple[Any, Any]:
    """The processor rounds towards zero and traps on a zero divisor, where Python rounds down."""
    a, b, zero = converted(builder, a, INT64), converted(builder, b, INT64), INT64(0)
    by_zero = builder.icmp_signed("==", b, zero)
    a, b = builder.select(by_zero, zero, a), builder.select(by_zero, INT64(1), b)
    quotient, rest = builder.sdiv(a, b), builder.srem(a, b)
    signs_differ = builder.icmp_signed("<", builder.xor(rest, b), zero)
    rounded_up = builder.and_(signs_differ, builder.icmp_signed("!=", rest, zero))
    quotient = builder.sub(quotient, builder.zext(rounded_up, INT64))
    return quotient, builder.add(rest, builder.select(rounded_up, b, zero))


def _extreme(operator: type, builder: Any, first: Any, second: Any, *others: Any) -> Any:
    """As in Python, a NaN is passed over unless it comes first."""
    values = _numbers(builder, first, second, *others)
    return functools.reduce(lambda a, b: builder.select(compare(builder, operator, b, a), b, a), values)


def _on_real(name: str, builder: Any, value: Any) -> Any:
    return vectors.call(builder, f"llvm.{name}.f64", DOUBLE, converted(builder, value, DOUBLE))


def _abs(builder: Any, value: Any) -> Any:
    if type_of(value) == DOUBLE:
        return _on_real("fabs", builder, value)
    return _extreme(ast.Gt, builder, value, unary(builder, ast.USub, value))


def _int(builder: Any, value: Any) -> Any:
    """The double must be finite and fit."""
    return builder.fptosi(value, INT64) if type_of(value) == DOUBLE else converted(builder, value, INT64)


FUNCTIONS: dict[Any, Callable[..., Any]] = {
    abs: _abs,
    bool: truth,
    divmod: _divmod,
    float: lambda builder, value: converted(builder, value, DOUBLE),
    int: _int,
    max: functools.partial(_extreme, ast.Gt),
    min: functools.partial(_extreme, ast.Lt),
    math.sqrt: functools.partial(_on_real, "sqrt"),
    math.floor: lambda builder, value: _int(builder, _on_real("floor", builder, value)),
    math.ceil: lambda builder, value: _int(builder, _on_real("ceil", builder, value)),
}
