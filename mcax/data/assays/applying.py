"""From files and a request for an assay, to a table and the steps that prepare it."""

import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.data.assays import ASSAYS, recognised, umi
from mcax.data.assays.interface import Assay, Settings
from mcax.data.assays.quality import Poor
from mcax.data.plan import flag, without_orphans
from mcax.errors import InputError, listed, notify, unknown_name
from mcax.io import spillover
from mcax.io.channels import not_markers
from mcax.io.features import GENES
from mcax.io.labels import label_text
from mcax.io.matrix import Matrix
from mcax.io.source import ReadOptions, option
from mcax.io.sources import Files, Loaded, as_matrix, recording
from mcax.limits import as_names
from mcax.preparation.evidence import Evidence

AUTO = "auto"
FOR_ALL_TRIPLES, FOR_ALL_PAIRS = 50, 500
"""How many genes are kept. A laptop scores and stores either in seconds."""
# A step that the user gives replaces the assay's steps that do the same job.
_PARTS = (
    {"ct_to_expression", "delta_ct", "log1p", "arcsinh"},
    {"library_size", "housekeeping"},
    {"most_variable", "most_detected"},
)
OPTIONAL = (
    "markers_only",
    "compensate",
    "log_depth",
    "library_size",
    "most_variable",
    *sorted(_PARTS[0] - {"delta_ct"}),
)
_LEAST_MARKERS = 3


@dataclass
class Request:
    """The options that go with `assay`, checked."""

    assay: str | None = None
    without: Any = None
    keep_poor: bool = False
    chooses_variables: bool = True
    """False if the user has chosen the variables or the pairs."""
    most_variables: int = FOR_ALL_TRIPLES
    chooses_method: bool = False
    """Whether the caller goes on to an analysis for which the user has named no method."""

    def __post_init__(self) -> None:
        if self.assay not in (None, AUTO, *ASSAYS):
            raise unknown_name(self.assay, [AUTO, *ASSAYS], "assay")
        words = [] if self.without is None else as_names(self.without)
        if self.assay is None and (words or self.keep_poor):
            raise InputError(f"{option('without' if words else 'keep_poor')} goes with --assay.")
        steps = {spelled: step for step in OPTIONAL for spelled in (flag(step), step)}
        names = [part for word in words for part in word.split(",")]
        self.without = set()
        for name in names:
            if not (step := steps.get(name) or steps.get("--" + name.replace("_", "-"))):
                raise unknown_name(name, [flag(step)[2:] for step in OPTIONAL], "step called")
            self.without.add(step)


def table_and_settings(
    given: Any,
    options: ReadOptions,
    request: Request,
    settings: Mapping[str, Any],
    asked: Iterable[str] = (),
    labelled: Callable[[Loaded], Loaded] = lambda table: table,
) -> tuple[Loaded, Settings]:
    """Read a source. Return its table, and the user's `settings` with those of the assay added.

    With an assay, the table is compensated and without poor observations, and notices say so.
    `labelled` may add columns while the table still has every row of its files.
    """
    if isinstance(given, Matrix):  # An archive, or what a step of preparation made.
        if words := [*options.given(), *["assay"] * bool(request.assay)]:
            raise InputError(f"This table is already read. Leave out {listed(words)}.")
        return labelled(given), dict(settings)
    named = ASSAYS.get(request.assay or AUTO)
    files = Files.read(given, options, asked, named.features if named else GENES)
    facts = [source.facts for source in files.sources]
    seen = [Evidence.of(part, [own]) for part, own in zip(files.parts, facts, strict=True)]
    if request.assay is None:
        for part, evidence, own in zip(files.parts, seen, facts, strict=True):
            own.update(_looks(part, evidence))
        return labelled(files.joined(options)), dict(settings)

    assay, sign = (named, "") if named else _agreed(files, seen)
    poor = [_poor_in(part, assay, own) for part, own in zip(files.parts, seen, strict=True)]
    reading = _reading(assay, seen, options, request)
    options = replace(options, markers_only=options.markers_only or "markers_only" in reading)
    table = labelled(files.joined(options, compensate_unused="compensate" in reading))
    if not request.keep_poor:
        table = _without_poor(table, poor)
    evidence = Evidence.of(table)
    done = _transformation(assay, files, seen)
    own = _recipe(assay, evidence, done, request, settings)

    steps = own | dict(settings)
    has_counts = evidence.are_counts and "log_depth" in own and "arcsinh" not in steps
    method = {"method": "counts"} if has_counts and request.chooses_method else {}
    flags = _flags(reading | own | method)
    saw = f"This looks like {assay.title}, from {sign}. " if sign else ""
    meaning = f"stands for {flags}" if flags else "adds no flag"
    notify(f"{saw}Here --assay {assay.name} {meaning}.")
    for remark in _remarks(assay, files, evidence, done, own, poor, request):
        notify(remark)
    record = {
        "name": assay.name,
        "flags": flags,
        "floor": None if done else assay.floor(steps),
        **({"keep_poor": True} if request.keep_poor else {}),
        **method,
    }
    return recording(table, assay=record | {"adjust": ["log_depth"] * ("log_depth" in own)}), steps


