"""From a source and a request to a prepared table, in the stages that `load` and `read` share.

`opened` takes the first three, and keeps every row:

1. Read each file, and give its columns their roles.
2. Recognise the assay, or check that the files fit the recipe.
3. Compensate, join and label the files.

`plan_steps` takes the next two, and `mcax.data.steps.take_steps` the last:

4. Leave out the poor observations.
5. Plan the steps: the assay's and the user's, or the recipe's.
6. Take them.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.data import replay, roles
from mcax.data.assays import ASSAYS, scale_of, umi
from mcax.data.assays.assay_record import Settings
from mcax.data.assays.choosing import AUTO, Survey, as_flags, poor_text
from mcax.data.assays.quality import Poor
from mcax.data.plan import CHOOSING, KEEP, Step, planned
from mcax.data.recipe import Recipe
from mcax.data.request import Request
from mcax.data.steps import take_steps
from mcax.errors import InputError, NothingLeftError, Notice, listed, notify
from mcax.io.combining import renamed
from mcax.io.features import GENES
from mcax.io.matrix import Matrix
from mcax.io.names import numbered
from mcax.io.provenance import ORDER, TECHNICAL, Role
from mcax.io.source import ReadOptions, option
from mcax.io.sources import Files, Loaded, as_matrix, recording
from mcax.name_lists import split_names
from mcax.preparation.evidence import Evidence
from mcax.preparation.observations import DEPTH
from mcax.preparation.selection import VARIANCE
from mcax.preparation.step import TRANSFORMS

COUNTS = "counts"
# These say what the values are, so saved gates go by their own.
_OF_VALUES = ("compensate", "markers_only", "layer", "raw", "features", "bookkeeping", "keep_no_ct")
_ROW = "\0row"  # No file has a column of this name.


@dataclass(frozen=True)
class Opened:
    """A table with every row of its files, and what is known of them before any step."""

    table: Loaded
    survey: Survey | None = None
    """None for a table that was read before."""
    poor: Sequence[Poor] = ()
    """The poor observations of each file."""
    reading: Sequence[str] = ()
    """The options of reading that the assay has added."""
    drifts: Sequence[str] = ()
    """A notice for each file whose signal drifts."""


def prepared_rows(opening: Opened, request: Request) -> tuple[Matrix, NDArray[np.intp]]:
    """Return an opened table after the other stages, with the place that each of its rows had."""
    matrix = as_matrix(opening.table)
    numbered_rows = matrix.with_labels(pd.DataFrame({_ROW: np.arange(len(matrix))}))
    table, steps = plan_steps(replace(opening, table=numbered_rows), request)
    matrix = as_matrix(take_steps(table, steps, request.also))
    return matrix, matrix[_ROW].to_numpy()


def opened(source: Any, request: Request) -> Opened:
    """Take stages 1 to 3."""
    if isinstance(source, Matrix):  # An archive's table, or what a step of preparation made.
        opening = Opened(_already_read(source, request))
    else:
        opening = _read(source, request)
    table = opening.table
    if request.gates is not None:
        table = _with_populations(table, source, request)
    roles.check_names(request.roles, table)
    table = roles.with_batches(roles.assign(table, _roles_asked(request)), request.batches)
    return replace(opening, table=roles.record_roles(table))


def plan_steps(opening: Opened, request: Request) -> tuple[Loaded, list[Step]]:
    """Take stages 4 and 5. Return the table, and the steps to take. Notices say what they are."""
    table, recipe = opening.table, request.recipe
    has_assay = opening.survey and opening.survey.assay
    if has_assay and _drops_poor(request):
        table = _without_poor(table, opening.poor)

    # A recipe's steps come first. The settings are the user's, and then what the assay adds.
    replayed = replay.steps_for(recipe, as_matrix(table)) if recipe else []
    settings = _user_settings(table, request)
    facts: dict[str, Any] = {}  # For the table's record.
    if has_assay:
        facts, added = _assay_defaults(opening, as_matrix(table), request, settings, replayed)
        settings = added | settings
    in_recipe = {"method": recipe.method, "variability": recipe.variability} if recipe else {}
    facts |= {name: value for name, value in in_recipe.items() if value}
    if request.method:
        facts["method"] = request.method

    # Under counts, the depth is that of all genes, so it is taken before any are left out.
    chooses_genes = request.variables is not None or set(CHOOSING) & set(settings)
    taken = {step["step"] for step in [*as_matrix(table).record["preparation"], *replayed]}
    is_raw = taken.union(settings).isdisjoint(TRANSFORMS)
    if facts.get("method") == COUNTS and chooses_genes and is_raw:
        settings |= umi.RECIPE
    if "most_variable" in settings and request.variability != VARIANCE:  # The step's own default.
        settings["variability"] = request.variability
    variables = request.variables and split_names(request.variables, set(table.columns))
    return recording(table, **facts), [*replayed, *planned(settings, variables)]


def _already_read(matrix: Matrix, request: Request) -> Matrix:
    """Return a matrix with a record of its own. Refuse the options that come too late for it."""
    too_late = list(ReadOptions(**request.reading).given())
    if request.recipe:
        too_late.append("recipe")
    # "auto" is the default of `load`, and so need not have been asked for.
    if request.assay and not (request.assay == AUTO and request.makes_cells):
        too_late.append("assay")
    if too_late:
        raise InputError(f"This table is already read. Leave out {listed(too_late)}.")
    return replace(matrix, record=dict(matrix.record))


def _read(source: Any, request: Request) -> Opened:
    """Read a source's files, and join them into one table."""
    recipe = request.recipe
    assay = ASSAYS.get((recipe.assay if recipe else request.assay) or AUTO)  # None if not named.

    # 1. Read each file. If only some may need compensating, that waits until they are joined.
    reading = recipe.options(request.reading) if recipe else dict(request.reading)
    user_decides_compensation = "compensate" in (*request.without, *request.reading)
    compensates_each = not user_decides_compensation and _compensated_each_file(recipe)
    if recipe and (compensates_each or "compensate" in request.without):
        reading["compensate"] = False
    options = ReadOptions(**reading)
    names = request.names + (replay.names_in(recipe) if recipe else [])
    files = Files.read(source, options, names, assay.features if assay else GENES)

    # 2. Survey the files while their values are as they were read.
    has_assay = assay is not None if recipe else request.assay is not None
    survey = Survey.of(_with_roles(files, options, request, has_assay=has_assay), assay)
    if recipe:
        for evidence, file in zip(survey.evidence, files.sources, strict=True):
            replay.check_scale(recipe, evidence, file.name)
    elif request.assay == AUTO:
        survey = survey.with_recognised_assay(accepts_ready=request.makes_cells)
    if not survey.assay:
        survey.record_guesses()
    poor, drifts = survey.check_quality()

    # 3. Join them, with the options that the assay adds. A recipe has those already.
    added = survey.reading_flags(options, request.without) if survey.assay and not recipe else []
    switched_on: dict[str, Any] = {name: True for name in added if name != "compensate"}
    compensates = compensates_each or "compensate" in added
    table = survey.files.joined(replace(options, **switched_on), compensate_unused=compensates)
    if recipe and not user_decides_compensation:
        for part, file in zip(survey.files.parts, files.sources, strict=True):
            replay.check_compensated(recipe, part, {"name": file.name} | file.facts, is_raw=True)
    # A recipe made from this table will refuse values of the other scale.
    scales = {scale_of(evidence, survey.assay) for evidence in survey.evidence} - {""}
    if len(scales) == 1 and not as_matrix(table).record["preparation"]:
        table = recording(table, scale=scales.pop())
    return Opened(table, survey, poor, added, drifts)


