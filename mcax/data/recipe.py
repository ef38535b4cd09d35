"""The record of how a table was read and prepared, so that another can be treated alike.

Every later release must read each version. Version 1 is what gates of version 1 hold. It lacks the
roles, the scale, the files' own spillover, and the columns that each step was taken on.
"""

import inspect
import json
import math
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from types import UnionType
from typing import Any, Self, get_args, get_origin

import pandas as pd

from mcax import preparation
from mcax.data.assays import ASSAYS
from mcax.data.plan import CHOOSING, KEEP, Step
from mcax.errors import FileError, InputError, McaxError, listed, notify, unknown_name
from mcax.files import replacing
from mcax.io import spillover
from mcax.io.provenance import ROLES
from mcax.io.source import ReadOptions
from mcax.preparation.evidence import NORMALISED
from mcax.preparation.step import ON_VARIABLES, TRANSFORMS

FORMAT, VERSION = "mcax recipe", 2
_STEPS = (*ON_VARIABLES, "drop_observations", "ordered", "where", KEEP)
_TALLIES = ("kept", "of", "dropped")  # What a step found in one file, and was not told.
_TYPE_IN_WORDS = {
    int: "a whole number",
    str: "text in quotes",
    bool: "true or false",
    dict: "in braces, {...}",
    list: "a list, [...]",
}


