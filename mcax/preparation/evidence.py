"""What a sample of a table's values shows: counts, long tails, or an earlier transformation.

These heuristics are mcax's own. Their thresholds are judgements between two mistakes: to leave raw
values as they are, and to transform values twice.
"""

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
_ROWS = 2000  # Of the sample: enough for a 98th percentile.
_COLUMNS = 100  # Of the sample: enough for a majority.
LEAST_ROWS = 50  # With fewer, a distribution's shape says too little.
_RAW_SKEW = 1.3  # Between a normal distribution's 0 and an exponential one's 2.
_STRETCHED = 3.5  # How many times the lower half of raw values their upper half spans.
_RUNS_ON = 1.5  # How many times further than the 98th percentile their greatest lies.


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
        names = list(map(str, variables))
        # Scatter stays linear where the markers are transformed.
        aside = set(not_markers(names, files) if len(names) <= _COLUMNS else ())
        places = [k for k, name in enumerate(names) if name not in aside] or range(len(names))
        places = list(places[:: 1 + len(places) // (_COLUMNS + 1)])
        rows = slice(None, None, 1 + len(table) // _ROWS)
        if isinstance(table, Matrix):
            sample: Table = table.values.keep_columns(np.array(places, int))
            # To spread the rows of a file on disk would take a pass over it.
            values = sample.keep_rows(slice(_ROWS) if table.values.stays_lazy else rows).dense()
        else:
            columns = [variables[place] for place in places]
            values = table.iloc[rows][columns].to_numpy(float, na_value=np.nan)
        measured = set(variables)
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
        known = dict(pair for file in self.files for pair in file.get("channels", {}).items())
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
            just_under = ((offsets > -0.2) & (offsets <= 0)).sum()
            just_over = int(((offsets > 0) & (offsets < 0.35)).sum())
            if just_under < max(20, 5 * just_over):  # A smooth density would have more just over.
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
            # Logarithms of sparse counts are skewed too, but small and mostly at their least.
            may_be_raw = (middle > low) | (most > 20)
            stretched = may_be_raw & (high - middle > _STRETCHED * (middle - low))
        is_counted = self.are_counts and (most > 2).any()
        judged = (most > least) & (count >= LEAST_ROWS)
        # A gene that under 2% of the cells have is as skewed as can be.
        is_raw = np.where(high > least, (skew > _RAW_SKEW) & (is_counted | stretched), is_counted)
        return bool(2 * is_raw[judged].sum() > judged.sum())

    @cached
    def transformation(self) -> str:
        """How the values are already transformed, and what shows it; or nothing."""
        taken = [step for step in self.steps if step in LOGARITHMIC]
        if taken:
            return f"already on a logarithmic scale, by {taken[-1]}"
        is_normalised = {"library_size", "housekeeping"} & set(self.steps)  # Linear, but fractions.
        if self.are_counts or is_normalised or self.are_corrected_counts:
            return ""
        if len(self.values) >= LEAST_ROWS and self._are_z_scores():
            return "already scaled, to a mean of 0 and a variance of 1"
        largest = np.abs(self.present).max()
        if largest > LARGEST_LOGARITHM:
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
        runs_on = (high > middle) & (most - middle > _RUNS_ON * (high - middle))
        return self.has_long_tails and bool(runs_on.mean() > 0.5)

    def _are_z_scores(self) -> bool:
        # The margins are wide, since this is a sample, and scaling often clips the outliers.
        table = pd.DataFrame(self.values)
        return bool(((table.mean().abs() < 0.2) & table.std().between(0.7, 1.3)).mean() > 0.8)
