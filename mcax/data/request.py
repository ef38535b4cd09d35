"""The options of `load`, checked before any file is read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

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

READING = tuple(attribute.name for attribute in fields(ReadOptions))
"""The options that say how a file is read."""
# What checks an option and turns it into its field of `Request`. Any other is kept as it is given.
_PARSERS: dict[str, Callable[[Any], Any]] = {
    "without": steps_left_out,
    "roles": given_roles,
    "recipe": recipe_from,
    "also": as_names,
    "batches": as_names,
    "most_genes": lambda count: check_integer("most_genes", count, 2),
}


@dataclass(frozen=True)
class Request:
    """What a user asks of `load`, but for the source."""

    assay: str | None = None
    without: set[str] = field(default_factory=set)
    keep_poor: bool = False
    roles: dict[str, Role] = field(default_factory=dict)
    recipe: Recipe | None = None
    gates: Any = None
    """Saved gates. Their class is in a higher layer, so they are known by their ``tabulate``."""
    variables: list[str] | None = None
    also: list[str] = field(default_factory=list)
    """Names that an analysis will use, which must survive any choice of variables."""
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
    def of(cls, *, makes_cells: bool = True, **options: Any) -> Self:
        """Check the options of `load`. None stands for the default."""
        # An option is a field of its own, or one of reading, or a setting of a step.
        derived = ("reading", "settings", "makes_cells")
        general = [attribute.name for attribute in fields(cls) if attribute.name not in derived]
        for name in options:
            if name not in (*general, *READING, *SETTINGS):
                raise unknown_name(name, [*general, *READING, *SETTINGS], "option")
        given = {name: value for name, value in options.items() if value is not None}
        parsed = {name: value for name, value in given.items() if name in general}
        parsed |= {name: _PARSERS[name](given[name]) for name in given if name in _PARSERS}
        reading = {name: value for name, value in given.items() if name in READING}
        settings = {name: on for name, on in given.items() if name in SETTINGS and on is not False}
        settings.pop("variability", None)  # It is a field, since an assay's choice obeys it too.
        request = cls(**parsed, reading=reading, settings=settings, makes_cells=makes_cells)
        request._check()
        return request

    def _check(self) -> None:
        """Refuse options that are of the wrong kind, or that contradict each other."""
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
            if self.assay not in (None, AUTO, self.recipe.assay):
                clashes.append("assay")
            if clashes:
                raise InputError(
                    f"A recipe prepares the values itself. Leave out {listed(clashes)}."
                )
        elif self.assay is None:  # Otherwise the assay may yet add the step that an option is of.
            check_settings(self.settings, has_variables=self.variables is not None)

    @property
    def names(self) -> list[str]:
        """All that may name a column, by which a reader knows what to call its genes."""
        steps = ("where", "delta_ct", "housekeeping")  # Their values name genes.
        words = [word for step in steps for word in as_names(self.settings.get(step, ()))]
        listed_names = possible_names([*(self.variables or ()), *self.batches, *self.roles], ",")
        return [*listed_names, *self.also, *possible_names(words)]
