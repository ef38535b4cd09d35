"""What mcax knows of an assay."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from mcax.data.assays.quality import Poor
from mcax.io.features import GENES
from mcax.io.matrix import Matrix
from mcax.preparation.evidence import Evidence

Settings = dict[str, Any]
"""Steps of preparation and their options, as `mcax.data.plan.planned` takes them."""


@dataclass(frozen=True)
class Assay:
    """One way of measuring cells."""

    name: str
    title: str
    sign: Callable[[Evidence], str]
    """What shows that a table comes from it, such as "metal channels"; or nothing."""
    recipe: Callable[[Evidence], Settings]
    """The steps for its raw values."""
    poor: Callable[[Matrix], Poor]
    """The observations of one raw file that are better left out."""
    floor: Callable[[Mapping[str, Any]], float | None] = lambda _: 0.0
    """The detection limit on the prepared scale, given the settings that were applied."""
    transformation: Callable[[Evidence], str] = lambda evidence: evidence.transformation
    """Why a table's values are no longer raw; or nothing."""
    doubt: Callable[[Evidence], str] = lambda _: ""
    """Why a table may come from it or from elsewhere, so that the user must say; or nothing."""
    features: str = GENES
    """The kind that it measures, where a file has several."""
    markers_only: bool = False
    """Whether its files hold scatter, shapes or dyes beside the measurements."""
    compensate: bool = False
    """Whether a file's own spillover matrix is applied, if it has not been."""
    is_timed: bool = False
    """Whether its cells pass one by one, so that a clog shows along ``Time``."""
    chooses_variables: Callable[[Evidence], bool] = lambda _: False
    """Whether it keeps only the most variable, where there are too many for all triples."""