def read_as_before(
    given: Any, options: ReadOptions, name: str | None, finds_poor: bool
) -> tuple[Loaded, NDArray[np.bool_]]:
    """Read files as those of an assay once were. Return all rows, and which of them are poor.

    An assay compensates each file that still needs it, and the others get a notice.
    """
    assay = ASSAYS.get(name or "")
    compensates = assay is not None and options.compensate is True
    options = replace(options, compensate=False) if compensates else options
    files = Files.read(given, options, (), assay.features if assay else GENES)
    poor = [
        _poor_in(part, assay, Evidence.of(part, [source.facts])).mask
        if assay and finds_poor
        else np.zeros(len(part), bool)
        for part, source in zip(files.parts, files.sources, strict=True)
    ]
    for source in files.sources if compensates else ():
        if (state := source.facts.get("spillover", "none")) != spillover.UNUSED:
            source.notify(f"{spillover.WHY_NOT[state]}, so mcax does not compensate.")
    return files.joined(options, compensate_unused=compensates), np.concatenate(poor)


def poor_text(poor: Poor) -> str:
    """Say how many observations are poor, and why."""
    return f"{poor.mask.sum():,} of {len(poor.mask):,} observations are {poor.reason}"


def _looks(part: Loaded, evidence: Evidence) -> dict[str, Any]:
    """Return the facts of a file from which `advice` and `mcax info` speak."""
    assay, sign = recognised(evidence)
    if assay is None:
        return {}
    facts: dict[str, Any] = {"assay": assay.name, "looks_like": f"{assay.title}, from {sign}"}
    if done := assay.transformation(evidence):
        return facts | {"looks_like": f"{facts['looks_like']}; {done}"}
    poor = _poor_in(part, assay, evidence)
    found = {"poor": poor_text(poor), "sound": int((~poor.mask).sum())} if poor.mask.any() else {}
    return facts | {"raw": True} | found


def _agreed(files: Files, seen: list[Evidence]) -> tuple[Assay, str]:
    """Return the assay that every file seems to come from, or ask."""
    found = list(map(recognised, seen))
    choices = f"Name it with {option('assay')}: {', '.join(ASSAYS)}."
    for source, evidence, (assay, _) in zip(files.sources, seen, found, strict=True):
        if assay is not None:
            continue
        values = evidence.present
        span = f", from {values.min():.4g} to {values.max():.4g}" if len(values) else ""
        saw = f"the variables {listed(evidence.variables, 3)}{span}"
        if evidence.transformation:
            saw += f". The values look {evidence.transformation}"
        elif evidence.has_long_tails:
            saw += (
                f", with the long tails of raw {'counts' if evidence.are_counts else 'intensities'}"
            )
        raise InputError(
            f"Which assay does {source.name} come from? It has {saw}. {choices} If the values are "
            "ready as they are, leave out --assay."
        )
    names = {
        assay.title: source.name
        for source, (assay, _) in zip(files.sources, found, strict=True)
        if assay
    }
    if len(names) > 1:
        each = ", and ".join(f"{name} like {title}" for title, name in names.items())
        raise InputError(
            f"Which assay do the files come from? They look different: {each}. {choices}"
        )
    assay, sign = found[0]
    assert assay
    return assay, sign


def _transformation(assay: Assay, files: Files, seen: list[Evidence]) -> str:
    """Return why the values are no longer raw, if that holds for all files."""
    done = list(map(assay.transformation, seen))
    if any(done) and not all(done):
        raw, other = (files.sources[done.index(one)].name for one in ("", max(done)))
        raise InputError(
            f"The files are not on one scale: {raw} looks raw, and {other} {max(done)}. Export "
            "them alike."
        )
    return done[0]


def _poor_in(part: Loaded, assay: Assay, evidence: Evidence) -> Poor:
    if assay.transformation(evidence) or not evidence.variables or not len(part):
        return Poor(np.zeros(len(part), bool), "")
    matrix = part if isinstance(part, Matrix) else Matrix.from_table(part)
    return assay.poor(replace(matrix, record=matrix.record | {"source": {"files": evidence.files}}))


