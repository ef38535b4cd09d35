"""From a source and a request to a prepared table, in the stages that `load` and `read` share.

1. Read each file, and give its columns their roles.
2. Recognise the assay, or check that the files fit the recipe.
3. Compensate, join and label the files. So far every row is kept.
4. Leave out the poor observations.
5. Take the steps: the assay's and the user's, or the recipe's.
"""

import warnings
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
    poor: tuple[Poor, ...] = ()
    reading: tuple[str, ...] = ()
    """The options of reading that the assay has added."""
    drifts: tuple[str, ...] = ()


def prepared(source: Any, request: Request) -> Loaded:
    """Return a source after all the stages."""
    table, steps = unprepared(opened(source, request), request)
    return take_steps(table, steps, request.also)


def prepared_rows(opening: Opened, request: Request) -> tuple[Matrix, NDArray[np.intp]]:
    """Return an opened table after the other stages, with the place that each of its rows had."""
    matrix = as_matrix(opening.table)
    numbered_rows = matrix.with_labels(pd.DataFrame({_ROW: np.arange(len(matrix))}))
    table, steps = unprepared(replace(opening, table=numbered_rows), request)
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
    table = roles.with_batches(roles.assigned(table, _roles_asked(request)), request.batches)
    return replace(opening, table=roles.settled(table))


def unprepared(opening: Opened, request: Request) -> tuple[Loaded, list[Step]]:
    """Take stage 4. Return the table, and the steps of stage 5. Notices say what they are."""
    survey, recipe, table = opening.survey, request.recipe, opening.table
    if survey and survey.assay and _drops_poor(request):
        table = _without_poor(table, opening.poor)
    settings = _settings_of(table, request)
    steps = replay.steps_for(recipe, as_matrix(table)) if recipe else []
    facts: dict[str, Any] = {}
    if survey and survey.assay:
        facts, usual = _usual(opening, as_matrix(table), request, settings, steps)
        settings = usual | settings
    if recipe:
        facts |= {"method": recipe.method} if recipe.method else {}
        facts |= {"variability": recipe.variability} if recipe.variability else {}
    if request.method:
        facts["method"] = request.method

    # Under counts, the depth is that of all genes, so it is taken before any are left out.
    chooses = request.variables is not None or set(CHOOSING) & set(settings)
    taken = [*as_matrix(table).record["preparation"], *steps]
    is_raw = not {*settings, *(step["step"] for step in taken)} & set(TRANSFORMS)
    if facts.get("method") == COUNTS and chooses and is_raw:
        settings |= umi.RECIPE
    if "most_variable" in settings and request.variability != VARIANCE:
        settings["variability"] = request.variability
    variables = request.variables and split_names(request.variables, set(table.columns))
    return recording(table, **facts), [*steps, *planned(settings, variables)]


def _already_read(matrix: Matrix, request: Request) -> Matrix:
    words = list(ReadOptions(**request.reading).given())
    words += ["recipe"] if request.recipe else []
    if request.assay and not (request.assay == AUTO and request.makes_cells):
        words.append("assay")
    if words:
        raise InputError(f"This table is already read. Leave out {listed(words)}.")
    return replace(matrix, record=dict(matrix.record))


