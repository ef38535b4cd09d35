"""What a sample of a table's values shows: counts, long tails, or an earlier transformation."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.caching import cached
from mcax.io.channels import not_markers
from mcax.io.matrix import Matrix
from mcax.io.provenance import measured_columns, provenance, with_provenance
from mcax.io.spillover import LARGEST_LOGARITHM
from mcax.io.tables.table import Table

NORMALISED = "log_normalise"
"""The step that the method ``counts`` records where it is not given its usual recipe."""
LOGARITHMIC = (NORMALISED, "log1p", "arcsinh", "ct_to_expression", "delta_ct")
"""The steps after which values are on a logarithmic scale."""
LINEAR, TRANSFORMED = "linear", "transformed"
"""The scales that values can be seen to have."""
_SURELY_LINEAR = 100  # Well above any logarithm, and any Ct.
_ROWS, _COLUMNS = 2000, 100
LEAST_ROWS = 50  # With fewer, a distribution's shape says too little.


def is_fraction(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Tell the values that are not whole. A count may carry the noise of rounding.

    >>> is_fraction(np.array([3, 2.9999999999999996, 2.5, np.nan])).tolist()
    [False, False, True, False]
    """
    with np.errstate(invalid="ignore"):
        return np.abs(values - np.rint(values)) > np.minimum(1e-6 * np.abs(values), 1e-3)


