"""Mass cytometry: ion counts, on the scale of arcsinh(x / 5) as is the custom."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from mcax.data.assays import adt
from mcax.data.assays.assay_record import Assay
from mcax.data.assays.quality import beads, either, empty
from mcax.io.channels import is_metal
from mcax.preparation.evidence import Evidence

_ELEMENTS = "In|La|Ce|Pr|Nd|Sm|Eu|Gd|Tb|Dy|Ho|Er|Tm|Yb|Lu|Ir|Pt|Bi"
_ISOTOPE = re.compile(rf"(?<![A-Za-z\d])(({_ELEMENTS})[12]\d\d|[12]\d\d({_ELEMENTS}))(?!\d)")
_NOISE_IONS = 3  # The detection limit: an unstained cell can have a few ions by chance.


def _sign(evidence: Evidence) -> str:
    metals = sum(bool(is_metal(name) or _ISOTOPE.search(name)) for name in evidence.channels)
    if metals >= 3 and 3 * metals > len(evidence.variables):
        return "metal channels"
    if evidence.has_format("FCS") or evidence.are_counts or not evidence.has_long_tails:
        return ""
    # The instrument subtracts a random fraction from each count, so zeros lie between -1 and 0.
    values = evidence.present
    zeros = ((values > -1) & (values < 0)).mean()
    lower = ((values > -2) & (values <= -1)).mean()  # Compensated light would go on below -1.
    is_randomised = zeros > max(0.1, 5 * lower) and values.max() > 100
    return "long tails, and zeros spread between -1 and 0" if is_randomised else ""


def _doubt(evidence: Evidence) -> str:
    if not adt.may_be_ions(evidence):
        return ""
    return "Such whole numbers may count ions (cytof), antibodies' tags (adt) or transcripts (umi)"


def _floor(steps: Mapping[str, Any]) -> float | None:
    cofactor = steps.get("cofactor", 5) if "arcsinh" in steps else None
    return float(np.arcsinh(_NOISE_IONS / float(cofactor))) if isinstance(cofactor, Real) else None


ASSAY = Assay(
    "cytof",
    "mass cytometry",
    sign=_sign,
    recipe=lambda _: {"arcsinh": True, "cofactor": 5},
    poor=lambda matrix: either(empty(matrix), beads(matrix)),
    floor=_floor,
    doubt=_doubt,
    markers_only=True,
    is_timed=True,
)
