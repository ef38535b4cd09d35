"""Multiple imputation of the values below a detection limit, from one Gaussian copula.

Where a gene is seldom detected, it shows little of any correlation. So its own rise along the
sorting variable passes for rewiring. Imputing from a model in which no relation changes removes
that artefact, and keeps a change that the detected values show.

1. Each variable becomes normal scores, in each batch. A tied value is only known to lie in an
   interval of them, and so is one in the assay's noise.
2. A Gibbs sampler draws each such score inside its interval, given the other variables. With P the
   inverse of their correlation matrix, score j is a truncated normal with::

       mean = z_j - (P z)_j / P_jj,    variance = 1 / P_jj

3. P is estimated anew after each sweep over the variables (stochastic EM).
4. A finding's contributions are pooled over several draws, which takes most of their noise out.

A finding's variables must be drawn together, or the draws would lack their correlation. Which
others join them follows from that finding alone, and every sampler starts from the seed. So its z
does not depend on which other findings are checked.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from mcax.caching import cached
from mcax.correlation.study import Study
from mcax.kernels import Array
from mcax.kernels.estimators import METHODS
from mcax.kernels.windows import members_of
from mcax.sensitivity.check_sample import CheckSample
from mcax.sensitivity.confounders import principal_axes
from mcax.sensitivity.range_statistics import Order, contributions_of

# These three trade time against the noise that the sampler leaves.
_BURN_IN = 8  # Sweeps before the first draw that is kept.
_DRAWS = 6  # Sweeps that are kept.
_STEP = 0.2  # The width of the random step in a draw's quantile.
_NARROW_TIE = 0.01  # Of a batch. Its middle is nearly right, so a lone finding saves the draw.
_LEAST_SHARE = 0.05  # Of the observations, for a variable to count as having a detection limit.
_RIDGE = 1e-3  # Keeps the correlations invertible, as where one variable is a sum of others.
_EDGE = 1e-12  # Keeps quantiles from 0 and 1, whose normal scores are infinite.


def has_floor(values: Array, floor: float | None) -> Array:
    """Tell, for each variable of (observation, variable), whether it has a detection limit.

    It has if many values lie at its least, or in the assay's noise up to `floor`. The upper end
    counts too, since a Ct of an undetected gene is the greatest.
    """
    least, most = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    undetected = values <= (least if floor is None else np.maximum(least, floor))
    at_an_end = np.maximum(undetected.sum(axis=0), (values == most).sum(axis=0))
    return at_an_end >= np.maximum(_LEAST_SHARE * (~np.isnan(values)).sum(axis=0), 2)


@dataclass(frozen=True, eq=False)
class ImputedSample:
    """Gives the z of some pairs of a sample's columns, after imputation."""

    sample: CheckSample

    @property
    def context(self) -> Array:
        """The columns that are imputed once, for all findings among them."""
        study = self.sample.study
        return study.used if study.method.reads_all_variables else self.sample.context

    def z_in_context(self, order: Order, first: Array, second: Array) -> Array:
        """Return z for findings whose variables are all in the context."""
        context, given = self.context, None
        if order.column >= 0:
            given = np.full(len(context), context.searchsorted(order.column))
        studies = self._studies(self._draws(context, order)) if order.is_outside else self._shared
        x, y = context.searchsorted([first, second])
        return _pooled_z(studies, order, x, y, given)

    def z_one_by_one(self, order: Order, first: Array, second: Array) -> Array:
        """Return z for any findings. Each is imputed alone, given the context's components."""
        sort = [order.column] if order.column >= 0 else []
        draws = [
            self._draws([*pair, *sort], order, self._components_without([*pair, *sort]))
            for pair in zip(first, second, strict=True)
        ]
        # Side by side, as x, y, sort, x, y, sort and so on, they share the work of sorting.
        x = np.arange(len(first)) * (2 + len(sort))
        given = np.repeat(x + 2, 3) if sort else None
        return _pooled_z(self._studies(np.concatenate(draws, axis=2)), order, x, x + 1, given)

    @cached
    def _shared(self) -> list[Study]:
        return self._studies(self._draws(self.context))

    @cached
    def _axes(self) -> Array:
        return principal_axes(self.sample.standardised)

    def _components_without(self, columns: list[int]) -> Array:
        """Return the context's principal components as z-scores, without some columns' part."""
        is_other = ~np.isin(self.sample.context, columns)
        components = self.sample.standardised @ (self._axes * is_other[:, None])
        return components / components.std(axis=0).clip(_EDGE)

    def _draws(
        self,
        columns: Array | list[int],
        order: Order | None = None,
        predictors: Array | None = None,
    ) -> Array:
        """Return the `imputations` of some columns, given the covariates and an outside order."""
        sample, values = self.sample, self.sample.values[:, columns]
        if sample.floor is not None:  # All that lies in the assay's noise becomes one tie.
            values = np.maximum(values, sample.floor)
        # The groups of `compare` are among the batches.
        batches, covariates = sample.study.adjustment.batches_and_amounts()
        along = [order.along] if order and order.is_outside else []
        values = np.column_stack([values, covariates, *along])
        return imputations(values, batches, sample.seed, predictors)[:, :, : len(columns)]

    def _studies(self, draws: Array) -> list[Study]:
        study = replace(self.sample.study, used=np.arange(draws.shape[2]))
        # The draws are normal scores, which need no second ranking.
        if study.method.rank_based or study.adjustment.ranked_first:
            unranked = replace(study.adjustment, ranked_first=0)
            study = replace(study, method=METHODS["pearson"], adjustment=unranked)
        return [replace(study, table=xr.Variable(study.table.dims, draw)) for draw in draws]