@dataclass(frozen=True, repr=False)
class Recipe:
    """All that was done to a table, with every value that was fitted or chosen.

    It is ``cells.recipe``, and ``mcax.load(other, recipe=...)`` does it again.
    """

    version: int = VERSION
    files: list[str] = field(default_factory=list)
    """The names of the files that it was made for."""
    assay: str | None = None
    drop_poor: bool = False
    """Whether the assay's rule leaves out poor observations. Each file sets its own limit."""
    scale: str = ""
    """Whether the values were ``linear`` or ``transformed`` as they were read, if they showed."""
    reading: dict[str, Any] = field(default_factory=dict)
    """Options of `mcax.read`."""
    spillover: dict[str, Any] | None = None
    """The ``channels`` and ``shares`` of a matrix that was given for all files."""
    file_spillover: dict[str, Any] | None = None
    """The first file's matrix, if each file was compensated with its own."""
    roles: dict[str, str] = field(default_factory=dict)
    """Those of the numeric columns that are no variables, and any that were given."""
    method: str | None = None
    """The method that `correlate` and `compare` take unless they are given one."""
    variability: str | None = None
    """How they rank the genes, if the choice among those is left to them."""
    steps: list[Step] = field(default_factory=list)
    """Functions of `mcax.preparation` with their options. A step that changes which ``columns``
    are the variables names them."""

    @classmethod
    def of(cls, record: Mapping[str, Any], variables: Sequence[str] | None = None) -> Self:
        """Return the recipe in a table's record. With its `variables`, it leaves just those."""
        source, assay = record.get("source", {}), record.get("assay", {})
        files, taken = source.get("files", []), record.get("preparation", [])
        reading = dict(source.get("options", {}))
        reading.pop("metadata", None)  # It names a file that is not at hand.
        if reading.get("compensate") is not True:
            reading.pop("compensate", None)
        given = next((file["given_spillover"] for file in files if "given_spillover" in file), None)
        in_file = next((file["file_spillover"] for file in files if "file_spillover" in file), None)

        # The record has a step's columns as JSON text, under the step's place among those taken.
        steps, columns = [], record.get("columns", {})
        for place, step in enumerate(taken):
            if step["step"] in _STEPS:
                steps.append({key: value for key, value in step.items() if key not in _TALLIES})
                if str(place) in columns:
                    steps[-1]["columns"] = json.loads(columns[str(place)])
        if variables is not None and len(variables) < source.get("variables", 0):
            steps.append(_keep_step(record, variables))

        # An archive of an earlier release lacks what version 2 adds.
        is_applied = any(file.get("spillover") == spillover.APPLIED for file in files)
        lacks_matrix = is_applied and not (given or in_file)
        lacks_columns = not columns and any(step["step"] in ON_VARIABLES for step in steps)
        return cls(
            version=1 if lacks_matrix or lacks_columns else VERSION,
            files=[file["name"] for file in files],
            assay=assay.get("name"),
            drop_poor=bool(assay) and not assay.get("keep_poor"),
            scale=record.get("scale", ""),
            reading=(reading | {"compensate": True}) if lacks_matrix else reading,
            spillover=given,
            file_spillover=in_file,
            roles={name: role for name, (role, _) in record.get("roles", {}).items()},
            method=record.get("method"),
            variability=record.get("variability"),
            steps=steps,
        )

    @classmethod
    def from_dict(cls, content: Any, where: str) -> Self:
        """Return the recipe that `to_dict` gave, or say what is wrong with it and `where`."""
        if not isinstance(content, dict):
            raise InputError(f"{where} must be in braces, {{...}}.")
        types = {attribute.name: _json_type(attribute.type) for attribute in fields(cls)}
        for name, value in content.items():
            if name not in types:
                raise InputError(f"In {where}: {unknown_name(name, types, 'key')}")
            if not isinstance(value, types[name]):
                raise InputError(f"In {where}, {name} must be {_TYPE_IN_WORDS[types[name]]}.")
        recipe = replace(cls(version=1), **content)
        if recipe.version not in range(1, VERSION + 1):
            raise InputError(
                f"The recipe's version is {recipe.version}, and this mcax reads up to {VERSION}. "
                "Upgrade mcax."
            )
        try:
            recipe._check()
        except McaxError:
            raise
        except (TypeError, ValueError, KeyError, AttributeError) as error:
            raise InputError(f"Its {where} cannot be followed: {error}.") from None
        return recipe

    def to_dict(self) -> dict[str, Any]:
        """Return it as JSON's own types, without what is empty."""
        return {name: value for name, value in asdict(self).items() if value}

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write it as JSON, for ``mcax.load(other, recipe=path)``."""
        text = json.dumps({"format": FORMAT} | self.to_dict(), indent=2, ensure_ascii=False)
        with replacing(path) as temporary:
            temporary.write_text(text + "\n", encoding="utf-8")
        return Path(path).expanduser()

    def __repr__(self) -> str:
        done = [f"assay {self.assay}"] if self.assay else []
        done += ["compensate"] if self.is_compensated else []
        done += ["drop_poor"] if self.drop_poor else []
        done += [step["step"] for step in self.steps]
        done += [f"method {self.method}"] if self.method else []
        return f"<Recipe: {', '.join(done) or 'nothing'}>"

    @property
    def transforms(self) -> list[Step]:
        """The steps that change values."""
        return [step for step in self.steps if step["step"] in TRANSFORMS]

    @property
    def conditions(self) -> list[str]:
        """Those that an observation had to meet."""
        return [step["condition"] for step in self.steps if step["step"] == "where"]

    @property
    def is_compensated(self) -> bool:
        """Whether any spillover was taken out."""
        return bool(self.spillover or self.file_spillover or self.reading.get("compensate"))

    def spelled_out(self) -> list[Step]:
        """Return the steps, each with the ``columns`` that it was taken on, if those are known."""
        steps, columns = [], None
        for step in self.steps:
            if step["step"] in ON_VARIABLES:  # A step names its columns only where they changed.
                columns = step.get("columns", columns)
            is_known = step["step"] in ON_VARIABLES and columns is not None
            steps.append(step | {"columns": columns} if is_known else step)
        return steps

    def options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return the options of `mcax.read` that repeat the reading, but for those `given`."""
        options = dict(self.reading)
        if self.spillover:
            names = self.spillover["channels"]
            options["compensate"] = pd.DataFrame(self.spillover["shares"], names, names)
        return options | dict(given)

    def of_values(self) -> Self:
        """Return it without its choices for one analysis, such as the genes and the method."""
        steps = [step for step in self.steps if step["step"] != KEEP]
        reading = dict(self.reading)
        # Other files need not be named alike, unless a step reads a label from their names.
        labels = re.findall(r"\{(.+?)\}", reading.get("from_file_names", ""))
        used_by_steps = " ".join(f"{step.get('condition')} {step.get('column')}" for step in steps)
        if not any(label in used_by_steps for label in labels):
            reading.pop("from_file_names", None)
        return replace(self, reading=reading, method=None, variability=None, steps=steps)

    def _check(self) -> None:
        """Refuse now what would fail in mid-run. `from_dict` words Python's own errors."""
        if self.assay not in (None, *ASSAYS):
            raise unknown_name(self.assay, ASSAYS, "assay")
        for role in set(self.roles.values()) - set(ROLES):
            raise unknown_name(role, ROLES, "role")
        for step in self.steps:
            name = step.get("step")
            if name not in _STEPS:
                raise unknown_name(name, _STEPS, "step")
            options = {key: value for key, value in step.items() if key not in ("step", "columns")}
            columns = step["columns"] if name == KEEP else step.get("columns", [])
            if not isinstance(columns, list) or not all(isinstance(c, str) for c in columns):
                raise InputError(f"The columns of the step {name} must be a list of names.")
            if name == NORMALISED and not isinstance(options.get("depth"), str):
                raise InputError(f"The step {name} needs a depth.")
            if name not in (KEEP, NORMALISED):
                # This raises TypeError for an option that is unknown or missing.
                inspect.signature(getattr(preparation, name)).bind(None, **options)
        ReadOptions(**self.options({}))
        if self.file_spillover:
            names = self.file_spillover["columns"]
            pd.DataFrame(self.file_spillover["shares"], names, names, dtype=float)