def _compensated_each_file(recipe: Recipe | None) -> bool:
    """Tell whether a recipe's assay compensated those files that needed it, and no others."""
    if recipe and recipe.version == 1:
        return bool(recipe.assay and recipe.reading.get("compensate"))
    return bool(recipe and recipe.file_spillover and "compensate" not in recipe.reading)


def _roles_asked(request: Request) -> dict[str, Role]:
    """Return the roles that a request gives. The user's overrule the recipe's."""
    in_recipe = request.recipe.roles if request.recipe else {}
    asked = {name: Role(role, roles.REPLAYED) for name, role in in_recipe.items()}
    for name in request.settings.get("ordered", ()):
        asked[name] = Role(ORDER, "its labels have an order")
    return asked | request.roles


def _with_roles(files: Files, options: ReadOptions, request: Request, *, has_assay: bool) -> Files:
    """Give each file's columns their roles, so that its assay is judged by its variables alone."""
    given = dict.fromkeys(options.bookkeeping or (), Role(TECHNICAL, "named as bookkeeping"))
    given |= _roles_asked(request)
    # What a recipe took for variables is not put to the rules again, nor is anything for one that
    # was made before there were rules.
    steps = request.recipe.steps if request.recipe else []
    known: list[str] = next((step["columns"] for step in steps if "columns" in step), [])
    has_rules = has_assay and not (request.recipe and request.recipe.version == 1)
    parts = list(files.parts)
    for place, source in enumerate(files.sources):
        if has_rules and options.bookkeeping is None:
            parts[place] = roles.guess_roles(parts[place], known, is_fcs="channels" in source.facts)
        parts[place] = roles.assign(parts[place], given)
    return replace(files, parts=parts)


