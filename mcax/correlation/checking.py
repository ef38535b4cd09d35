"""Check that a result's parts still belong together after xarray operations.

A result is an ordinary Dataset, which its owner may select from, transpose, join or edit. `checked`
undoes what is harmless, and refuses what would give wrong numbers, saying what to write instead.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import google_crc32c
import numpy as np
import xarray as xr
from xarray.core.indexing import LazilyIndexedArray

from mcax.correlation import schema
from mcax.correlation.origins import Origin, is_only_moved, origins_of
from mcax.correlation.schema import FIELDS, LAZY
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
    for dim in ("sort", "pair"):
        labels = result.indexes[dim]
        if not labels.is_unique:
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
    for key, part in _input_parts(_inputs_in_memory(origin.inputs, origin), origin):
        origin.checksums[key] = _checksum(part)


def _checksum(part: xr.Variable | Array) -> int:
    return google_crc32c.value(np.ascontiguousarray(part))


def _inputs_in_memory(result: xr.Dataset, origin: Origin) -> xr.Dataset:
    """Return the inputs that may have been changed: those not `_is_unread`."""
    present = [name for name in _INPUTS if name in result.variables]
    return result[present].drop_vars([name for name in present if _is_unread(result, name, origin)])


def _check_whole(result: xr.Dataset) -> None:
    """Refuse a Dataset that is empty, lacks a part, or was cut along more than sort and pair."""
    absent = [name for name in schema.ALWAYS if name not in result.variables]
    needed = (*schema.PARAMETERS, "observation_count", "variable_count")
    absent += [name for name in needed if name not in result.attrs]
    if absent:
        raise InputError(
            f"This Dataset lacks {absent[0]!r}. Pass a result of mcax.correlate or "
            "mcax.open_archive, whole or cut along 'sort' and 'pair' only."
        )
    grid = grid_of(result.attrs["resolution"])
    is_intact = {
        "alpha": np.array_equal(result.variables["alpha"], grid.alpha),
        "beta": np.array_equal(result.variables["beta"], grid.beta),
        "obs": result.sizes.get("obs") == result.attrs["observation_count"],
        "column": result.sizes.get("column") == result.attrs["variable_count"],
    }
    for dim, intact in is_intact.items():
        if not intact:
            raise InputError(
                f"The result was cut along {dim!r}, or joins runs that differ in it. Select and "
                "join along 'sort' and 'pair' only."
            )
    for name in ("sort", "pair"):
        if not result.variables[name].size:
            raise InputError(f"The selection along {name!r} is empty.")


def _with_declared_dims(result: xr.Dataset) -> xr.Dataset:
    """Undo a transposition, a scalar selection, and the copies that `concat` and `where` make."""
    declared = {name: result.variables[name] for name in FIELDS if name in result.variables}
    # Before any value is looked at: masking by window makes a copy of the table for each window.
    for name, variable in declared.items():
        copied_along = ("sort", "pair") if name in LAZY or variable.chunks is None else ()
        strange = set(variable.dims) - {*FIELDS[name].dims, *copied_along}
        if strange:
            raise InputError(
                f"In this Dataset {name!r} also runs along {listed(sorted(map(str, strange)))}, "
                f"as after Dataset.where. {_REMEDY}"
            )
    # If several differ, the error should name an input: the others only follow from it.
    inputs_first = sorted(declared, key=lambda name: name not in _INPUTS)
    restored = {name: _restored(name, declared[name]) for name in inputs_first}
    if all(restored[name] is declared[name] for name in declared):
        return result
    variables = dict(result.variables) | restored
    coordinates = {name: variables.pop(name) for name in result.coords}
    rebuilt = xr.Dataset(variables, coordinates, result.attrs)
    rebuilt.encoding = result.encoding
    return rebuilt


def _restored(name: str, variable: xr.Variable) -> xr.Variable:
    """Return a variable with its declared dims and dtype. Copies along other dims must agree."""
    dims = FIELDS[name].dims
    if name not in LAZY and variable.chunks is not None:
        variable = variable.compute()
    for dim in (dim for dim in variable.dims if dim not in dims):
        first = variable.isel({dim: 0})
        copies = (variable.isel({dim: index}) for index in range(1, variable.sizes[dim]))
        if name in ("labels", "embedding", "position"):  # A run may lack some that another has.
            for copy in copies:
                first = first.fillna(copy)
        elif name not in LAZY and not all(first.equals(copy) for copy in copies):
            raise InputError(
                f"In this Dataset {name!r} differs along {dim!r}, as after Dataset.where or a "
                f"join of runs with other inputs. {_REMEDY}"
            )
        variable = first
    # `where` turns booleans and integers into floats.
    if name in _INPUTS and variable.dtype != _INPUTS[name]:
        variable = variable.astype(_INPUTS[name])
    return variable if variable.dims == dims else variable.to_base_variable().set_dims(dims)


def _check_parameters(result: xr.Dataset, origin: Origin) -> None:
    """Refuse a result whose attributes are not those that its correlations were made with."""
    for name in (*schema.PARAMETERS, *schema.OPTIONAL_PARAMETERS):
        made, claimed = origin.inputs.attrs.get(name), result.attrs.get(name)
        if not np.array_equal(made, claimed):  # type: ignore[arg-type]
            raise InputError(
                f"These correlations were made with {name} {made!r}, and the result's attributes "
                f"say {claimed!r}. Join only runs with the same options, and leave attributes as "
                "they are."
            )


def _check_inputs(result: xr.Dataset, origin: Origin) -> None:
    """Refuse a result whose inputs are not those that its correlations were made from."""
    inputs = _inputs_in_memory(result, origin)
    # Rows and columns may be reordered with their labels, so compare them in the first order.
    for dim in {"obs", "column"} & set(inputs.dims):
        now, before = result.indexes[dim], origin.inputs.indexes[dim]
        if not now.equals(before) and now.is_unique and before.isin(now).all():
            inputs = inputs.isel({dim: now.get_indexer(before)})
    changed = [name for name in _INPUTS if (name in result) != (name in origin.inputs)]
    for key, part in _input_parts(inputs, origin):
        name, row = key
        # What lay in a file had no checksum until it was loaded.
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
        for row, values in zip(rows, variable.values, strict=True):
            if row >= 0:  # In a join, the others belong to another origin.
                yield (name, row), values


def _is_unread(result: xr.Dataset, name: str, origin: Origin) -> bool:
    """Tell whether an input still lies in the origin's file, archive or sparse matrix.

    It must also be selected so that it would be read as it is labelled.
    """
    now = result.variables[name]._data
    before = getattr(origin.inputs.variables.get(name), "_data", None)
    lazy = isinstance(now, LazilyIndexedArray) and isinstance(before, LazilyIndexedArray)
    if not lazy or now.array is not before.array:  # type: ignore[union-attr]
        return False
    for dim, part in zip(FIELDS[name].dims, now.key.tuple, strict=True):  # type: ignore[union-attr]
        if not origin.inputs.indexes[dim][part].equals(result.indexes[dim]):
            return False
    return True


def _check_derived_cubes(result: xr.Dataset, origins: list[Origin]) -> None:
    """Refuse an edit that would be passed over: `p` and `n` are always worked out anew."""
    lazy = [name for name in LAZY if name in result.variables and result.variables[name].chunks]
    edited = [name for name in lazy if not is_only_moved(result.variables[name], name, origins)]
    if any(name not in lazy or name in edited for name in schema.cubes_of(result.attrs)):
        return  # An edit of r is used, and may have touched p and n as well.
    for name in ("p", "n"):
        if name in edited:
            raise InputError(
                f"The result's {name!r} was changed, but mcax derives it from 'r' and the input, "
                "and would not use it. To leave windows out, write "
                "result.assign(r=result.r.where(condition))."
            )
