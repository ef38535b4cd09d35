"""Arithmetic on columns, such as ``log1p(Nanog) * Sox2``. The text is parsed, never executed."""

import ast
import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from mcax.errors import InputError, unknown_name
from mcax.kernels import Array

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_OF_ONE = {
    name: getattr(np, name)
    for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "arcsinh")
}
_OF_MANY = {name: getattr(np, name) for name in ("mean", "sum", "min", "max")}
_COMPONENT = re.compile(r"PC([1-9][0-9]*)")
_ALLOWED = (
    "Use column names (in `backticks` if need be), numbers, + - * / ** ( ), PC1, PC2 ... and "
    f"{', '.join([*_OF_ONE, *_OF_MANY])}."
)


def evaluate(
    text: str,
    names: Collection[str],
    column: Callable[[str], Array],
    component: Callable[[int, list[str] | None], Array],
) -> Array:
    """Return an expression's values.

    `column` supplies a named column, and `component` the k-th principal component of some
    columns, or of the default ones.

    >>> columns = {"p44/42": np.array([1.0, 2.0]), "Raf": np.array([3.0, 4.0])}
    >>> evaluate("p44/42 * Raf^2", columns, columns.get, None).tolist()
    [9.0, 32.0]
    """
    source, found = _with_placeholders(text, names)
    if not found and not _COMPONENT.search(text) and "(" not in text:
        raise unknown_name(text, names, "variable")

    def refuse(cause: str) -> InputError:
        return InputError(f"Cannot use {text!r} as a sorting variable: {cause}. {_ALLOWED}")

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Constant(number) if type(number) in (int, float):
                return np.float64(number)  # type: ignore[arg-type]
            case ast.Name(name) if name in found:
                return column(found[name])
            case ast.Name(name) if numbered := _COMPONENT.fullmatch(name):
                return component(int(numbered[1]), None)
            case ast.Name(name):
                raise unknown_name(name, names, "variable")
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](value(operand))
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](value(left), value(right))
            case ast.Call(ast.Name(name), [argument], []) if name in _OF_ONE:
                return _OF_ONE[name](value(argument))
            case ast.Call(ast.Name(name), [_, *_] as arguments, []) if name in _OF_MANY:
                return _OF_MANY[name](np.broadcast_arrays(*map(value, arguments)), axis=0)
            case ast.Call(ast.Name(name), arguments, []) if numbered := _COMPONENT.fullmatch(name):
                given = [ast.unparse(argument) for argument in arguments]
                if strangers := [word for word in given if word not in found]:
                    raise refuse(f"{name}(...) takes column names, not {restore(strangers[0])!r}")
                return component(int(numbered[1]), [found[word] for word in given] or None)
        raise refuse(f"{restore(ast.unparse(node))!r} is not allowed")

    def restore(part: str) -> str:
        return re.sub(r"_column\d+_", lambda word: found.get(word[0], word[0]), part)

    try:
        tree = ast.parse(source.strip().replace("^", "**"), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise refuse("it is neither a column nor a complete expression") from None
    try:
        with np.errstate(all="ignore"):
            values = value(tree.body)
    except (RecursionError, OverflowError):
        raise refuse("it is too large") from None
    if not np.ndim(values):
        raise refuse("it names no column")
    return values


def _with_placeholders(text: str, names: Collection[str]) -> tuple[str, dict[str, str]]:
    """Swap each column's name for an identifier, longest first, so that ``HLA-DR`` is one name."""
    present = sorted((name for name in names if name and name in text), key=len, reverse=True)
    bare = "|".join(map(re.escape, present)) or "(?!)"
    found: dict[str, str] = {}

    def swap(match: re.Match[str]) -> str:
        name = match[2] if match[1] is None else match[1]
        if name not in names:
            raise unknown_name(name, names, "variable")
        found[placeholder := f"_column{len(found)}_"] = name
        return f" {placeholder} "

    return re.sub(rf"`([^`]*)`|(?<![\w.])({bare})(?![\w.]|\s*\()", swap, text), found