def _with_populations(table: Loaded, source: Any, request: Request) -> Loaded:
    """Add the label of saved gates, from their own preparation of the source."""
    reading = {name: value for name, value in request.reading.items() if name not in _OF_VALUES}
    # The source has had the notices of reading. Only doubts about the gates' fit are new.
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always", Notice)
        without = sorted(request.without & {"compensate"}) if request.recipe else None
        labels = request.gates.tabulate(source, without=without, **reading).iloc[:, 0]
    for notice in notices:
        if notice.category is replay.FitNotice and not request.recipe:
            notify(str(notice.message))
    outside = labels.isna().sum()
    if outside:
        notify(f"{outside:,} of {len(labels):,} observations are in no population of the gates.")
    name = str(labels.name)
    if name in table.columns:
        # With the new label put first, the old column is a repeat, and gets a number.
        new_name = numbered([name, *map(str, table.columns)])[1 + list(table.columns).index(name)]
        notify(f"The input's own column {name!r} is now called {new_name!r}.")
        table = renamed(table, {name: new_name})
    if isinstance(table, Matrix):
        return table.with_labels(labels.to_frame())
    return table.assign(**{name: labels.array})


def _drops_poor(request: Request) -> bool:
    return not request.keep_poor and (request.recipe is None or request.recipe.drop_poor)


def _without_poor(table: Loaded, poor: Sequence[Poor]) -> Loaded:
    """Leave out the poor observations of all files, and record that as a step."""
    mask = np.concatenate([in_file.mask for in_file in poor])
    if not mask.any():
        return table
    if mask.all():
        raise NothingLeftError(
            f"All {poor_text(poor[0])}. Is this the assay? {option('keep_poor')} keeps them."
        )
    reasons = dict.fromkeys(in_file.reason for in_file in poor if in_file.mask.any())
    step = {"step": "drop_poor", "dropped": int(mask.sum()), "reason": "; ".join(reasons)}
    steps = [*as_matrix(table).record["preparation"], step]
    kept = table.keep_observations(~mask) if isinstance(table, Matrix) else table[~mask].copy()
    return recording(kept, preparation=steps)


def _user_settings(table: Loaded, request: Request) -> Settings:
    """Return the user's settings, as `planned` takes them."""
    settings = dict(request.settings)
    if request.recipe and any(step["step"] == DEPTH for step in request.recipe.steps):
        settings.pop(DEPTH, None)  # The recipe's is of the raw counts, and must stay.
    # Labels to put in order may come with commas between them, or have commas of their own.
    for name, labels in request.settings.get("ordered", {}).items():
        if all(isinstance(label, str) for label in labels):
            present = set(map(str, table[name])) if name in table.columns else set()
            words = [labels] if isinstance(labels, str) else labels
            settings["ordered"] = {**settings["ordered"], name: split_names(words, present)}
    return settings


def _assay_defaults(
    opening: Opened, table: Matrix, request: Request, given: Settings, replayed: list[Step]
) -> tuple[dict[str, Any], Settings]:
    """Return what the record is to say of the assay, and the settings that it adds to `given`."""
    survey = opening.survey
    assert survey
    assert survey.assay
    assay = survey.assay
    evidence = Evidence.of(table)

    # 1. The assay's steps. A recipe has its own, but may have left the choice of genes open.
    are_chosen = request.variables is not None or any(step["step"] == KEEP for step in replayed)
    most_genes = None if are_chosen else request.most_genes
    added = survey.steps(evidence, given, request.without, most_genes)
    if request.recipe:
        added = {name: value for name, value in added.items() if name in CHOOSING}
    all_settings = added | given
    for step in replayed:  # As settings: the step's options, and True under its name.
        all_settings |= step | {step["step"]: True}

    # 2. Its method. Whole numbers that sctransform has made do not follow the model of counts.
    has_depth = DEPTH in added or any(step["step"] == DEPTH for step in replayed)
    has_counts = has_depth and evidence.are_counts
    sct_notice = umi.corrected_by_sct(table) if has_counts else ""
    is_poisson = has_counts and not sct_notice and "arcsinh" not in all_settings
    method = {"method": COUNTS} if is_poisson and request.makes_cells and not request.method else {}

    # 3. Tell the user.
    flags = as_flags(dict.fromkeys(opening.reading, True) | added | method)
    if not request.recipe:
        guess = f"This looks like {assay.title}, from {survey.sign}. " if survey.sign else ""
        meaning = f"stands for {flags}" if flags else "adds no flag"
        notify(f"{guess}Here --assay {assay.name} {meaning}.")
    remarks = [*survey.remarks(evidence, added, is_replay=bool(request.recipe)), *opening.drifts]
    if _drops_poor(request) and any(poor.mask.any() for poor in opening.poor):
        remarks.append(survey.poor_notice(opening.poor))
    for remark in filter(None, [*remarks, sct_notice]):
        notify(remark)

    # 4. The record. With a variability in it, each analysis chooses its own genes.
    floor = None if survey.transformation else assay.floor(all_settings)
    adjust = [DEPTH] if has_depth else []
    record: dict[str, Any] = {"name": assay.name, "flags": flags, "floor": floor, "adjust": adjust}
    if not _drops_poor(request):
        record["keep_poor"] = True
    facts: dict[str, Any] = {"assay": record, **method}
    is_choice_open = not (are_chosen or request.most_genes or "most_variable" in request.without)
    if is_choice_open and assay.chooses_variables(evidence):
        facts["variability"] = request.variability
    return facts, added
