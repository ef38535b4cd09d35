"""The one notice for a table that would mislead as it is: what is amiss, and the assay for it."""

from collections.abc import Iterator, Sequence
from typing import Any

from mcax.data.assays import ASSAYS, qpcr, recognised
from mcax.errors import listed, notify
from mcax.io import spillover
from mcax.io.channels import not_markers
from mcax.io.formats.wells import NO_CT
from mcax.io.matrix import Matrix
from mcax.io.provenance import provenance
from mcax.io.source import option
from mcax.io.sources import Loaded, as_matrix, recording
from mcax.io.tables.table import Table
from mcax.preparation.evidence import LOGARITHMIC, Evidence


def advise_on_reading(table: Loaded) -> Loaded:
    """Warn at once of values that mean the opposite of what they seem: Ct, and 999 for a failure.

    The table is returned with a mark, so that `advise` does not warn again.
    """
    record = as_matrix(table).record
    files = record["source"].get("files", [])
    if not record["preparation"] and _are_cts(files):
        faults = [_ct_fault(Evidence.of(table)), *_poor_fault(files, len(table))]
        _notify_of_faults(faults, "qpcr", _file_prefix(files))
        return recording(table, advised=True)
    advise_on_sentinels(table)
    return table


def advise_on_sentinels(table: Loaded) -> None:
    """Name the option to use, if 999 seems to mark failures among values that are not Ct."""
    if isinstance(table, Matrix) or provenance(table).get("assay", {}).get("name") == "qpcr":
        return
    evidence = Evidence.of(table)
    is_known = evidence.has_format("FCS") or _are_cts(evidence.files)
    if not is_known and qpcr.has_sentinels(evidence.present):
        notify(
            f"{_file_prefix(evidence.files)}{NO_CT} stands far from the other values, and may mark "
            f"failed measurements. {option('missing', NO_CT)} reads it as missing."
        )


def advise(matrix: Matrix, table: Table, variables: Sequence[str], *, minds_tails: bool) -> None:
    """Warn of what would mislead in the `table` of a matrix's `variables`, which are analysed.

    `minds_tails` says whether the method loses power on long tails, as Pearson's does.
    """
    record = matrix.record
    steps = {step["step"] for step in record["preparation"]}
    if "assay" in record or (record.get("advised") and not steps):
        return
    files = record["source"].get("files", [])
    assay = next((file["assay"] for file in files if "assay" in file), None)
    faults = []
    # 1. Raw values.
    if not steps.intersection(LOGARITHMIC) and (minds_tails or _are_cts(files)):
        no_labels = matrix.annotations.iloc[:, :0]
        evidence = Evidence.of(Matrix(table, list(variables), no_labels, record, list(variables)))
        if _are_cts(files):
            faults.append(_ct_fault(evidence))
        elif evidence.has_long_tails:
            assay = assay or getattr(recognised(evidence)[0], "name", None)
            kind, flags = "intensities", "--arcsinh"
            if evidence.are_counts:
                kind, flags = "counts", "--log1p" if assay == "adt" else "--library-size --log1p"
            faults.append(
                f"these look like raw {kind}, on whose long tails this correlation has little "
                f"power ({flags}, or --method spearman)"
            )
    # 2. Scatter, shapes and dyes. A user who has chosen the variables may want those.
    is_whole = len(variables) >= record["source"].get("variables", 0)
    has_others = is_whole and assay in ("flow", "cytof", "imaging")
    others = not_markers(variables, files) if has_others else []
    if others:
        faults.append(
            f"{listed(others, 4)} are analysed like markers, and tend to fill the top of the list "
            "(--markers-only)"
        )
    # 3. Spillover, and poor observations.
    unused = [file["name"] for file in files if file.get("spillover") == spillover.UNUSED]
    if unused:
        faults.append(
            f"the spillover matrix of {listed(unused, 2)} is unused, so spilled light passes for "
            "correlation (--compensate)"
        )
    faults += _poor_fault(files, len(matrix))
    if faults:
        _notify_of_faults(faults, assay)


def _file_prefix(files: list[dict[str, Any]]) -> str:
    names = ", ".join(file["name"] for file in files[:3])
    return f"{names}, ...: " if len(files) > 3 else f"{names}: "


def _are_cts(files: list[dict[str, Any]]) -> bool:
    return any(file.get("assay") == "qpcr" and file.get("raw") for file in files)


def _ct_fault(evidence: Evidence) -> str:
    marker = f", and {NO_CT} a failed reaction" if qpcr.has_sentinels(evidence.present) else ""
    limit = qpcr.detection_limit(evidence.present)
    return (
        f"these look like raw Ct values, where high means little expression{marker} "
        f"(--ct-to-expression --detection-limit {limit:g})"
    )


def _poor_fault(files: list[dict[str, Any]], observations: int) -> Iterator[str]:
    """Yield what was found on reading, unless as many observations have since been dropped."""
    poor = [file for file in files if "poor" in file]
    if poor and observations > sum(file["sound"] for file in poor):
        fault = f"in {poor[0]['name']}, {poor[0]['poor']}" if len(files) > 1 else poor[0]["poor"]
        yield f"{fault}, as are some in other files" if len(poor) > 1 else fault


def _notify_of_faults(faults: list[str], assay: str | None, prefix: str = "") -> None:
    """Give one notice of all faults, and name the `assay` that would mend them, if it is known."""
    text = "; ".join(faults)
    if assay is None:
        remedy = f"Name the assay, one of {', '.join(ASSAYS)}, with --assay (assay= in mcax.read)"
    else:
        remedy = f"--assay {assay} (assay={assay!r} in mcax.read) takes care of this"
    notify(f"{prefix}{text if prefix else text[0].upper() + text[1:]}. {remedy}.")
