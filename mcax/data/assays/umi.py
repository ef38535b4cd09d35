"""Counts of transcripts: log-normalise them, and correlate their latent expression."""

import numpy as np

from mcax.data.assays.interface import Assay
from mcax.data.assays.quality import shallow
from mcax.io.names import has_known_gene
from mcax.preparation.evidence import Evidence

_MANY_GENES, _MANY_ZEROS = 200, 0.2
_LEAST_DETECTED, _LEAST_RARE_GENES, _LEAST_ONES = 10, 5, 0.3
RECIPE = {"log_depth": True, "library_size": True, "log1p": True}
"""The method ``counts`` can undo it. Other methods adjust for `log_depth`."""


def remarks(evidence: Evidence) -> list[str]:
    """Say so if counts seem amplified. A gene that most cells lack is mostly 1 UMI in the rest."""
    values = np.rint(evidence.values)
    detected = (values > 0).sum(axis=0)
    rare = (detected >= _LEAST_DETECTED) & (2 * detected < len(values))
    ones = (values[:, rare] == 1).sum(axis=0) / detected[rare]
    if len(ones) < _LEAST_RARE_GENES or np.quantile(ones, 0.75) >= _LEAST_ONES:
        return []
    remark = (
        "These look like reads without UMIs: rare genes are seldom counted just once. The method "
        "counts takes amplification for expression, so its r is too small, and a change in depth "
        "can still pass for rewiring."
    )
    return [remark]


def _sign(evidence: Evidence) -> str:
    is_matrix = evidence.has_format("10x", "h5ad", "h5mu", "AnnData", "loom")
    is_wide, has_genes = len(evidence.variables) > _MANY_GENES, has_known_gene(evidence.variables)
    if not evidence.are_counts:
        is_logged = any(file.get("logged") for file in evidence.files)
        return "a matrix of genes" * (is_matrix and has_genes and (is_wide or is_logged))
    is_sparse = len(evidence.present) and (evidence.present == 0).mean() > _MANY_ZEROS
    if is_matrix or is_wide or (is_sparse and (has_genes or evidence.has_long_tails)):
        return f"counts of {len(evidence.variables):,} genes"
    return ""


ASSAY = Assay(
    "umi", "UMI counts", _sign, lambda _: dict(RECIPE), shallow, chooses_variables=lambda _: True
)
