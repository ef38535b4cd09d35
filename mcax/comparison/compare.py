"""`compare`: check the options, and make the table."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from mcax.comparison import observation_test
from mcax.comparison import replicate_test as by_replicate
from mcax.comparison.count_test import CountUnits
from mcax.comparison.mix import mix_weights
from mcax.comparison.pair_details import Comparison
from mcax.comparison.replicate_test import LEAST_REPLICATES, Design
from mcax.comparison.units import MIN_SIZE, Units
from mcax.correlation import methods
from mcax.correlation.arguments.groups import Groups, groups_of
from mcax.correlation.arguments.pairing import PairChoice
from mcax.correlation.depth_advice import advise_on_depth
from mcax.correlation.shared_options import Inputs, matrix_of, words_in
from mcax.data.cells import FOR_ALL_PAIRS, PEARSON, method_for
from mcax.errors import InputError, listed, notify
from mcax.io.tables.table import Table
from mcax.kernels import Array
from mcax.kernels.blas import single_threaded
from mcax.kernels.estimators import METHODS
from mcax.kernels.inference.t_test import LEAST_P
from mcax.kernels.windows import members_of
from mcax.limits import check_integer, check_memory
from mcax.scheduling.execution import gathered, progress_bar
from mcax.scoring.fdr import q_values, tally_of
from mcax.sensitivity import messages
from mcax.sensitivity.pair_verdicts import explained
from mcax.sensitivity.verdict_columns import joined

FDR = 0.05
"""Up to this q a pair is said to differ."""
_MOST_GROUPS = 100
_MOST_COPIES = 5e7  # Past so many cells, a column of n that never varies is stored as one number.


def compare(
    data: Any,
    by: Any,
    *,
    variables: Iterable[str] | None = None,
    pairs: Iterable[tuple[str, str]] | None = None,
    method: str = PEARSON,
    adjust: Any = None,
    within: Any = None,
    replicates: Any = None,
    layer: str | None = None,
    raw: bool = False,
    progress: bool = True,
    depth: Any = None,
    explain: int = 0,
) -> pd.DataFrame:
    """Find the pairs whose correlation differs between conditions, cell types or other groups.

    Parameters
    ----------
    data
        Observations x variables, as for `correlate`.
    by
        The label column or vector that makes the 2 to 100 groups. Several give each combination.
    variables
        The columns to correlate; by default, every numeric one that is not bookkeeping.
    pairs
        The pairs to correlate, as ``(x, y)`` names; by default, all.
    method
        ``"pearson"``, ``"spearman"``, ``"partial"``, ``"shrinkage"`` or ``"counts"``.
    adjust
        Batches and covariates, as for `correlate`. They are regressed out in each group alone.
    within
        Label columns or vectors, such as cell types, to look inside. Variables are centred and
        adjusted in each, and the test gives every group the same mix of them.
    replicates
        The label column or vector of donors or samples. Each one's correlation is then a single
        measurement, and a group needs three. They are paired if most are in several groups.
    layer, raw
        Of an AnnData, take this layer or the ``raw`` matrix in place of ``X``.
    progress
        Show a progress bar on stderr.
    depth
        For ``"counts"``: each observation's total count or size factor, as for `correlate`.
    explain
        How many of the best pairs with q up to 0.05 to put to the rivals of `explain`. The table
        then has its columns too, and ``attrs["summary"]``.

    Returns
    -------
    pandas.DataFrame
        A row for each pair, best first: ``x``, ``y``, ``p``, Benjamini and Hochberg's ``q``, and
        ``r_<group>`` and ``n_<group>`` for each group. With `replicates`, r is the mean of theirs,
        taken on Fisher's scale; for counts, it is that of all their cells. ``attrs`` holds the
        ``groups``, and the ``design``.

    Examples
    --------
    >>> import mcax
    >>> best = mcax.compare(mcax.simulate("mixture"), "model", pairs=[("X", "Y")]).iloc[0]
    >>> bool(best.r_activation > 0 > best.r_inhibition), bool(best.q < 1e-10)
    (True, True)
    """
    return comparison_of(
        data, by, variables=variables, pairs=pairs, method=method, adjust=adjust, within=within,
        replicates=replicates, layer=layer, raw=raw, progress=progress, depth=depth,
        explain=explain,
    ).found  # fmt: skip


def comparison_of(
    data: Any, by: Any, *, variables: Any = None, pairs: Any = None, method: str = PEARSON,
    adjust: Any = None, within: Any = None, replicates: Any = None, layer: str | None = None,
    raw: bool = False, progress: bool = True, depth: Any = None, explain: int = 0,
) -> Comparison:  # fmt: skip
    """Return the table of `compare`, with what its figures need."""
    method = method_for(data, method)
    if callable(method):
        raise InputError(f"compare cannot test a function of your own. Choose {listed(METHODS)}.")
    explain = check_integer("explain", explain, 0)
    kind, chosen = methods.method_of(methods.method_attributes(method)), PairChoice.of(pairs)
    naming = by, adjust, within, replicates, depth, chosen.names
    matrix, names = matrix_of(data, variables, *naming, layer=layer, raw=raw)
    groups = _checked(groups_of(by, matrix, "by"))
    donors = None if replicates is None else groups_of(replicates, matrix, "replicates")
    aside = [*groups.columns, *(donors.columns if donors else ())]
    if chosen.listed and not kind.reads_all_variables:  # No other variable matters.
        aside = list(matrix.columns)
    inputs = Inputs.of(
        matrix,
        kind,
        names,
        chosen,
        adjust=adjust,
        within=within,
        depth=depth,
        named=words_in(by, replicates),
        most_genes=FOR_ALL_PAIRS,
        set_aside=aside,
    )
    names, adjustment = inputs.variables, inputs.adjustment
    _check_size(chosen.most(len(names)) or len(names) * (len(names) - 1) // 2, len(groups.names))

    table, codes = inputs.table(), np.full(len(matrix), -1)
    codes[adjustment.usable] = groups.codes[adjustment.usable]
    groups = groups._replace(codes=codes)
    advise_on_depth(inputs, [("between the groups", codes)])
    groups, members, design = _replicated(groups, donors) if donors else (*_plain(groups), None)
    units: CountUnits | _PlainUnits
    if kind.from_counts:
        units = CountUnits.of(table, adjustment, members, design)
    else:
        units = _PlainUnits.of(inputs, table, members, codes, design)
    has_gaps = bool(table.extremes.gaps.any() or design)
    found = _table(units, has_gaps, np.array(names, object), chosen, groups.names, progress)
    found.attrs = {"by": list(groups.columns), "groups": groups.names, "method": method}
    found.attrs["design"] = "observations"
    if inputs.within:
        found.attrs["within"] = list(inputs.within.columns)
    if design:
        found.attrs["design"] = "paired" if len(design.blocks) > 1 else "nested"
        found.attrs["replicates"] = design.groups.sum(axis=1).astype(int).tolist()
    if explain:
        codes, rows = np.full(len(matrix), -1), np.concatenate(members)
        codes[rows] = groups.codes[rows]
        found = _with_verdicts(found, inputs, table, groups._replace(codes=codes), explain)

    def apart() -> CountUnits | _PlainUnits:
        if isinstance(units, _PlainUnits):
            return units._replace(design=None)
        return CountUnits.of(table, adjustment, members, None)

    return Comparison(found, inputs, table, groups, members, design, apart)


def _with_verdicts(
    found: pd.DataFrame, inputs: Inputs, table: Table, groups: Groups, top: int
) -> pd.DataFrame:
    differing = int((found.q <= FDR).sum())
    found = joined(found, explained(inputs, table, groups, found.head(min(differing, top))))
    found.attrs["summary"] = messages.summary(found, differing, "differing pair")
    for caution in messages.cautions(found, len(inputs.matrix)):
        notify(caution)
    return found


def _check_size(pairs: int, groups: int) -> None:
    """Refuse a comparison whose table of results does not fit in memory."""
    check_memory(
        pairs * (100 + 8 * groups),
        f"Comparing {pairs:,} pairs in {groups} groups",
        "Choose fewer with variables or pairs (--variables, --pairs, --most-variable).",
    )


def _checked(groups: Groups) -> Groups:
    if not 2 <= len(groups.names) <= _MOST_GROUPS:
        remedy = " To follow a measured quantity, sort by it with mcax.correlate (`mcax run`)."
        raise InputError(
            f"compare takes 2 to {_MOST_GROUPS} groups, and {listed(groups.columns)} makes "
            f"{len(groups.names):,}: {listed(groups.names, 3)}." + remedy * (len(groups.names) > 1)
        )
    return groups


def _plain(groups: Groups) -> tuple[Groups, list[Array]]:
    """Return the groups that are large enough, and their rows."""
    members = members_of(groups.codes, len(groups.names))
    enough = np.array([len(rows) >= MIN_SIZE for rows in members])
    kept = _without(groups, enough, f"fewer than {MIN_SIZE} observations", "")
    return kept, [rows for rows, keep in zip(members, enough, strict=True) if keep]


def _replicated(groups: Groups, donors: Groups) -> tuple[Groups, list[Array], Design]:
    """Return the groups with enough replicates, the rows of each unit, and their design."""
    known = (groups.codes >= 0) & (donors.codes >= 0)
    members = members_of(np.where(known, groups.codes * len(donors.names) + donors.codes, -1))
    if small := sum(0 < len(rows) < MIN_SIZE for rows in members):
        notify(
            f"{small:,} times a replicate has fewer than {MIN_SIZE} observations in a group, and "
            "is left out there."
        )
    members = [rows for rows in members if len(rows) >= MIN_SIZE]
    counts = np.bincount([groups.codes[rows[0]] for rows in members], minlength=len(groups.names))
    enough = counts >= LEAST_REPLICATES
    remedy = (
        f" The most in any is {counts.max()}: too few replicates for a p-value. Without "
        "`replicates`, observations are taken as independent, and a finding holds for these "
        "samples only."
    )
    lack = f"fewer than {LEAST_REPLICATES} replicates of {listed(donors.columns)}"
    kept = _without(groups, enough, lack, remedy if not enough.any() else "")
    members = [rows for rows in members if enough[groups.codes[rows[0]]]]
    heads = [rows[0] for rows in members]
    in_group, of_donor = (
        1.0 * (np.unique(c[heads])[:, None] == c[heads]) for c in (groups.codes, donors.codes)
    )
    recurring = int((of_donor.sum(axis=1) > 1).sum())
    paired = recurring >= max(LEAST_REPLICATES, len(of_donor) / 2)
    if recurring and recurring < len(of_donor):
        how = "they are paired, and the others add nothing" if paired else "too few to pair them"
        notify(f"{recurring} of the {len(of_donor)} replicates are in several groups: {how}.")
    return kept, members, Design(in_group, of_donor if paired else np.ones((1, len(members))))


def _without(groups: Groups, enough: Array, lack: str, remedy: str) -> Groups:
    """Leave out the names of the groups that have not `enough`, if two remain."""
    names = np.array(groups.names, object)
    if enough.sum() < 2:
        raise InputError(f"Cannot compare groups with {lack}: {listed(names[~enough])}.{remedy}")
    if not enough.all():
        notify(f"Left out, with {lack}: {listed(names[~enough])}.")
    return groups._replace(names=names[enough].tolist())


class _PlainUnits(NamedTuple):
    """The units of any method but ``counts``, with their design."""

    units: Units
    unweighted: Units | None
    """If the units that are tested have weights, r comes from the same units without them."""
    design: Design | None

    @classmethod
    def of(
        cls, inputs: Inputs, table: Table, members: list[Array], codes: Array, design: Design | None
    ) -> Self:
        method = methods.RANKED_FIRST if inputs.adjustment.ranked_first else inputs.method
        units = Units(method, table, table.extremes.gaps, inputs.adjustment, members)
        if not inputs.within:
            return cls(units, None, design)
        is_member = np.bincount(np.concatenate(members), minlength=len(codes)) > 0
        weights = mix_weights(np.where(is_member, codes, -1), inputs.within)
        return cls(replace(units, weights=weights), None if weights is None else units, design)

    def divided(self, first: Array, second: Array) -> list[Array]:
        return self.units.divided(first, second)

    def tested(self, first: Array, second: Array) -> tuple[Array, ...]:
        units, unweighted, design = self
        r, n, moments = units.moments(first, second)
        r = unweighted.moments(first, second)[0] if unweighted else r
        if design is None:
            return *observation_test.p_equal(*observation_test.estimates(moments)), r, n
        z = observation_test.fisher_z(moments._replace(r=np.where(moments.dof > 0, r, np.nan)))
        means = np.tanh(by_replicate.group_means(z, design))
        return *by_replicate.p_equal(moments, design), means, design.groups @ n


def _table(
    units: CountUnits | _PlainUnits,
    has_gaps: bool,
    names: Array,
    pairs: PairChoice,
    groups: list[str],
    progress: bool,
) -> pd.DataFrame:
    first, second = pairs.among(names.tolist())[:]
    shape = len(groups), len(first)
    varying = has_gaps or shape[0] * shape[1] < _MOST_COPIES
    r, n = np.empty(shape, np.float32), np.empty(shape if varying else (shape[0], 1), np.int32)
    p, strength = np.empty(len(first)), np.empty(len(first))
    pieces = units.divided(first, second)
    with progress_bar(len(pieces), progress) as bar:
        tasks = [(first[at], second[at]) for at in pieces]
        tested = gathered(_tested, units, tasks, bar, lambda: units.divided(first, second))
    for at in reversed(pieces):
        p[at], strength[at], r[:, at], n[:, at if varying else slice(None)] = tested.pop()
    # A p-value too small for a float is ranked by its statistic.
    order = np.argsort(np.where(p < LEAST_P, -strength, p), kind="stable")
    p = np.maximum(p[order], LEAST_P)
    q = np.maximum(q_values(tally_of(log_p := np.log(p), exact=True), log_p), p)
    for row in (*r, *(n if varying else ())):
        row[:] = row[order]
    found = {"x": names[first[order]], "y": names[second[order]], "p": p, "q": q}
    found |= {f"r_{group}": row for group, row in zip(groups, r, strict=True)}
    sizes = n if varying else np.broadcast_to(n, shape)
    found |= {f"n_{group}": row for group, row in zip(groups, sizes, strict=True)}
    series = {name: pd.Series(v, dtype=v.dtype, copy=False) for name, v in found.items()}
    return pd.DataFrame(series, copy=False)


@single_threaded()
def _tested(units: CountUnits | _PlainUnits, pairs: tuple[Array, Array]) -> tuple[Array, ...]:
    """Return some pairs' p-values, their test statistics, and their (group, pair) r and n."""
    return units.tested(*pairs)