def _pooled_z(
    studies: list[Study], order: Order, first: Array, second: Array, given: Array | None
) -> Array:
    """Return each pair's greatest z, from its contributions summed over the imputed studies.

    The imputed sorting variable is `given`, since its ties hide variation that x and y share.
    """
    z = np.zeros(len(first))
    by_draw = (contributions_of(study, order, first, second, given) for study in studies)
    for draws in zip(*by_draw, strict=True):
        pooled = replace(draws[0], u=sum(draw.u for draw in draws))
        z[pooled.pairs] = pooled.strongest()[0]
    return z


def imputations(values: Array, batches: Array, seed: int, predictors: Array | None = None) -> Array:
    """Return (draw, observation, variable): normal scores of some values, with their ties drawn.

    Gaps stay. The draws are also conditioned on any (observation, predictor) z-scores.
    """
    random = np.random.default_rng(seed)
    low, high = _quantile_intervals(values.T, batches)
    scores = ndtri((low + high) / 2)
    is_tied = (high - low) * np.bincount(batches)[batches] > 1.5  # Wider than one observation.
    if predictors is not None:
        scores = np.vstack([scores, predictors.T])
        is_tied &= high - low > _NARROW_TIE
    ties = [
        (variable, rows, ndtri(low[variable, rows]), ndtri(high[variable, rows]))
        for variable, rows in enumerate(map(np.flatnonzero, is_tied))
        if len(rows)
    ]
    draws = np.empty((_DRAWS, *values.shape))
    for sweep in range(_BURN_IN + _DRAWS):
        precision = _precision(scores)
        for variable, rows, least, most in ties:
            spread = precision[variable, variable] ** -0.5
            current = scores[variable, rows]
            mean = current - spread**2 * (precision[variable] @ scores)[rows]
            # Ties start at one value, so the first sweep scatters them over their whole interval.
            step = random.uniform(-0.5, 0.5, len(rows)) * (_STEP if sweep else 1)
            standardised = [(score - mean) / spread for score in (current, least, most)]
            scores[variable, rows] = mean + spread * _overrelaxed(step, *standardised)
        if sweep >= _BURN_IN:
            draws[sweep - _BURN_IN] = np.where(np.isnan(values), np.nan, scores[: len(low)].T)
    return draws


def _quantile_intervals(columns: Array, batches: Array) -> tuple[Array, Array]:
    """Return the shares of a batch below each (variable, observation) value, and up to it.

    A gap has 0 and 1, so it may be drawn anywhere.
    """
    low, high = np.zeros(columns.shape), np.ones(columns.shape)
    for members in members_of(batches):
        for variable, column in enumerate(columns[:, members]):
            is_present = ~np.isnan(column)
            rows = members[is_present]
            _, rank, counts = np.unique(column[is_present], return_inverse=True, return_counts=True)
            up_to = counts.cumsum()
            low[variable, rows] = (up_to - counts)[rank] / max(len(rows), 1)
            high[variable, rows] = up_to[rank] / max(len(rows), 1)
    return low, high


def _precision(scores: Array) -> Array:
    """Return the inverse of the correlations of (variable, observation) scores, after shrinkage."""
    n_variables, n_rows = scores.shape
    shrinkage = max(_RIDGE, n_variables / (n_variables + n_rows))
    products = scores @ scores.T
    lengths = np.sqrt(np.diag(products)).clip(_EDGE)
    correlations = (1 - shrinkage) * products / np.outer(lengths, lengths)
    np.fill_diagonal(correlations, 1)
    return np.linalg.inv(correlations)


def _overrelaxed(step: Array, current: Array, least: Array, most: Array) -> Array:
    """Return truncated standard normals: at the mirrored quantile of `current`, plus a `step`.

    Such over-relaxation leaves the distribution as it is. Plain draws would take many sweeps where
    all of an observation's variables are undetected, since each holds the others in place.
    """
    low = ndtr(least)
    width = ndtr(most) - low
    mirrored = step - (ndtr(current) - low) / width.clip(_EDGE)
    mirrored -= np.floor(mirrored)  # Wraps it into 0 to 1, several times quicker than % does.
    return np.clip(ndtri((low + width * mirrored).clip(_EDGE, 1 - _EDGE)), least, most)