@dataclass(frozen=True, eq=False)
class Evidence:
    """A table's names, what is recorded of its files, and a sample of its markers' values."""

    variables: list[str]
    others: list[str]
    """The names of its labels and bookkeeping."""
    files: list[dict[str, Any]]
    steps: list[str]
    values: NDArray[np.float64]
    """(observation, variable), with NaN for what is missing or infinite."""

    @classmethod
    def of(cls, table: pd.DataFrame | Matrix, files: list[dict[str, Any]] | None = None) -> Self:
        """Look at a table. `files` are the facts of its files, if its record lacks them yet."""
        if isinstance(table, Matrix) and not table.variables:  # It wraps a DataFrame.
            table = with_provenance(table.annotations.copy(deep=False), table.record)
        is_matrix = isinstance(table, Matrix)
        record = table.record if is_matrix else provenance(table)
        variables = table.variables if is_matrix else measured_columns(table)
        files = record["source"].get("files", []) if files is None else files
        names, measured = list(map(str, variables)), set(variables)
        # Scatter stays linear where the markers are transformed.
        aside = set(not_markers(names, files) if len(names) <= _COLUMNS else ())
        places = [at for at, name in enumerate(names) if name not in aside] or range(len(names))
        places = list(places[:: 1 + len(places) // (_COLUMNS + 1)])
        rows = slice(None, None, 1 + len(table) // _ROWS)
        if isinstance(table, Matrix):
            sample: Table = table.values.keep_columns(np.array(places, int))
            # To spread the rows of a file on disk would take a pass over it.
            values = sample.keep_rows(slice(_ROWS) if table.values.stays_lazy else rows).dense()
        else:
            values = table.iloc[rows][[variables[at] for at in places]].to_numpy(
                float, na_value=np.nan
            )
        others = [str(name) for name in table.columns if name not in measured]
        steps = [step["step"] for step in record["preparation"]]
        return cls(names, others, files, steps, np.where(np.isfinite(values), values, np.nan))

    @cached
    def present(self) -> NDArray[np.float64]:
        """The sample's values in one row, without gaps."""
        return self.values[~np.isnan(self.values)]

    @cached
    def channels(self) -> list[str]:
        """The instrument's names for all columns, or else their own."""
        known = {n: own for file in self.files for n, own in file.get("channels", {}).items()}
        return [known.get(name, name) for name in (*self.variables, *self.others)]

    def has_format(self, *starts: str) -> bool:
        """Tell whether the name of any file's format starts so."""
        return any(file["format"].startswith(starts) for file in self.files)

    @cached
    def are_counts(self) -> bool:
        """Whether all values are whole, and none is negative."""
        return not (is_fraction(self.present) | (self.present < 0)).any()

    @cached
    def are_corrected_counts(self) -> bool:
        """Whether values crowd just under 1 and 2, as counts do once ambient RNA is taken out."""
        if self.are_counts or (self.present < 0).any():
            return False
        for whole in (1, 2):
            offsets = self.present - whole
            under, over = ((offsets > -0.2) & (offsets <= 0)), ((offsets > 0) & (offsets < 0.35))
            if under.sum() < max(20, 5 * over.sum()):
                return False
        return True

    @cached
    def scale(self) -> str:
        """`LINEAR` or `TRANSFORMED`; nothing if the values do not show which."""
        if self.transformation:
            return TRANSFORMED
        is_large = len(self.present) and self.present.max() > _SURELY_LINEAR
        return LINEAR if self.are_counts or self.are_corrected_counts or is_large else ""

    @cached
    def has_long_tails(self) -> bool:
        """Whether most variables are as skewed as raw counts and intensities are."""
        if not self.values.size:
            return False
        sample = np.sort(self.values, axis=0)
        count = (~np.isnan(sample)).sum(axis=0)  # Gaps are sorted last.
        ranks = np.rint(np.outer([0, 0.02, 0.5, 0.98, 1], np.maximum(count - 1, 0))).astype(int)
        least, low, middle, high, most = np.take_along_axis(sample, ranks, axis=0)
        with np.errstate(all="ignore"):
            trimmed = (np.minimum(sample, high) - least) / (high - least)  # An outlier is no tail.
            centred = np.nan_to_num(trimmed - np.nansum(trimmed, axis=0) / count)
            squares = centred * centred
            skew = (squares * centred).sum(axis=0) * np.sqrt(count) / squares.sum(axis=0) ** 1.5
            # Logarithms of sparse counts are skewed too, but small and mostly at their floor.
            stretched = (high - middle > 3.5 * (middle - low)) & ((middle > low) | (most > 20))
        counts = self.are_counts and (most > 2).any()
        judged = (most > least) & (count >= LEAST_ROWS)
        # A gene that under 2% of the cells have is as skewed as can be.
        raw = np.where(high > least, (skew > 1.3) & (counts | stretched), counts)
        return bool(2 * raw[judged].sum() > judged.sum())

    @cached
    def transformation(self) -> str:
        """How the values are already transformed, and what shows it; or nothing."""
        if done := [step for step in self.steps if step in LOGARITHMIC]:
            return f"already on a logarithmic scale, by {done[-1]}"
        if self.are_counts or {"library_size", "housekeeping"} & set(self.steps):
            return ""
        if self.are_corrected_counts:
            return ""
        if len(self.values) >= LEAST_ROWS and self._are_z_scores():
            return "already scaled, to a mean of 0 and a variance of 1"
        if (largest := np.abs(self.present).max()) > LARGEST_LOGARITHM:
            return ""
        if any(file.get("logged") for file in self.files):
            return "already logged, as scanpy has noted in uns"
        # Imaging programs scale intensities from 0 to 1.
        is_linear = largest <= 1 and not self.has_format("FCS")
        if is_linear or len(self.values) < LEAST_ROWS or self._tails_run_on():
            return ""
        return f"already transformed, being fractions no larger than {largest:.3g}"

    def _tails_run_on(self) -> bool:
        """Tell small raw values from logarithms, which are skewed too if few cells are positive.

        Those few then form a peak, so the greatest value is not far beyond the 98th percentile.
        """
        middle, high, most = pd.DataFrame(self.values).quantile([0.5, 0.98, 1]).to_numpy()
        runs_on = (high > middle) & (most - middle > 1.5 * (high - middle))
        return self.has_long_tails and bool(runs_on.mean() > 0.5)

    def _are_z_scores(self) -> bool:
        table = pd.DataFrame(self.values)
        return bool(((table.mean().abs() < 0.2) & table.std().between(0.7, 1.3)).mean() > 0.8)
