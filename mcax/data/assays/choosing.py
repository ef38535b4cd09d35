"""Which assay some files come from, the settings that it stands for, and the notices of that."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mcax.caching import cached
from mcax.data.assays import ASSAYS, qpcr, recognised, umi
from mcax.data.assays.assay_record import Assay, Settings
from mcax.data.assays.quality import Poor, drift_notice
from mcax.data.plan import flag, without_orphans
from mcax.errors import InputError, command_line, listed, notify, unknown_name
from mcax.io import spillover
from mcax.io.channels import not_markers
from mcax.io.labels import label_text
from mcax.io.matrix import Matrix
from mcax.io.source import ReadOptions, option
from mcax.io.sources import Files, as_matrix
from mcax.limits import as_names
from mcax.preparation.evidence import LINEAR, Evidence

AUTO = "auto"
# A step that the user gives replaces the assay's steps that do the same job.
_SAME_JOB = (
    {"ct_to_expression", "delta_ct", "log1p", "arcsinh"},
    {"library_size", "housekeeping"},
    {"most_variable", "most_detected"},
)
# What `without` can leave out.
_OPTIONAL = ["markers_only", "compensate", "log_depth", "library_size", "most_variable"]
_OPTIONAL += ["arcsinh", "ct_to_expression", "log1p"]
_FILES_NAMED = 4  # A notice counts any further files, so that it stays a few lines long.


def steps_left_out(without: Any) -> set[str]:
    """Return the option `without` as steps. It may spell them as flags, with commas between."""
    steps = {spelled: step for step in _OPTIONAL for spelled in (flag(step), flag(step)[2:], step)}
    names = [name for word in as_names(without) for name in word.split(",")]
    for name in names:
        if name not in steps and name.replace("_", "-") not in steps:
            raise unknown_name(name, [flag(step)[2:] for step in _OPTIONAL], "step called")
    return {steps.get(name) or steps[name.replace("_", "-")] for name in names}


@dataclass(frozen=True, eq=False)
class Survey:
    """Some files as they were read, each with the evidence of its values, and their assay."""

    files: Files
    evidence: list[Evidence]
    assay: Assay | None = None
    sign: str = ""
    """What showed the assay, if it was not named."""

    @classmethod
    def of(cls, files: Files, assay: Assay | None) -> Self:
        """Look at each file."""
        parts = zip(files.parts, files.sources, strict=True)
        return cls(files, [Evidence.of(part, [source.facts]) for part, source in parts], assay)

    def with_recognised_assay(self, *, accepts_ready: bool) -> Self:
        """Return it with the assay that every file seems to come from, or ask the user for one.

        With `accepts_ready`, values that are plainly not raw need no assay.
        """
        assays, signs = zip(*map(recognised, self.evidence), strict=True)
        if accepts_ready and all(map(_is_ready, self.evidence)) and not any(assays):
            notify(f"No assay was recognised, so the values are taken as they are. {_choices()}")
            return self
        file_of = {}  # A file of each assay.
        for source, evidence, assay in zip(self.files.sources, self.evidence, assays, strict=True):
            if assay is None:
                raise _which_assay(source.name, evidence)
            file_of[assay.title] = source.name
        if len(file_of) > 1:
            looks = ", and ".join(f"{name} like {title}" for title, name in file_of.items())
            raise InputError(
                f"Which assay do the files come from? They look different: {looks}. {_choices()}"
            )
        return replace(self, assay=assays[0], sign=signs[0])

    @cached
    def transformation(self) -> str:
        """Why the values are no longer raw, which must hold for all files or for none."""
        assert self.assay
        reasons = list(map(self.assay.transformation, self.evidence))
        if any(reasons) and not all(reasons):
            raw = self.files.sources[reasons.index("")].name
            other = self.files.sources[reasons.index(max(reasons))].name
            raise InputError(
                f"The files are not on one scale: {raw} looks raw, and {other} {max(reasons)}. "
                "Export them alike."
            )
        return reasons[0]

    def check_quality(self) -> tuple[list[Poor], list[str]]:
        """Return each file's poor observations, and what is to be said of any drift.

        Ask before the files are joined: compensation changes their values in place.
        """
        poor, drifts = [], []
        for part, source, evidence in self._by_file():
            poor.append(_poor_in(part, self.assay, evidence))
            if self.assay and self.assay.is_timed and not self.assay.transformation(evidence):
                others = not_markers(evidence.variables, evidence.files)
                markers = [name for name in evidence.variables if name not in others]
                drift = drift_notice(part, markers)
                if drift:
                    drifts.append(f"{source.name}: {drift}")
        return poor, drifts

    def record_guesses(self) -> None:
        """Add the assay that each file looks like to its facts, for `advice` and ``mcax info``."""
        for part, source, evidence in self._by_file():
            assay, sign = recognised(evidence)
            if assay is None:
                continue
            source.facts |= {"assay": assay.name, "looks_like": f"{assay.title}, from {sign}"}
            transformation = assay.transformation(evidence)
            if transformation:
                source.facts["looks_like"] += f"; {transformation}"
                continue
            source.facts["raw"] = True
            poor = _poor_in(part, assay, evidence)
            if poor.mask.any():
                source.facts |= {"poor": poor_text(poor), "sound": int((~poor.mask).sum())}

    def reading_flags(self, options: ReadOptions, without: set[str]) -> list[str]:
        """Return the options of reading that the assay switches on, where they would matter."""
        assert self.assay
        facts = [source.facts for source in self.files.sources]
        others = [len(not_markers(file.variables, file.files)) for file in self.evidence]
        sizes = [len(file.variables) for file in self.evidence]
        leaves_markers = all(count < size for count, size in zip(others, sizes, strict=True))
        has_unused_matrix = any(file.get("spillover") == spillover.UNUSED for file in facts)
        is_converted = self.assay is qpcr.ASSAY and "ct_to_expression" not in without
        is_asked = options.compensate is not False
        wanted = {
            "markers_only": self.assay.markers_only and any(others) and leaves_markers,
            "compensate": self.assay.compensate and has_unused_matrix and not is_asked,
            "keep_no_ct": is_converted and qpcr.keeps_no_ct(facts),
        }
        return [name for name, is_wanted in wanted.items() if is_wanted and name not in without]

    def steps(
        self, evidence: Evidence, given: Mapping[str, Any], without: set[str], genes: int | None
    ) -> Settings:
        """Return those of the assay's steps that the user has neither replaced nor left out.

        `evidence` is of the joined files. Of more than so many `genes`, the most variable are kept.
        """
        assert self.assay
        steps = {} if self.transformation else self.assay.recipe(evidence)
        if genes and len(evidence.variables) > genes and self.assay.chooses_variables(evidence):
            check_not_scaled(evidence)
            steps["most_variable"] = genes
        replaced = set().union(*(job for job in _SAME_JOB if job & set(given))) - set(given)
        steps = {name: value for name, value in steps.items() if name not in replaced | without}
        # An option, such as the cofactor, stays only if its step does.
        kept = without_orphans(steps | dict(given))
        return {name: value for name, value in steps.items() if name in kept and name not in given}

    def remarks(self, evidence: Evidence, steps: Settings, *, is_replay: bool) -> Iterator[str]:
        """Yield the notices of what the assay's flags do not say. Some may be empty."""
        assert self.assay
        if self.transformation:
            remark = f"The values look {self.transformation}, so --assay leaves them as they are."
            yield f"{remark} {_other_matrices(evidence)}".strip()
        elif self.assay.compensate and not is_replay:
            yield from _not_compensated(evidence.files)
        if self.assay.markers_only and len(evidence.variables) < 3:
            yield (
                f"The only markers are {listed(evidence.variables)}, and a triple needs three. Is "
                "scatter or shape to be analysed too? Then add --without markers-only."
            )
        if "log_depth" in steps:
            yield umi.lacks_umis(evidence)
        if "most_variable" in steps:
            yield most_variable_text(len(evidence.variables), steps["most_variable"])

    def poor_notice(self, poor: Sequence[Poor]) -> str:
        """Say how many of each file's observations are poor, and why."""
        clauses = [
            f"in {source.label}, {poor_text(in_file)}" if len(poor) > 1 else poor_text(in_file)
            for source, in_file in zip(self.files.sources, poor, strict=True)
            if in_file.mask.any()
        ]
        if len(clauses) > _FILES_NAMED:
            clauses[_FILES_NAMED:] = [f"and some in {len(clauses) - _FILES_NAMED} more files"]
        return f"Left out as poor: {'; '.join(clauses)}. {option('keep_poor')} keeps them."

    def _by_file(self) -> Iterator[tuple[Matrix, Any, Evidence]]:
        parts = map(as_matrix, self.files.parts)
        return zip(parts, self.files.sources, self.evidence, strict=True)