def _read(source: Any, request: Request) -> Opened:
    recipe = request.recipe
    named = ASSAYS.get((recipe.assay if recipe else request.assay) or AUTO)
    reading = recipe.options(request.reading) if recipe else dict(request.reading)
    compensates_if_due = recipe is not None and _takes_each_files_matrix(request)
    if recipe and (compensates_if_due or "compensate" in request.without):
        reading["compensate"] = False
    options = ReadOptions(**reading)
    asked = [*request.names, *(replay.names_in(recipe) if recipe else ())]
    files = Files.read(source, options, asked, named.features if named else GENES)

    has_assay = named is not None if recipe else request.assay is not None
    survey = Survey.of(_with_roles(files, options, request, has_assay=has_assay), named)
    if recipe:
        for evidence, file in zip(survey.evidence, files.sources, strict=True):
            replay.check_scale(recipe, evidence, file.name)
    elif request.assay == AUTO:
        survey = survey.recognising(accepts_ready=request.makes_cells)
    if not survey.assay:
        survey.note_looks()
    poor, drifts = survey.judged()

    added = survey.reading(options, request.without) if survey.assay and not recipe else {}
    options = replace(options, **{name: added[name] for name in added if name != "compensate"})
    table = survey.files.joined(
        options, compensate_unused=compensates_if_due or "compensate" in added
    )
    if recipe and not {"compensate"} & {*request.without, *request.reading}:
        for part, file in zip(survey.files.parts, files.sources, strict=True):
            replay.check_compensated(recipe, part, {"name": file.name} | file.facts, is_raw=True)
    scales = {scale_of(evidence, survey.assay) for evidence in survey.evidence} - {""}
    if len(scales) == 1 and not as_matrix(table).record["preparation"]:
        table = recording(table, scale=scales.pop())
    return Opened(table, survey, tuple(poor), tuple(added), tuple(drifts))


def _takes_each_files_matrix(request: Request) -> bool:
    """Tell whether a recipe's assay compensated those files that needed it, and no others."""
    recipe = request.recipe
    assert recipe
    if "compensate" in (*request.without, *request.reading):
        return False
    if recipe.version == 1:
        return bool(recipe.assay and recipe.reading.get("compensate"))
    return bool(recipe.file_spillover) and "compensate" not in recipe.reading


def _roles_asked(request: Request) -> dict[str, Role]:
    known = request.recipe.roles if request.recipe else {}
    replayed = {name: Role(role, roles.REPLAYED) for name, role in known.items()}
    ordered = dict.fromkeys(
        request.settings.get("ordered", ()), Role(ORDER, "its labels have an order")
    )
    return replayed | ordered | request.roles


def _with_roles(files: Files, options: ReadOptions, request: Request, *, has_assay: bool) -> Files:
    """Give each file's columns their roles, so that its assay is judged by its variables alone."""
    given = dict.fromkeys(options.bookkeeping or (), Role(TECHNICAL, "named as bookkeeping"))
    given |= _roles_asked(request)
    # What a recipe took for variables is not put to the rules again, nor is anything for one that
    # was made before there were rules.
    steps = request.recipe.steps if request.recipe else []
    first: list[str] = next((step["columns"] for step in steps if "columns" in step), [])
    has_rules = has_assay and not (request.recipe and request.recipe.version == 1)
    parts = []
    for part, source in zip(files.parts, files.sources, strict=True):
        own = part
        if has_rules and options.bookkeeping is None:
            own = roles.among_measurements(own, first, is_fcs="channels" in source.facts)
        parts.append(roles.assigned(own, given))
    return replace(files, parts=parts)


def _with_populations(table: Loaded, source: Any, request: Request) -> Loaded:
    """Add the label of saved gates, from their own preparation of the source."""
    assert request.gates is not None
    reading = {name: value for name, value in request.reading.items() if name not in _OF_VALUES}
    # The source has had the notices of reading. Only doubts about the gates' fit are new.
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", Notice)
        without = sorted(request.without & {"compensate"}) if request.recipe else None
        labels = request.gates.tabulate(source, without=without, **reading).iloc[:, 0]
    for notice in said:
        if notice.category is replay.FitNotice and not request.recipe:
            notify(str(notice.message))
    if outside := int(labels.isna().sum()):
        notify(f"{outside:,} of {len(labels):,} observations are in no population of the gates.")
    name = str(labels.name)
    if name in table.columns:
        other = numbered([name, *map(str, table.columns)])[1 + list(table.columns).index(name)]
        notify(f"The input's own column {name!r} is now called {other!r}.")
        table = renamed(table, {name: other})
    if isinstance(table, Matrix):
        return table.with_labels(labels.to_frame())
    return table.assign(**{name: labels.array})


