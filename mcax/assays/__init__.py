"""The assays: a module for each, and the one list of them.

::

    interface    `Assay`, the record that each module fills in
    quality      the rules for poor observations
    applying     from files and a request to a table and the steps that prepare it
    advice       the one notice that a table gets if no assay was named
"""

from mcax.assays import adt, cytof, flow, imaging, qpcr, umi
from mcax.assays.interface import Assay
from mcax.preparation.evidence import Evidence

ASSAYS = {kind.ASSAY.name: kind.ASSAY for kind in (qpcr, imaging, cytof, flow, adt, umi)}
"""The first that finds a sign of itself is the one that a table is taken for."""


def recognised(evidence: Evidence) -> tuple[Assay | None, str]:
    """Return the assay that a table seems to come from, if any, and the sign of it."""
    for assay in ASSAYS.values():
        if sign := assay.sign(evidence):
            return assay, sign
    return None, ""