def _json_type(annotation: Any) -> type:
    """Return the type that a field has when it is saved: `dict` for ``dict[str, Any] | None``."""
    without_none = get_args(annotation)[0] if isinstance(annotation, UnionType) else annotation
    return get_origin(without_none) or without_none


def _keep_step(record: Mapping[str, Any], variables: Sequence[str]) -> Step:
    """Return the step that leaves a table's variables, and the others that it kept beside them."""
    step: Step = {"step": KEEP, "columns": list(variables)}
    chosen_by = [taken["step"] for taken in record["preparation"] if taken["step"] in CHOOSING]
    if chosen_by:
        step["chosen_by"] = chosen_by
    beside = [name for name in record["bookkeeping"] if name not in record.get("roles", {})]
    if beside:
        step["also"] = beside
    return step


def read_json(path: str | os.PathLike[str], what: str) -> Any:
    """Return the content of a JSON file that any editor may have saved. It holds `what`."""
    try:
        data = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise FileError(f"Cannot read the {what} in {str(path)!r}: {error.strerror}.") from None
    try:
        text, is_guess = data.decode(json.detect_encoding(data)), False
    except UnicodeError:  # Windows calls this encoding ANSI.
        text, is_guess = data.decode("cp1252", errors="replace"), True
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats, parse_int=_whole_number)
    except json.JSONDecodeError as error:
        cause = f"It is not JSON at line {error.lineno}, column {error.colno}: {error.msg}."
    except RecursionError:
        cause = "Its brackets are nested too deeply."
    except InputError as error:
        cause = str(error)
    else:
        if is_guess:
            words = dict.fromkeys(word for word in text.split('"') if not word.isascii())
            notify(
                f"{Path(path).name}: not UTF-8, so read as Western European (cp1252), which gives "
                f"{listed(words, 3)}. If that is wrong, save it as UTF-8."
            )
        return content
    raise InputError(f"Cannot use the {what} in {str(path)!r}. {cause}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make a JSON object, but refuse a repeated key, of which `json` would keep the last."""
    repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
    if repeated:
        raise InputError(f"It has {listed(repeated)} twice in one pair of braces.")
    return dict(pairs)


def _whole_number(digits: str) -> int | float:
    """Read a number, as a float if it is too large for numpy's integers."""
    number = float(digits)
    if math.isinf(number):
        raise InputError(
            f"The number {digits[:10]}... is too large: it has {len(digits):,} digits."
        )
    return int(digits) if abs(number) < 2**63 else number


def recipe_from(given: Any) -> Recipe:
    """Return the option `recipe`: a `Recipe`, or the path of a saved one or of saved gates."""
    if isinstance(given, Recipe):
        return given
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"recipe must be a Recipe or a path, not a {type(given).__name__}.")
    content = read_json(given, "recipe")
    kind = content.pop("format", None) if isinstance(content, dict) else None
    try:
        if kind == "mcax gates":
            return Recipe.from_dict(content.get("preparation", {}), "preparation")
        if kind != FORMAT:
            raise InputError(
                f'It lacks "format": "{FORMAT}". cells.recipe.save writes such a file.'
            )
        return Recipe.from_dict(content, "content")
    except McaxError as error:
        raise InputError(f"Cannot use the recipe in {str(given)!r}. {error}") from None
