"""The assays: a module for each, and the one list of them.

::

    assay_record  `Assay`, the record that each module fills in
    quality       the rules for poor observations, and for a cytometer's signal that drifts
    choosing      which assay some files come from, and the settings that it stands for
    advice        the one notice that a table gets if no assay was named

The thresholds by which an assay is recognised are judgements. They err towards not recognising one,
since the user is then asked, while a wrong guess would transform the values wrongly.
"""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from mcax.data.assays import adt, cytof, flow, imaging, qpcr, umi
from mcax.data.assays.assay_record import Assay
from mcax.preparation.evidence import LINEAR, TRANSFORMED, Evidence

ASSAYS = {module.ASSAY.name: module.ASSAY for module in (qpcr, imaging, cytof, flow, adt, umi)}
"""The first that finds a sign of itself is the one that a table is taken for."""
_LARGEST_ION_COFACTOR = 15  # The custom is 5 for mass cytometry, and 150 or more for flow.


def recognised(evidence: Evidence) -> tuple[Assay | None, str]:
    """Return the assay that a table seems to come from, if any, and the sign of it."""
    for assay in ASSAYS.values():
        sign = assay.sign(evidence)
        if sign:
            return assay, sign
    return None, ""


def scale_of(evidence: Evidence, assay: Assay | None) -> str:
    """Return whether values are raw or transformed, as `Evidence.scale` does, given their assay."""
    if assay is None:
        return evidence.scale
    if assay.transformation(evidence):
        return TRANSFORMED
    # A raw Ct is as small as a logarithm.
    return LINEAR if assay is qpcr.ASSAY else evidence.scale


def detection_limit_of(record: Mapping[str, Any]) -> float | None:
    """Return a prepared table's detection limit, up to which it holds only noise, or None.

    Without an assay, arcsinh tells it: a small cofactor is one for ions, and any other for light.
    """
    if "assay" in record:
        return record["assay"]["floor"]
    steps = {step["step"]: step for step in record.get("preparation", ())}
    if "arcsinh" not in steps:
        return None
    cofactor = steps["arcsinh"]["cofactor"]
    is_ions = isinstance(cofactor, Real) and float(cofactor) <= _LARGEST_ION_COFACTOR
    return (cytof if is_ions else flow).ASSAY.floor({"arcsinh": True, "cofactor": cofactor})
