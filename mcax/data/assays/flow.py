"""Flow cytometry: compensate, then arcsinh with a cofactor as wide as each channel's noise."""

import re

import numpy as np

from mcax.data.assays.assay_record import Assay
from mcax.data.assays.quality import saturated
from mcax.io.channels import is_scatter, raw_twin
from mcax.preparation.evidence import Evidence

_DYE = re.compile(
    r"(^|[^A-Za-z])(FITC|PerCP|APC|PE|BU?V\d{3}|FL\d+|Alexa ?Fluor|AF\d{3})($|[^a-z])"
)
_DETECTION_LIMIT = 0.9  # arcsinh of one cofactor, which is where the negative peak ends.
_TOP_BIN = 1023  # FlowJo's "channel values" run up to here, on the scale of its display.


def _sign(evidence: Evidence) -> str:
    if evidence.has_format("FCS"):
        return "an FCS file without metal channels"
    if len(evidence.variables) > 200:  # Among so many genes, some have such names.
        return ""
    if any(map(is_scatter, evidence.channels)):
        return "scatter channels"
    dyes = sum(bool(_DYE.search(name) or raw_twin(name)) for name in evidence.variables)
    return "the names of dyes" if 2 * dyes > len(evidence.variables) else ""


def _transformation(evidence: Evidence) -> str:
    values = evidence.present
    # Linear intensities crowd near zero, while those on a display's scale spread over all of it.
    is_mid_scale = len(values) and _TOP_BIN / 10 < np.median(values) <= values.max() <= _TOP_BIN
    if is_mid_scale and evidence.are_counts and not evidence.has_long_tails:
        return f"already transformed, being channel numbers up to {_TOP_BIN:,}"
    return evidence.transformation


ASSAY = Assay(
    "flow",
    "flow cytometry",
    sign=_sign,
    recipe=lambda _: {"arcsinh": True, "cofactor": "auto"},
    poor=saturated,
    floor=lambda steps: _DETECTION_LIMIT if "arcsinh" in steps else None,
    transformation=_transformation,
    markers_only=True,
    compensate=True,
    is_timed=True,
)