def poor_text(poor: Poor) -> str:
    """Say how many observations are poor, and why."""
    return f"{poor.mask.sum():,} of {len(poor.mask):,} observations are {poor.reason}"


def most_variable_text(genes: int, kept: int) -> str:
    """Say that only some genes are analysed."""
    return (
        f"Of {genes:,} genes the {kept} most variable are analysed. Choose others with "
        f"{option('variables')} or --most-variable."
    )


def check_not_scaled(evidence: Evidence) -> None:
    """Refuse to choose the most variable of genes that all have one variance."""
    if "scaled" in evidence.transformation:
        raise InputError(
            f"Which genes are to be analysed? There are {len(evidence.variables):,}, and they are "
            f"{evidence.transformation}, so none is more variable. Name some with "
            f"{option('variables')}. {_other_matrices(evidence)}".strip()
        )


def as_flags(settings: Settings) -> str:
    """Return settings as the command line takes them."""
    words = []
    for name, value in settings.items():
        words += [flag(name)] if value is True else [flag(name), label_text(value)]
    return command_line(words)


def _is_ready(evidence: Evidence) -> bool:
    """Tell values that no assay would change: neither counts, nor long tails, nor maybe Ct."""
    if any(assay.doubt(evidence) for assay in ASSAYS.values()):
        return False
    if evidence.transformation:
        return True
    # Of a table of TPM, most genes are too rare to show a tail.
    is_sparse = evidence.scale == LINEAR and (evidence.present == 0).mean() > 0.5
    return not (evidence.are_counts or evidence.has_long_tails or is_sparse)


