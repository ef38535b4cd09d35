"""Counts of transcripts: log-normalise them, and correlate their latent expression."""

import re

import numpy as np
import pandas as pd

from mcax.data.assays import adt
from mcax.data.assays.assay_record import Assay
from mcax.data.assays.quality import Poor, empty_droplets, shallow
from mcax.io.matrix import Matrix
from mcax.io.names import has_known_gene
from mcax.io.provenance import numeric_columns
from mcax.preparation.evidence import Evidence
from mcax.preparation.step import totals

_MANY_GENES = 200  # A table with fewer may be a panel of antibodies or metals.
_MANY_ZEROS = 0.2  # Transcripts have more zeros than this, and intensities fewer.
_LEAST_DETECTED = 10  # Cells with a rare gene, for its share of ones to mean something.
_LEAST_RARE_GENES = 5  # For an upper quartile of those shares.
_LEAST_ONES = 0.3  # Below this, that quartile points to amplified reads.
_DIM = 20  # Of a typical gene, 99% of the cells have no more UMIs. Ions run into the hundreds.
_MATRICES = ("10x", "h5ad", "h5mu", "AnnData", "MuData", "loom")
_PROTEIN_ONLY = re.compile(r"CD(3|8|16|20|25|45(R[AO])?|56|127|11[bc])|HLA.?DR|p[-_.]?[A-Z]\w+")
_SAMPLED_CELLS = 500  # Enough to compare totals by, and quick to read from disk.
RECIPE = {"log_depth": True, "library_size": True, "log1p": True}
"""The method ``counts`` can undo it. Other methods adjust for `log_depth`."""


def lacks_umis(evidence: Evidence) -> str:
    """Say so if counts seem amplified. A gene that most cells lack is mostly 1 UMI in the rest."""
    values = np.rint(evidence.values)
    detected = (values > 0).sum(axis=0)
    rare = (detected >= _LEAST_DETECTED) & (2 * detected < len(values))
    ones = (values[:, rare] == 1).sum(axis=0) / detected[rare]
    if len(ones) < _LEAST_RARE_GENES or np.quantile(ones, 0.75) >= _LEAST_ONES:
        return ""
    return (
        "These look like reads without UMIs: rare genes are seldom counted just once. The method "
        "counts takes amplification for expression, so its r is too small, and a change in depth "
        "can still pass for rewiring."
    )


def corrected_by_sct(counts: Matrix) -> str:
    """Say so if whole numbers are sctransform's: their totals follow Seurat's ``nCount_SCT``."""
    stated = [name for name in numeric_columns(counts.annotations) if name.startswith("nCount_")]
    if not any("SCT" in name for name in stated):
        return ""
    sample = counts.keep_observations(np.arange(len(counts)) < _SAMPLED_CELLS).split()
    depth = totals(sample)
    # The table may have some of the genes, so the nearest total is that in the steadiest ratio.
    ratios = np.log1p(sample.annotations[stated]).sub(np.log1p(depth), axis=0)
    nearest = min(stated, key=lambda name: (ratios[name].std(), "SCT" in name))
    if "SCT" not in nearest:
        return ""
    return (
        f"These look like sctransform's corrected counts (SCT): their totals follow {nearest!r}. "
        "The method counts does not hold for them, so it is not the default here. For it, give "
        "the raw counts, which Seurat keeps in the assay RNA."
    )


def _sign(evidence: Evidence) -> str:
    names = evidence.variables
    is_matrix = evidence.has_format(*_MATRICES)
    is_wide, has_genes = len(names) > _MANY_GENES, has_known_gene(names)
    if evidence.are_corrected_counts and (has_genes or is_wide):
        return "counts that are corrected for ambient RNA"
    if not evidence.are_counts:
        is_logged = any(file.get("logged") for file in evidence.files)
        return "a matrix of genes" if is_matrix and has_genes and (is_wide or is_logged) else ""
    if is_matrix or is_wide:
        return f"counts of {len(names):,} genes"
    # A small table of whole numbers: transcripts are mostly zero, and low where they are not.
    if not len(evidence.present) or (evidence.present == 0).mean() <= _MANY_ZEROS:
        return ""
    is_dim = pd.DataFrame(evidence.values).quantile(0.99).median() <= _DIM
    if adt.may_be_ions(evidence):  # CD4 and CD14 are genes too, but CD3 and pERK are not.
        are_genes = is_dim and not any(map(_PROTEIN_ONLY.fullmatch, names))
    else:
        are_genes = has_genes or (is_dim and evidence.has_long_tails)
    return f"counts of {len(names):,} genes" if are_genes else ""


def _poor(matrix: Matrix) -> Poor:
    depth = totals(matrix)
    shallow_cells = shallow(depth)
    # In a small panel, a whole cell type may have few counts.
    is_droplets = len(matrix.variables) > _MANY_GENES or Evidence.of(matrix).has_format("10x")
    droplets = empty_droplets(depth) if is_droplets else shallow_cells
    return droplets if droplets.mask.sum() > shallow_cells.mask.sum() else shallow_cells


ASSAY = Assay(
    "umi", "UMI counts", _sign, lambda _: dict(RECIPE), _poor, chooses_variables=lambda _: True
)
