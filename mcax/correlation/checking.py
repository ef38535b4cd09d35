"""Accept a result after the usual xarray operations, or say at once what to write instead."""

from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from typing import Any

import google_crc32c
import numpy as np
import xarray as xr
from xarray.core.indexing import LazilyIndexedArray

from mcax.correlation.origins import Origin, is_only_moved, origins_of
from mcax.correlation.schema import (
    ALWAYS,
    CUBE,
    FIELDS,
    LAZY,
    OPTIONAL_PARAMETERS,
    PARAMETERS,
    cubes_of,
)
from mcax.errors import FileError, InputError, listed
from mcax.kernels import Array
from mcax.kernels.windows import grid_of

_INPUTS = {
    "table": np.float64,
    "covariates": np.float64,
    "is_label": np.bool_,
    "sort_values": np.float64,
    "built_from": np.bool_,
    "group": np.int32,
    "depth": np.float64,
}
"""The variables that correlations and scores are computed from, and their types."""
_REMEDY = (
    "To mask windows, write result.assign(r=result.r.where(condition)). To choose triples, use "
    "result.sel, as in result.sel(pair=result.x == 'X'). Only runs of one table can be joined."
)


def checked(result: object) -> xr.Dataset:
    """Return a result with its declared dims, if its parts still belong together."""
    if not isinstance(result, xr.Dataset):
        raise InputError(
            f"Expected a result of correlate or open_archive, not {type(result).__name__}."
        )
    _check_whole(result)
    result = _with_declared_dims(result)
    for dim in CUBE[:2]:
        if not (labels := result.indexes[dim]).is_unique:
            raise InputError(
                f"The result has {listed(labels[labels.duplicated()].unique(), 3)} twice along "
                f"{dim!r}. Keep one of each with result.drop_duplicates({dim!r})."
            )
    origins = origins_of(result)
    for origin in origins:
        _check_parameters(result, origin)
        # Values in memory outlive their archive, and there is then nothing to compare them with.
        with suppress(FileError):
            _check_inputs(result, origin)
    _check_derived_cubes(result, origins)
    return result


def record_checksums(origin: Origin) -> None:
    """Note what a new result's inputs hold, since NumPy lets anyone change them in place."""
    inputs = origin.inputs.drop_vars([n for n in _INPUTS if _is_unread(origin.inputs, n, origin)])
    for key, part in _input_parts(inputs, origin):
        origin.checksums[key] = _checksum(part)


def _check_whole(result: xr.Dataset) -> None:
    absent = [name for name in ALWAYS if name not in result.variables]
    needed = (*PARAMETERS, "observation_count", "variable_count")
    absent += [name for name in needed if name not in result.attrs]
    if absent:
        raise InputError(
            f"This Dataset lacks {absent[0]!r}. Pass a result of mcax.correlate or "
            "mcax.open_archive, whole or cut along 'sort' and 'pair' only."
        )
    grid = grid_of(result.attrs["resolution"])
    intact = {
        "alpha": np.array_equal(result.variables["alpha"], grid.alpha),
        "beta": np.array_equal(result.variables["beta"], grid.beta),
        "obs": result.sizes.get("obs") == result.attrs["observation_count"],
        "column": result.sizes.get("column") == result.attrs["variable_count"],
    }
    if cut := [name for name, whole in intact.items() if not whole]:
        raise InputError(
            f"The result was cut along {cut[0]!r}, or joins runs that differ in it. Select and "
            "join along 'sort' and 'pair' only."
        )
    for name in CUBE[:2]:
        if not result.variables[name].size:
            raise InputError(f"The selection along {name!r} is empty.")


def _with_declared_dims(result: xr.Dataset) -> xr.Dataset:
    """Undo a transposition, a scalar selection, and the copies that `concat` and `where` make."""
    given = {name: result.variables[name] for name in FIELDS if name in result.variables}
    # Before any value is looked at: masking by window makes a copy of the table for each window.
    for name, variable in given.items():
        copied_along = CUBE[:2] if name in LAZY or variable.chunks is None else ()
        if strange := set(variable.dims) - {*FIELDS[name].dims, *copied_along}:
            raise InputError(
                f"In this Dataset {name!r} also runs along {listed(sorted(map(str, strange)))}, "
                f"as after Dataset.where. {_REMEDY}"
            )
    inputs_first = sorted(given, key=lambda name: name not in _INPUTS)  # The cause to name.
    restored = {name: _restored(name, given[name]) for name in inputs_first}
    if all(restored[name] is given[name] for name in given):
        return result
    variables = dict(result.variables) | restored
    coordinates = {name: variables.pop(name) for name in result.coords}
    rebuilt = xr.Dataset(variables, coordinates, result.attrs)
    rebuilt.encoding = result.encoding
    return rebuilt


