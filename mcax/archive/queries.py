"""`query`: filter the stored score table. No correlation is read, except for a `window`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mcax.archive.reading import Archive
from mcax.archive.storage.location import Location
from mcax.archive.verdict_lookup import with_verdicts
from mcax.correlation.arguments.pairing import named_pairs
from mcax.correlation.schema import FUNCTION
from mcax.errors import InputError, notify, unknown_name
from mcax.limits import as_names, check_integer, check_number
from mcax.scoring.score_columns import (
    PATTERNS,
    REQUIRED_COLUMNS,
    has_rewiring,
    lacks_rewired,
    was_run,
)
from mcax.scoring.summary import flags_of
from mcax.sensitivity.verdict_columns import judged_rows

if TYPE_CHECKING:
    import xarray as xr

# The test that must have been run for a pattern to be known.
_TEST_OF = {"opposing": "opposing", "subpopulation": "change", "changing": "change"}


def query(
    source: str | os.PathLike[str] | xr.Dataset | pd.DataFrame,
    *,
    sort: str | Iterable[str] | None = None,
    variable: str | Iterable[str] | None = None,
    pair: tuple[str, str] | None = None,
    pattern: str | Iterable[str] | None = None,
    rewired: bool | None = None,
    max_q: float | None = None,
    min_area: float | None = None,
    top: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
    standing: bool | None = None,
    window: tuple[float, float] | None = None,
) -> pd.DataFrame:
    """Return the rows of a score table that meet every condition given, best first.

    Parameters
    ----------
    source
        An archive's path or address, an opened archive, or a score table. Archives that were
        joined with `xarray.concat` are scored again, so that q-values count all their triples. With
        `window` it may be a result of `correlate`, which is scored as `save_archive` would.
    sort
        One sorting variable, or any of several.
    variable
        A variable that must be x or y, or any of several.
    pair
        Both of x and y, in either order.
    pattern
        One pattern, or any of several. ``"changing"`` keeps every triple with that flag: those of
        the pattern ``"subpopulation"``, and the opposing ones that have it too.
    rewired
        True keeps the rewired triples, best first by ``p_rewiring``. False keeps the others.
    max_q
        The greatest q. With ``rewired=True`` it is ``q_rewiring``. Otherwise it is ``q_opposing``
        for an opposing triple, and the lesser of that and ``q_change`` for any other.
    min_area
        The least share of the triangle that the larger region covers.
    top
        How many rows at most.
    storage_options
        For fsspec, such as an endpoint and keys.
    standing
        True keeps the triples that stand, and False those that are explained or weak. The rows then
        have the columns of `explain`, from the archive or from that table.
    window
        Two quantiles of the sorting variable, such as ``(0.8, 1)`` for its top fifth. The rows get
        that window's ``r_window`` and ``n_window``, and the strongest come first. Only the chunks
        of their sorting variables are read. Triples that `top` left out of an archive's scores are
        listed too, with missing scores.

    Returns
    -------
    pandas.DataFrame
        As from `score`. The index is each row's place in the whole table.

    Examples
    --------
    >>> import mcax
    >>> scores = mcax.save_archive(mcax.correlate(mcax.simulate()), "run.zarr")
    >>> mcax.query("run.zarr", pattern="opposing")[["sort", "x", "y"]].values.tolist()
    [['Z', 'X', 'Y']]
    """
    # 1. Get the table. `one_window` imports xarray and numba, which other queries do without.
    opened: Any = source
    if not (isinstance(source, pd.DataFrame | Archive) or hasattr(source, "data_vars")):
        opened = Archive.at(Location.of(opened, storage_options))
    if window is not None:
        from mcax.archive import one_window

        one_window.check_window(window)
    table, sorts, variables = _table_and_names(opened, may_score=window is not None)
    if window is not None:
        result = _result_of(opened)
        # Unless a condition needs their scores, triples that `top` left out are listed too.
        by_scores = (pattern, rewired, max_q, min_area, standing)
        if (
            all(condition is None for condition in by_scores)
            and len(table) < table.attrs["triples"]
        ):
            named = None if sort is None else _checked_names(sort, sorts, "sorting variable")
            table = one_window.every_triple(result, table, named)

    # 2. Conditions that also add columns, or change the order.
    if standing is not None:
        table = _by_verdict(opened, table, standing)
        rewired = True if rewired is None else rewired
    if rewired is not None:
        table = _by_rewiring(table, rewired)

    # 3. Conditions that only choose rows.
    keep = np.ones(len(table), bool)
    if sort is not None:
        keep &= table["sort"].isin(_checked_names(sort, sorts, "sorting variable"))
    if variable is not None:
        names = _checked_names(variable, variables, "variable")
        keep &= table.x.isin(names) | table.y.isin(names)
    if pair is not None:
        names = _checked_names(named_pairs([pair])[0], variables, "variable")
        keep &= table.x.isin(names) & table.y.isin(names)
    if pattern is not None:
        names = _checked_names(pattern, [*PATTERNS, "changing"], "pattern")
        for name, test in _TEST_OF.items():
            if name in names and not was_run(table, test):
                raise InputError(_not_asked(test))
        keep &= table.pattern.isin(names) | ("changing" in names and flags_of(table).changing)
    if max_q is not None:
        check_number("max_q", max_q, 0, 1)
        keep &= (table.q_rewiring if rewired else ruling_q(table)) <= max_q
    if min_area is not None:
        check_number("min_area", min_area, 0, 1)
        keep &= np.fmax(table.area_pos, table.area_neg) >= min_area
    if top is not None:
        check_integer("top", top, 1)
    if window is not None:
        return one_window.with_window(result, table[keep], window).iloc[:top]
    return table.iloc[np.flatnonzero(keep)[:top]].copy()


def _result_of(source: Any) -> xr.Dataset:
    """Return the result whose windows a query reads."""
    from mcax.archive.opening import result_in

    if isinstance(source, pd.DataFrame):
        raise InputError("A score table has no windows. Give window with a result or an archive.")
    return result_in(source) if isinstance(source, Archive) else source


def why_not_tested(scores: pd.DataFrame, attrs: Mapping[Any, Any] | None = None) -> str:
    """Say why a table has no rewiring test, and how to get one. `attrs` are its result's."""
    if not was_run(scores, "rewiring"):
        return _not_asked("rewiring")
    if attrs and attrs["method"] == FUNCTION:
        return "Rewiring was not tested, since the method is a function."
    cause = "" if attrs else "either the method is a function, or "
    return (
        f"Rewiring was not tested: {cause}these scores are from mcax 0.1, whose p_change is also "
        "too small on sparse data. To score them again, repeat `mcax run` with --overwrite, or "
        "call mcax.score(mcax.open_archive(path))."
    )