def _drops_poor(request: Request) -> bool:
    return not request.keep_poor and (request.recipe is None or request.recipe.drop_poor)


def _without_poor(table: Loaded, poor: tuple[Poor, ...]) -> Loaded:
    mask = np.concatenate([one.mask for one in poor])
    if not mask.any():
        return table
    if mask.all():
        raise NothingLeftError(
            f"All {poor_text(poor[0])}. Is this the assay? {option('keep_poor')} keeps them."
        )
    reasons = dict.fromkeys(one.reason for one in poor if one.mask.any())
    step = {"step": "drop_poor", "dropped": int(mask.sum()), "reason": "; ".join(reasons)}
    steps = [*as_matrix(table).record["preparation"], step]
    kept = table.keep_observations(~mask) if isinstance(table, Matrix) else table[~mask].copy()
    return recording(kept, preparation=steps)


def _settings_of(table: Loaded, request: Request) -> Settings:
    """Return the user's settings. Labels to put in order may come with commas between them."""
    settings = dict(request.settings)
    if request.recipe and any(step["step"] == DEPTH for step in request.recipe.steps):
        settings.pop(DEPTH, None)
    if "ordered" in settings:
        present = {n: set(map(str, table[n])) for n in settings["ordered"] if n in table.columns}
        settings["ordered"] = {
            name: split_names(
                [labels] if isinstance(labels, str) else labels, present.get(name, ())
            )
            if all(isinstance(label, str) for label in labels)
            else labels
            for name, labels in settings["ordered"].items()
        }
    return settings


def _usual(
    opening: Opened, table: Matrix, request: Request, given: Settings, replayed: list[Step]
) -> tuple[dict[str, Any], Settings]:
    """Return what the record says of the assay, and the settings that the assay adds."""
    survey, evidence = opening.survey, Evidence.of(table)
    assert survey
    assert survey.assay
    assay = survey.assay
    is_chosen = request.variables is not None or any(step["step"] == KEEP for step in replayed)
    genes = None if is_chosen else request.most_genes
    usual = survey.steps(evidence, given, request.without, genes)
    if request.recipe:  # It has the steps, and may leave the choice of genes open.
        usual = {name: value for name, value in usual.items() if name in CHOOSING}
    steps = usual | given
    for step in replayed:
        steps |= {key: value for key, value in step.items() if key != "step"} | {step["step"]: True}

    # Whole numbers that sctransform has made do not follow the model of counts.
    has_depth = DEPTH in usual or any(step["step"] == DEPTH for step in replayed)
    sct = umi.corrected_by_sct(table) if has_depth and evidence.are_counts else ""
    has_counts = has_depth and evidence.are_counts and not sct and "arcsinh" not in steps
    method = {"method": COUNTS} if has_counts and request.makes_cells and not request.method else {}
    flags = as_flags(dict.fromkeys(opening.reading, True) | usual | method)
    if not request.recipe:
        saw = f"This looks like {assay.title}, from {survey.sign}. " if survey.sign else ""
        meaning = f"stands for {flags}" if flags else "adds no flag"
        notify(f"{saw}Here --assay {assay.name} {meaning}.")
    remarks = [*survey.remarks(evidence, usual, is_replay=bool(request.recipe)), *opening.drifts]
    if _drops_poor(request) and any(poor.mask.any() for poor in opening.poor):
        remarks.append(survey.left_out(list(opening.poor)))
    for remark in filter(None, [*remarks, sct]):
        notify(remark)

    record = {
        "name": assay.name,
        "flags": flags,
        "floor": None if survey.transformation else assay.floor(steps),
        "adjust": [DEPTH] if has_depth else [],
        **({} if _drops_poor(request) else {"keep_poor": True}),
    }
    facts: dict[str, Any] = {"assay": record, **method}
    is_open = not (is_chosen or request.most_genes or "most_variable" in request.without)
    if is_open and assay.chooses_variables(evidence):
        facts["variability"] = request.variability
    return facts, usual