def _reading(
    assay: Assay, seen: list[Evidence], options: ReadOptions, request: Request
) -> Settings:
    """Return the assay's options of reading that would change something."""
    others = [(len(not_markers(own.variables, own.files)), len(own.variables)) for own in seen]
    wanted = {
        "markers_only": assay.markers_only
        and any(count for count, _ in others)
        and all(count < total for count, total in others),
        "compensate": assay.compensate
        and options.compensate is False
        and any(own.files[0].get("spillover") == spillover.UNUSED for own in seen),
    }
    return {name: True for name, does in wanted.items() if does and name not in request.without}


def _without_poor(table: Loaded, poor: list[Poor]) -> Loaded:
    if not (mask := np.concatenate([own.mask for own in poor])).any():
        return table
    if mask.all():
        raise InputError(
            f"All {poor_text(poor[0])}. Is this the assay? {option('keep_poor')} keeps them."
        )
    reasons = list(dict.fromkeys(own.reason for own in poor if own.mask.any()))
    step = {"step": "drop_poor", "dropped": int(mask.sum()), "reason": "; ".join(reasons)}
    steps = [*as_matrix(table).record["preparation"], step]
    kept = (
        table.loc[~mask].copy()
        if isinstance(table, pd.DataFrame)
        else table.keep_observations(~mask)
    )
    return recording(kept, preparation=steps)


def _recipe(
    assay: Assay, evidence: Evidence, done: str, request: Request, given: Mapping[str, Any]
) -> Settings:
    """Return those of the assay's steps that the user has neither replaced nor left out."""
    own = {} if done else assay.recipe(evidence)
    is_wide = len(evidence.variables) > request.most_variables
    if is_wide and request.chooses_variables and assay.chooses_variables(evidence):
        if "scaled" in done:
            raise InputError(
                f"Which genes are to be analysed? There are {len(evidence.variables):,}, and they "
                f"are {done}, so none is more variable. Name some with {option('variables')}. "
                f"{_other_matrices(evidence)}".strip()
            )
        own["most_variable"] = request.most_variables
    replaced = set().union(*(part for part in _PARTS if part & set(given))) - set(given)
    own = {name: value for name, value in own.items() if name not in replaced | request.without}
    kept = without_orphans(own | dict(given))
    return {name: value for name, value in own.items() if name in kept and name not in given}


def _remarks(
    assay: Assay,
    files: Files,
    evidence: Evidence,
    done: str,
    own: Settings,
    poor: list[Poor],
    request: Request,
) -> Iterable[str]:
    """Yield what the flags do not say."""
    if done:
        remark = f"The values look {done}, so --assay leaves them as they are."
        yield f"{remark} {_other_matrices(evidence)}".strip()
    states = {file["name"]: file.get("spillover", "none") for file in evidence.files}
    for state in dict.fromkeys(states.values()) if assay.compensate and not done else ():
        if state not in (spillover.APPLIED, spillover.UNUSED):
            names = listed((name for name in states if states[name] == state), 3)
            yield (
                f"{names}: {spillover.WHY_NOT[state]}, so mcax does not compensate. "
                "--spillover FILE (compensate=FILE in Python) does, with a matrix of yours."
            )
    if assay.markers_only and len(evidence.variables) < _LEAST_MARKERS:
        yield (
            f"The only markers are {listed(evidence.variables)}, and a triple needs three. Is "
            "scatter or shape to be analysed too? Then add --without markers-only."
        )
    if "log_depth" in own:
        yield from umi.remarks(evidence)
    if "most_variable" in own:
        yield (
            f"Of {len(evidence.variables):,} genes the {own['most_variable']} most variable are "
            f"analysed. Choose others with {option('variables')} or --most-variable."
        )
    found = [
        f"in {source.label}, " * (len(poor) > 1) + poor_text(one)
        for source, one in zip(files.sources, poor, strict=True)
        if one.mask.any()
    ]
    if found and not request.keep_poor:
        more = f"; and some in {len(found) - 4} more files" * (len(found) > 4)
        yield f"Left out as poor: {'; '.join(found[:4])}{more}. {option('keep_poor')} keeps them."


def _other_matrices(evidence: Evidence) -> str:
    others = [name for file in evidence.files[:1] for name in file.get("other_matrices", ())]
    flags = [f"--{name}" for name in others if name != "X"]
    return f"{' or '.join(flags)} reads another matrix of the file." if flags else ""


def _flags(settings: Settings) -> str:
    """Return settings as the command line takes them."""
    words = (
        [flag(name), *[label_text(value)] * (value is not True)] for name, value in settings.items()
    )
    return shlex.join(word for some in words for word in some)
