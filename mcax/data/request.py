"""The options of `load`, checked before any file is read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Protocol, Self

import pandas as pd

from mcax.data.assays import ASSAYS
from mcax.data.assays.choosing import AUTO, steps_left_out
from mcax.data.plan import SETTINGS, check_settings
from mcax.data.recipe import Recipe, recipe_from
from mcax.data.roles import given_roles
from mcax.errors import InputError, listed, unknown_name
from mcax.io.provenance import Role
from mcax.io.source import ReadOptions, option
from mcax.limits import as_names, check_integer
from mcax.name_lists import possible_names
from mcax.preparation.selection import DISPERSION, check_variability
from mcax.preparation.step import TRANSFORMS

READING = tuple(one.name for one in fields(ReadOptions))


class Labeller(Protocol):
    """Saved gates, which stand above this layer."""

    def tabulate(self, source: Any, **options: Any) -> pd.DataFrame:
        """Return a row for each observation, with its population in the first column."""


@dataclass(frozen=True)
class Request:
    """What a user asks of `load`, but for the source."""

    assay: str | None = None
    without: set[str] = field(default_factory=set)
    keep_poor: bool = False
    roles: dict[str, Role] = field(default_factory=dict)
    recipe: Recipe | None = None
    gates: Labeller | None = None
    variables: list[str] | None = None
    also: list[str] = field(default_factory=list)
    batches: list[str] = field(default_factory=list)
    method: str | None = None
    most_genes: int | None = None
    variability: str = DISPERSION
    reading: dict[str, Any] = field(default_factory=dict)
    """Those of `READING` that were given."""
    settings: dict[str, Any] = field(default_factory=dict)
    """Those of `mcax.data.plan.SETTINGS` that were given."""
    makes_cells: bool = True
    """False for `read`. Its DataFrame brings no method, and its ``"auto"`` must find an assay."""

    @classmethod
    def of(cls, **options: Any) -> Self:
        """Check the options of `load`. None stands for the default."""
        own = [one.name for one in fields(cls) if one.name not in ("reading", "settings")]
        for name in (name for name in options if name not in (*own, *READING, *SETTINGS)):
            raise unknown_name(name, [*own[:-1], *READING, *SETTINGS], "option")
        given = {name: value for name, value in options.items() if value is not None}
        settings = {n: v for n, v in given.items() if n in SETTINGS and v is not False}
        settings.pop("variability", None)  # It also holds for the choice that an assay makes.
        readers: dict[str, Callable[[Any], Any]] = {
            "without": steps_left_out,
            "keep_poor": bool,
            "roles": given_roles,
            "recipe": recipe_from,
            "also": as_names,
            "batches": as_names,
            "most_genes": lambda count: check_integer("most_genes", count, 2),
        }
        checked = {n: readers[n](v) if n in readers else v for n, v in given.items() if n in own}
        reading = {name: value for name, value in given.items() if name in READING}
        request = cls(**checked, reading=reading, settings=settings)
        request._check()
        return request

    def _check(self) -> None:
        if self.assay not in (None, AUTO, *ASSAYS):
            raise unknown_name(self.assay, [AUTO, *ASSAYS], "assay")
        if not (self.assay or self.recipe) and (self.without or self.keep_poor):
            name = "without" if self.without else "keep_poor"
            raise InputError(f"{option(name)} goes with --assay.")
        if self.gates is not None and not hasattr(self.gates, "tabulate"):
            raise InputError("gates must be what mcax.load_gates or mcax.discover returns.")
        if not isinstance(self.settings.get("ordered", {}), Mapping):
            raise InputError("ordered must map columns to their labels, from first to last.")
        if not isinstance(self.method, str | None):
            raise InputError("load takes a method's name. Give a function to mcax.correlate.")
        check_variability(self.variability)
        ReadOptions(**self.reading)
        if self.recipe:
            clashes = [name for name in self.settings if name in TRANSFORMS]
            clashes += [] if self.assay in (None, AUTO, self.recipe.assay) else ["assay"]
            if clashes:
                raise InputError(
                    f"A recipe prepares the values itself. Leave out {listed(clashes)}."
                )
        elif self.assay is None:  # Otherwise the assay may yet add the step that an option is of.
            check_settings(self.settings, has_variables=self.variables is not None)

    @property
    def names(self) -> list[str]:
        """All that may name a column, by which a reader knows what to call its genes."""
        in_steps = [self.settings.get(name, ()) for name in ("where", "delta_ct", "housekeeping")]
        words = [word for some in in_steps for word in as_names(some)]
        listed_names = possible_names([*(self.variables or ()), *self.batches, *self.roles], ",")
        return [*listed_names, *self.also, *possible_names(words)]