def _not_asked(test: str) -> str:
    """Say that the option `tests` left a test out."""
    return f"The {test} test was not run on every triple. Score again with it among the --tests."


def _by_rewiring(table: pd.DataFrame, rewired: bool) -> pd.DataFrame:
    """Return the rewired triples, best first, or else the others."""
    if not isinstance(rewired, bool | np.bool_):
        raise InputError(f"rewired must be True, False or None, not {rewired!r}.")
    if not has_rewiring(table):
        raise InputError(why_not_tested(table))
    if rewired and lacks_rewired(table):
        notify(
            f"{table.attrs['rewired']:,} triples are rewired, but only {table.rewired.sum():,} are "
            "among the best that were kept. Score with rank_by='rewiring' (--rank-by rewiring)."
        )
    chosen = table[table.rewired.astype(bool) == rewired]
    return chosen.sort_values("p_rewiring", kind="stable") if rewired else chosen


def _by_verdict(source: Any, table: pd.DataFrame, standing: bool) -> pd.DataFrame:
    """Return the triples that were judged so, with their verdicts."""
    if not isinstance(standing, bool | np.bool_):
        raise InputError(f"standing must be True, False or None, not {standing!r}.")
    if not isinstance(source, pd.DataFrame):
        table = with_verdicts(source, table, top=0)
    # Where nothing is rewired, no verdict is missing: the answer is an empty table.
    if "stands" not in table and not (has_rewiring(table) and not table.rewired.any()):
        raise InputError("These scores have no verdicts. Query mcax.explain(result) instead.")
    table = judged_rows(table)
    return table[table.stands == standing]


def ruling_q(table: pd.DataFrame) -> np.ndarray:
    """Return the q-value that each triple is shown and filtered by.

    It is `q_opposing` for an opposing triple, and else the lesser of that and `q_change`. If
    rewiring was the only test, it is that test's.
    """
    if table.attrs.get("tests") == ["rewiring"]:
        return table.q_rewiring.to_numpy()
    least = np.fmin(table.q_opposing, table.q_change)
    return np.where(table.opposing.eq(True), table.q_opposing, least)


def _table_and_names(source: Any, *, may_score: bool) -> tuple[pd.DataFrame, Any, Any]:
    """Return a table, and the names of the run if they are known: a table alone may lack some."""
    if isinstance(source, pd.DataFrame):
        absent = [name for name in REQUIRED_COLUMNS if name not in source.columns]
        if absent:
            raise InputError(f"This is not a score table: it has no column {absent[0]!r}.")
        return source, None, None
    if isinstance(source, Archive):
        return source.scores, source.read("sort"), source.read("column")
    # Only here, since a path needs neither xarray nor numba.
    from mcax.archive.identity import is_edited
    from mcax.archive.stored_scores import default_scores, stored_scores
    from mcax.correlation.checking import checked

    source = checked(source)
    table = stored_scores(source)
    # A window off the grid is computed from the input, which knows nothing of an edit of r.
    if table is None and may_score and not is_edited(source):
        table = default_scores(source)
    if table is None:
        raise InputError(
            "This result has no stored scores: it is new or edited, or joins archives with "
            "different thresholds. Query mcax.score(result)."
        )
    return table, source.indexes["sort"], source.indexes["column"]


def _checked_names(given: Any, known: Iterable[str] | None, kind: str) -> list[str]:
    """Return one name or several as a list. Refuse any that is not among the `known`, if given."""
    names = as_names(given)
    if known is not None and not set(names) <= set(known):
        raise unknown_name(min(set(names) - set(known)), known, kind)
    return names
