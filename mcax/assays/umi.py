"""Counts of transcripts: scale to a library size, take logarithms, and adjust for depth."""

from mcax.assays.interface import Assay, Settings
from mcax.assays.quality import shallow
from mcax.io.names import has_known_gene
from mcax.preparation.evidence import Evidence

_MANY_GENES, _MANY_ZEROS = 200, 0.2


def recipe(_: Evidence) -> Settings:
    """Return the steps for counts. Genes are detected together in deep cells even after scaling."""
    return {"log_depth": True, "library_size": True, "log1p": True}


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


ASSAY = Assay("umi", "UMI counts", _sign, recipe, shallow, chooses_variables=lambda _: True)