def _restored(name: str, variable: xr.Variable) -> xr.Variable:
    dims = FIELDS[name].dims
    if name not in LAZY and variable.chunks is not None:
        variable = variable.compute()
    for dim in (dim for dim in variable.dims if dim not in dims):
        first = variable.isel({dim: 0})
        copies = (variable.isel({dim: index}) for index in range(1, variable.sizes[dim]))
        if name in ("labels", "embedding", "position"):  # A run may lack some that another has.
            first = reduce(lambda known, more: known.fillna(more), copies, first)
        elif name not in LAZY and not all(first.equals(copy) for copy in copies):
            raise InputError(
                f"In this Dataset {name!r} differs along {dim!r}, as after Dataset.where or a "
                f"join of runs with other inputs. {_REMEDY}"
            )
        variable = first
    if name in _INPUTS and variable.dtype != _INPUTS[name]:
        variable = variable.astype(_INPUTS[name])
    return variable if variable.dims == dims else variable.to_base_variable().set_dims(dims)


def _check_parameters(result: xr.Dataset, origin: Origin) -> None:
    for name in (*PARAMETERS, *OPTIONAL_PARAMETERS):
        made, claimed = origin.inputs.attrs.get(name), result.attrs.get(name)
        if not np.array_equal(made, claimed):  # type: ignore[arg-type]
            raise InputError(
                f"These correlations were made with {name} {made!r}, and the result's attributes "
                f"say {claimed!r}. Join only runs with the same options, and leave attributes as "
                "they are."
            )


def _check_inputs(result: xr.Dataset, origin: Origin) -> None:
    """Refuse a result whose inputs are not those that its correlations were made from."""
    unread = [name for name in _INPUTS if _is_unread(result, name, origin)]
    inputs = result[[name for name in _INPUTS if name in result.variables]].drop_vars(unread)
    for dim in {"obs", "column"} & set(inputs.dims):
        now, before = result.indexes[dim], origin.inputs.indexes[dim]
        if not now.equals(before) and now.is_unique and before.isin(now).all():
            inputs = inputs.isel({dim: now.get_indexer(before)})
    changed = [name for name in _INPUTS if (name in result) != (name in origin.inputs)]
    for key, part in _input_parts(inputs, origin):
        name, row = key
        if name in origin.inputs and key not in origin.checksums:
            original = origin.inputs.variables[name]
            origin.checksums[key] = _checksum(original if row is None else original[row])
        if origin.checksums.get(key) != _checksum(part):
            changed.append(name)
    if changed:
        raise InputError(
            f"The result's {changed[0]!r} is not the one that its correlations were made from. "
            "To change the input, call mcax.correlate again. Only runs of one table can be "
            "joined, and a name must stand for one sorting variable in all."
        )


def _input_parts(inputs: xr.Dataset, origin: Origin) -> Iterator[tuple[Any, Any]]:
    """Yield each input under (name, None); one along `sort` by rows, under (name, origin's row)."""
    for name in (name for name in _INPUTS if name in inputs.variables):
        variable = inputs.variables[name]
        if variable.dims[0] != "sort":
            yield (name, None), variable
            continue
        rows = origin.inputs.indexes["sort"].get_indexer(inputs.indexes["sort"]).tolist()
        yield from (
            ((name, row), v) for row, v in zip(rows, variable.values, strict=True) if row >= 0
        )


def _checksum(part: xr.Variable | Array) -> int:
    return google_crc32c.value(np.ascontiguousarray(part))


def _is_unread(result: xr.Dataset, name: str, origin: Origin) -> bool:
    """Tell whether an input still lies in the origin's file, archive or sparse matrix.

    It must also be selected so that it would be read as it is labelled.
    """
    now, before = (getattr(d.variables.get(name), "_data", None) for d in (result, origin.inputs))
    lazy = isinstance(now, LazilyIndexedArray) and isinstance(before, LazilyIndexedArray)
    if not lazy or now.array is not before.array:  # type: ignore[union-attr]
        return False
    for dim, part in zip(FIELDS[name].dims, now.key.tuple, strict=True):  # type: ignore[union-attr]
        if not origin.inputs.indexes[dim][part].equals(result.indexes[dim]):
            return False
    return True


def _check_derived_cubes(result: xr.Dataset, origins: list[Origin]) -> None:
    """Refuse an edit that would be passed over: `p` and `n` are always worked out anew."""
    lazy = {name: v for name in LAZY if (v := result.variables.get(name)) is not None and v.chunks}
    moved = {name: is_only_moved(cube, name, origins) for name, cube in lazy.items()}
    primary = cubes_of(result.attrs)
    if all(moved.get(name) for name in primary):
        for name in (name for name in ("p", "n") if moved.get(name) is False):
            raise InputError(
                f"The result's {name!r} was changed, but mcax derives it from 'r' and the input, "
                "and would not use it. To leave windows out, write "
                "result.assign(r=result.r.where(condition))."
            )
