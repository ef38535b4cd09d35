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
    """Speak at once of values that mean the opposite of what they seem: Ct, and 999 for a failure.

    The table is returned with a mark, so that `advise` does not say it again.
    """
    record = as_matrix(table).record
    files = record["source"].get("files", [])
    if not record["preparation"] and _are_cts(files):
        _say([_of_cts(Evidence.of(table)), *_of_poor(files, len(table))], "qpcr", _called(files))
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
            f"{_called(evidence.files)}{NO_CT} stands far from the other values, and may mark "
            f"failed measurements. {option('missing', NO_CT)} reads it as missing."
        )


def advise(matrix: Matrix, table: Table, variables: Sequence[str], *, minds_tails: bool) -> None:
    """Speak of what would mislead in the `table` of a matrix's `variables`, which are analysed."""
    record = matrix.record
    steps = {step["step"] for step in record["preparation"]}
    if "assay" in record or (record.get("advised") and not steps):
        return
    files, faults = record["source"].get("files", []), []
    name = next((file["assay"] for file in files if "assay" in file), None)
    if not steps.intersection(LOGARITHMIC) and (minds_tails or _are_cts(files)):
        labels = matrix.annotations.iloc[:, :0]
        evidence = Evidence.of(Matrix(table, list(variables), labels, record, list(variables)))
        if _are_cts(files):
            faults.append(_of_cts(evidence))
        elif evidence.has_long_tails:
            name = name or getattr(recognised(evidence)[0], "name", None)
            kind, flags = "intensities", "--arcsinh"
            if evidence.are_counts:
                kind, flags = "counts", "--log1p" if name == "adt" else "--library-size --log1p"
            faults.append(
                f"these look like raw {kind}, on whose long tails this correlation has little "
                f"power ({flags}, or --method spearman)"
            )
    is_whole = len(variables) >= record["source"].get("variables", 0)
    if (
        name in ("flow", "cytof", "imaging")
        and is_whole
        and (others := not_markers(variables, files))
    ):
        faults.append(
            f"{listed(others, 4)} are analysed like markers, and tend to fill the top of the list "
            "(--markers-only)"
        )
    if unused := [file["name"] for file in files if file.get("spillover") == spillover.UNUSED]:
        faults.append(
            f"the spillover matrix of {listed(unused, 2)} is unused, so spilled light passes for "
            "correlation (--compensate)"
        )
    if faults := [*faults, *_of_poor(files, len(matrix))]:
        _say(faults, name)


def _called(files: list[dict[str, Any]]) -> str:
    return ", ".join(file["name"] for file in files[:3]) + ", ..." * (len(files) > 3) + ": "


def _are_cts(files: list[dict[str, Any]]) -> bool:
    return any(file.get("assay") == "qpcr" and file.get("raw") for file in files)


def _of_cts(evidence: Evidence) -> str:
    marker = f", and {NO_CT} a failed reaction" * qpcr.has_sentinels(evidence.present)
    limit = qpcr.detection_limit(evidence.present)
    return (
        f"these look like raw Ct values, where high means little expression{marker} "
        f"(--ct-to-expression --detection-limit {limit:g})"
    )


def _of_poor(files: list[dict[str, Any]], observations: int) -> Iterator[str]:
    """Yield what was found on reading, unless as many observations have since been dropped."""
    poor = [file for file in files if "poor" in file]
    if poor and observations > sum(file["sound"] for file in poor):
        where = f"in {poor[0]['name']}, " * (len(files) > 1)
        yield where + poor[0]["poor"] + ", as are some in other files" * (len(poor) > 1)


def _say(faults: list[str], name: str | None, prefix: str = "") -> None:
    text = "; ".join(faults)
    if name is None:
        remedy = f"Name the assay, one of {', '.join(ASSAYS)}, with --assay (assay= in mcax.read)"
    else:
        what = "that" if len(faults) == 1 else "all of that"
        remedy = f"--assay {name} (assay={name!r} in mcax.read) sees to {what}"
    notify(f"{prefix}{text if prefix else text[0].upper() + text[1:]}. {remedy}.")