def _choices() -> str:
    return f"Name it with {option('assay')}: {', '.join(ASSAYS)}."


def _which_assay(name: str, evidence: Evidence) -> InputError:
    """Return the error that asks for a file's assay, with what was seen of its values."""
    values = evidence.present
    seen = f"the variables {listed(evidence.variables, 3)}"
    if len(values):
        seen += f", from {values.min():.4g} to {values.max():.4g}"
    doubts = list(filter(None, (assay.doubt(evidence) for assay in ASSAYS.values())))
    if doubts:
        seen += f". {doubts[0]}"
    elif evidence.transformation:
        seen += f". The values look {evidence.transformation}"
    elif evidence.has_long_tails:
        kind = "counts" if evidence.are_counts else "intensities"
        seen += f", with the long tails of raw {kind}"
    return InputError(
        f"Which assay does {name} come from? It has {seen}. {_choices()} If the values are ready "
        "as they are, leave out --assay (assay=None in Python)."
    )


def _poor_in(part: Matrix, assay: Assay | None, evidence: Evidence) -> Poor:
    """Return one file's poor observations. Only raw values of a known assay can show any."""
    if not assay or assay.transformation(evidence) or not evidence.variables or not len(part):
        return Poor(np.zeros(len(part), bool), "")
    matrix = part.split()
    return assay.poor(replace(matrix, record=matrix.record | {"source": {"files": evidence.files}}))


def _not_compensated(files: list[dict[str, Any]]) -> Iterator[str]:
    """Yield a notice for each reason why some files could not be compensated."""
    states = {file["name"]: file.get("spillover", "none") for file in files}
    for state in dict.fromkeys(states.values()):
        if state not in (spillover.APPLIED, spillover.UNUSED):
            names = listed((name for name in states if states[name] == state), 3)
            yield (
                f"{names}: {spillover.WHY_NOT[state]}, so mcax does not compensate. "
                "--spillover FILE (compensate=FILE in Python) does, with a matrix of yours."
            )


def _other_matrices(evidence: Evidence) -> str:
    """Name the flags that read an AnnData's other matrices, which may hold the raw values."""
    others = [name for file in evidence.files[:1] for name in file.get("other_matrices", ())]
    flags = [f"--{name}" for name in others if name != "X"]
    return f"{' or '.join(flags)} reads another matrix of the file." if flags else ""
