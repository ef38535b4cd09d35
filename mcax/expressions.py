"""Arithmetic on columns, such as ``log1p(Nanog) * Sox2``. The text is parsed, never executed."""

import ast
import keyword
import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcax.errors import InputError, unknown_name

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
# NumPy's functions of these names. A reduction combines its arguments for each observation.
_UNARY_FUNCTIONS = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "arcsinh")
_REDUCTIONS = ("mean", "sum", "min", "max")
_COMPONENT = re.compile(r"PC([1-9][0-9]{0,8})")
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?")


class Expression:
    """A text, parsed. `column` supplies the numbers of each of the columns that `names` lists.

    If `component` is given, it supplies the k-th principal component of some columns, or of the
    default ones. `purpose` says in errors what the text is for.

    Columns' names need not be valid Python, so each is first swapped for a placeholder. `source` is
    the text after that, and `found` maps the placeholders back. Python's parser then makes a syntax
    tree, of which `number` evaluates only the nodes that it lists. Conditions are a subclass.

    >>> columns = {"p44/42": np.array([1.0, 2.0]), "Raf": np.array([3.0, 4.0])}
    >>> Expression("p44/42 * Raf^2", "a covariate", columns, columns.get).values().tolist()
    [9.0, 32.0]
    """

    def __init__(
        self,
        text: str,
        purpose: str,
        names: Collection[str],
        column: Callable[[str], NDArray[Any]],
        component: Callable[[int, list[str] | None], NDArray[Any]] | None = None,
    ) -> None:
        self.text, self.purpose, self.names = text, purpose, names
        self.column, self.component = column, component
        self.found: dict[str, str] = {}
        self.source = re.sub(self._token_pattern(), self._as_python, text)

    def _token_pattern(self) -> str:
        """Return the pattern of all in the text that Python would not read as it is meant."""
        bare = [name for name in self.names if name in self.text and self.may_be_bare(name)]
        # Longest first, so that HLA-DR is one name even beside HLA. "(?!)" matches nothing.
        choices = "|".join(map(re.escape, sorted(bare, key=len, reverse=True))) or "(?!)"
        return (
            # A name in backticks, or a bare one that is a whole word and is not called.
            rf"`(?P<ticked>(?:[^`]|``)*)`|(?<![\w.])(?P<bare>{choices})(?![\w.]|\s*\()"
            # An unclosed quote takes all the rest, which no later quote must then scan again.
            rf"|(?P<label>{_QUOTED})|(?P<sign>[\^\n])|(?P<unclosed>['\"`][\s\S]*)"
        )

    def _as_python(self, token: re.Match[str]) -> str:
        """Return one token as Python. A column's name becomes a placeholder, noted in `found`."""
        if token["label"] is not None:  # Not Python's escapes: a label may hold any backslash.
            return repr(re.sub(r"""\\(['"\\])""", r"\1", token["label"][1:-1]))
        if token["unclosed"] is not None:
            return token["unclosed"]
        if token["sign"] is not None:
            return "**" if token["sign"] == "^" else " "
        name = token["bare"] or token["ticked"].replace("``", "`")
        if name not in self.names:
            raise unknown_name(name, self.names, "variable")
        placeholder = f"_column{len(self.found)}_"
        self.found[placeholder] = name
        return f" {placeholder} "

    def values(self) -> NDArray[Any]:
        """Return the value for each observation."""
        try:
            with np.errstate(all="ignore"):
                values = self.answer(self.parsed())
        except (RecursionError, OverflowError):
            raise self.refusal("it is too large") from None
        if not (np.ndim(values) or self.is_constant):
            raise self.refusal("it names no column")
        return values

    @property
    def is_constant(self) -> bool:
        """Whether the text has a meaning although it names no column."""
        return False

    def answer(self, whole: ast.expr) -> Any:
        """Return the value of the whole text."""
        return self.number(whole)

    def may_be_bare(self, name: str) -> bool:
        """Tell whether a column is meant by its name even without backticks."""
        return bool(name)

    @property
    def allowed(self) -> str:
        """The sentence that says what may be written."""
        components = ", PC1, PC2 ..." if self.component else ""
        return (
            f"Use column names (in `backticks` if need be), numbers, + - * / ** ( ){components} "
            f"and {', '.join([*_UNARY_FUNCTIONS, *_REDUCTIONS])}."
        )

    def refusal(self, cause: str) -> InputError:
        """Return the error for a text that cannot be used."""
        return InputError(f"Cannot use {self.text!r} as {self.purpose}: {cause}. {self.allowed}")

    def spelled(self, node: ast.expr) -> str:
        """Return a part of the text, with its columns' names."""
        part = ast.unparse(node)
        return re.sub(r"_column\d+_", lambda word: self.found.get(word[0], word[0]), part)

    def number(self, node: ast.expr) -> Any:
        """Return the value of a part that is arithmetic."""
        match node:
            case ast.Constant(number) if type(number) in (int, float):
                return np.float64(number)  # type: ignore[arg-type]
            case ast.Name(name) if name in self.found:
                return self.column(self.found[name])
            # PC2, or PC2(A, B, C). A column of that name has been matched above.
            case ast.Name(name) | ast.Call(ast.Name(name), _, []) if self.component and (
                numbered := _COMPONENT.fullmatch(name)
            ):
                columns = [self._column_name(part, name) for part in getattr(node, "args", ())]
                return self.component(int(numbered[1]), columns or None)
            case ast.Name(name):
                raise unknown_name(name, self.names, "variable")
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](self.number(operand))
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](self.number(left), self.number(right))
            case ast.Call(ast.Name(name), [argument], []) if name in _UNARY_FUNCTIONS:
                return getattr(np, name)(self.number(argument))
            case ast.Call(ast.Name(name), [_, *_] as arguments, []) if name in _REDUCTIONS:
                operands = np.broadcast_arrays(*map(self.number, arguments))
                return getattr(np, name)(operands, axis=0)
        raise self.refusal(f"{self.spelled(node)!r} is not allowed")

    def _column_name(self, node: ast.expr, function: str) -> str:
        if not (isinstance(node, ast.Name) and node.id in self.found):
            raise self.refusal(f"{function}(...) takes column names, not {self.spelled(node)!r}")
        return self.found[node.id]

    def parsed(self) -> ast.expr:
        """Return the syntax tree, in which the names of `found` stand for columns."""
        # A lone unknown word is more likely a misspelt column than a broken expression.
        has_syntax = _COMPONENT.search(self.text) or re.search("[(<>=]", self.text)
        if not (self.found or has_syntax or self.is_constant):
            raise unknown_name(self.text, self.names, "variable")
        try:
            return ast.parse(self.source.strip(), mode="eval").body
        except (SyntaxError, ValueError, MemoryError):
            raise self.refusal("it is neither a column nor a complete expression") from None


def is_syntax(name: str) -> bool:
    """Tell whether a name reads as a number, or as a word of a condition."""
    return name in ("and", "or", "not", "in", "True", "False") or bool(_NUMBER.fullmatch(name))


def backticked(name: str) -> str:
    """Return a column's name as any expression can take it.

    >>> backticked("CD4"), backticked("HLA-DR"), backticked("in")
    ('CD4', '`HLA-DR`', '`in`')
    """
    plain = name.isidentifier() and not keyword.iskeyword(name)
    return name if plain else "`" + name.replace("`", "``") + "`"
