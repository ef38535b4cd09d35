"""`ReadOptions`, which override the readers' guesses, and `Source`, one file as it is read."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from mcax.errors import InputError, command_line, listed, notify, unknown_name
from mcax.limits import as_names, check_integer

SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " "}


def option(name: str, value: object = None) -> str:
    """Spell an option for a message, as the command line and as Python take it.

    >>> option("keep_failed")
    '--keep-failed (keep_failed= in Python)'
    >>> option("header", 1)
    '--header 1 (header=1 in Python)'
    """
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{flag} ({name}= in Python)"
    words = command_line(value) if isinstance(value, tuple) else value
    return f"{flag} {words} ({name}={value!r} in Python)"


def first_line(error: BaseException) -> str:
    """Return what a library's error says, short enough to stand in a message."""
    return str(error).strip().split("\n")[0].rstrip(".") or type(error).__name__


@dataclass
class ReadOptions:
    """The keyword options of `mcax.read`, checked. None means "guess"."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    header: int | None = None
    footer: int | None = None
    variables_in: str | None = None
    index: str | None = None
    labels: Any = None
    missing: Any = None
    bookkeeping: Any = None
    number_repeats: bool = False
    keep_failed: bool = False
    compensate: Any = False
    layer: str | None = None
    raw: bool = False
    gene_names: str | None = None
    long: Any = None
    dataset: int | None = None
    markers_only: bool = False
    embedding: bool = False
    features: str | None = None
    metadata: Any = None
    from_names: str | None = None
    from_file_names: str | None = None
    rename: Any = None
    keep_no_ct: bool = False

    def __post_init__(self) -> None:
        for name in ("labels", "missing", "bookkeeping"):
            if getattr(self, name) is not None:
                setattr(self, name, list(dict.fromkeys(as_names(getattr(self, name)))))
        for name, least in (("header", 0), ("footer", 0), ("dataset", 1)):
            if getattr(self, name) is not None:
                setattr(self, name, check_integer(name, getattr(self, name), least))
        if self.long is not None:
            self.long = as_names(self.long)
            if not len(self.long) == len(set(self.long)) == 3:
                raise InputError(
                    "long must name three columns, of the observations, the variables and the "
                    f"values, not {listed(self.long)}."
                )
        for name, choices in (("decimal", (".", ",")), ("variables_in", ("columns", "rows"))):
            value = getattr(self, name)
            if value not in (None, *choices):
                raise InputError(f"{name} must be one of {listed(choices)}, not {value!r}.")
        if self.separator is not None:
            # A shell passes on a backslash and a t, where a tab was meant.
            mark = self.separator = (SEPARATORS | {r"\t": "\t"}).get(self.separator, self.separator)
            if len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0':
                raise InputError(
                    f"separator must be one character or one of {listed(SEPARATORS)}, not {mark!r}."
                )
        for name in (option.name for option in fields(self) if option.type is bool):
            setattr(self, name, _as_bool(name, getattr(self, name)))
        if not isinstance(self.compensate, str | os.PathLike | pd.DataFrame):
            self.compensate = _as_bool("compensate", self.compensate, ", a path or a DataFrame")
        if not isinstance(self.metadata, str | os.PathLike | pd.DataFrame | None):
            kind = type(self.metadata).__name__
            raise InputError(f"metadata must be a path or a DataFrame, not a {kind}.")
        if not isinstance(self.rename, Mapping | None):
            raise InputError(f"rename must map old names to new ones, not be {self.rename!r}.")
        self.rename = {str(old): str(new) for old, new in (self.rename or {}).items()} or None
        if not isinstance(self.features, str | None):
            raise InputError(f"features must be one kind, such as 'genes', not {self.features!r}.")
        if self.raw and self.layer is not None:
            raise InputError("Give layer or raw, not both: the raw matrix has no layers.")

    def given(self) -> dict[str, Any]:
        """Return the options that the user set, fit for JSON. A file is given by its name alone."""
        options = vars(self) | {"embedding": None}  # mcax sets this one itself.
        for name in ("compensate", "metadata"):
            value = options[name]
            if isinstance(value, pd.DataFrame):
                options[name] = "a DataFrame"
            elif isinstance(value, str | os.PathLike):
                options[name] = Path(value).name
        # By identity, since header=0 is set, and equals False.
        return {k: v for k, v in options.items() if v is not None and v is not False}


def _as_bool(name: str, value: object, others: str = "") -> bool:
    """Return an option that is on or off. A path or a table must not pass for True."""
    if value is None or (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        return bool(value)
    given = repr(value) if isinstance(value, str) else f"a {type(value).__name__}"
    raise InputError(f"{name} must be True or False{others}, not {given}.")


@dataclass
class Source:
    """One file being read: its options, what is understood so far, and messages that name it."""

    path: Path
    options: ReadOptions
    facts: dict[str, Any] = field(default_factory=dict)
    honoured: tuple[str, ...] = ()
    """The options that mean something for its format."""
    on_offer: str = ""
    """The sentence that lists the formats, for when it has none of them."""
    asked: frozenset[str] = frozenset()
    """Names that the user gave, by which a gene is called if it has them as other names."""
    prefers: str = "genes"
    """The kind of feature to analyse, if it has that among others."""
    kinds: dict[str, str] = field(default_factory=dict)
    """The kind of each feature, where the file states it."""
    spillover: str = ""
    """An FCS file's keyword for its matrix."""
    label: str = ""
    """What tells it from the other files that are read with it."""
    observations: int = 0

    def with_options(self, **changes: Any) -> Self:
        """Return the same file, with the same facts, under other options."""
        return replace(self, options=replace(self.options, **changes))

    @property
    def name(self) -> str:
        """The file's name, without its folder."""
        return self.path.absolute().name

    def error(self, cause: str) -> InputError:
        """Return the error that says why the file cannot be read."""
        return InputError(f"Cannot read {self.path}: {cause}")

    def damaged(self, kind: str, error: BaseException) -> InputError:
        """Return the error for a file that its format's library gave up on."""
        cause = f"the {kind} is cut short or damaged ({first_line(error)})"
        return self.error(f"{cause}. Copy or export it again.")

    def check_column(self, name: str, names: Sequence[str]) -> None:
        """Refuse an option that names a column which is not among the file's `names`."""
        if name not in names:
            raise unknown_name(name, names, f"column in {self.name} called")

    def notify(self, message: str) -> None:
        """Tell the user something about the file."""
        notify(f"{self.name}: {message}")
