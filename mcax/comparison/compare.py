"""`compare`: check the options, choose the units, test the pairs, and make the table."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mcax.comparison.count_test import CountUnits
from mcax.comparison.pair_details import Comparison
from mcax.comparison.replicate_test import LEAST_REPLICATES, Design
from mcax.comparison.units import MIN_SIZE, Units, mix_weights
from mcax.correlation import methods
from mcax.correlation.arguments.groups import Groups, groups_of, label_arrays
from mcax.correlation.arguments.pairing import PairChoice
from mcax.correlation.depth_advice import advise_on_depth
from mcax.correlation.shared_options import Inputs, matrix_of, words_in
from mcax.data.assays import detection_limit_of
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
from mcax.sensitivity.check_sample import CheckSample, with_covariate
from mcax.sensitivity.checks import SensitivityChecks
from mcax.sensitivity.imputation import doubts
from mcax.sensitivity.range_statistics import Order
from mcax.sensitivity.verdict_columns import VERDICT, joined
from mcax.sensitivity.verdicts import verdicts_of

FDR = 0.05
"""Up to this q a pair is said to differ, by convention."""
_MOST_GROUPS = 100  # Each adds two columns. More are likely the values of a measured quantity.
_MOST_COPIES = 5e7  # Past so many values, a column of n that never varies is stored as one number.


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
        How many of the best pairs with q up to 0.05 to put to the checks of `explain`. The table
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
    # 1. Check the options, and read the table.
    method = method_for(data, method)
    if callable(method):
        raise InputError(f"compare cannot test a function of your own. Choose {listed(METHODS)}.")
    explain = check_integer("explain", explain, 0)
    estimator = methods.method_of(methods.method_attributes(method))
    choice = PairChoice.of(pairs)
    naming_columns = by, adjust, within, replicates, depth, choice.names
    matrix, names = matrix_of(data, variables, *naming_columns, layer=layer, raw=raw)
    groups = groups_of(by, matrix, "by")
    _check_group_count(groups)
    donors = None if replicates is None else groups_of(replicates, matrix, "replicates")
    set_aside = [*groups.columns, *(donors.columns if donors else ())]
    if choice.listed and not estimator.reads_all_variables:  # No other variable matters.
        set_aside = list(matrix.columns)
    inputs = Inputs.of(
        matrix, estimator, names, choice, adjust=adjust, within=within, depth=depth,
        named=words_in(by, replicates), most_genes=FOR_ALL_PAIRS, set_aside=set_aside,
    )  # fmt: skip
    names, adjustment = inputs.variables, inputs.adjustment
    n_pairs = choice.most(len(names)) or len(names) * (len(names) - 1) // 2
    check_memory(
        n_pairs * (100 + 8 * len(groups.names)),  # Bytes: a row's names and p, and each r and n.
        f"Comparing {n_pairs:,} pairs in {len(groups.names)} groups",
        "Choose fewer with variables or pairs (--variables, --pairs, --most-variable).",
    )
    table = inputs.table()

    # 2. Choose the units: the groups, or each replicate's part of a group.
    groups = _only_rows(groups, adjustment.usable)
    advise_on_depth(inputs, [("between the groups", groups.codes)])
    groups, members, design = _replicate_units(groups, donors) if donors else _group_units(groups)
    groups = _only_rows(groups, np.concatenate(members))
    units: CountUnits | Units
    if estimator.from_counts:
        units = CountUnits.of(table, adjustment, members, design)
    else:
        estimator = methods.RANKED_FIRST if adjustment.ranked_first else inputs.method
        weights = mix_weights(groups.codes, inputs.within) if inputs.within else None
        units = Units(estimator, table, table.extremes.gaps, adjustment, members, design, weights)

    # 3. Test every pair, and put the best to the checks.
    found = _test_pairs(units, names, choice, groups.names, progress)
    found.attrs = {"by": list(groups.columns), "groups": groups.names, "method": method}
    found.attrs["design"] = "observations"
    if inputs.within:
        found.attrs["within"] = list(inputs.within.columns)
    if design:
        found.attrs["design"] = "paired" if len(design.blocks) > 1 else "nested"
        found.attrs["replicates"] = design.groups.sum(axis=1).astype(int).tolist()
    if explain:
        differing = int((found.q <= FDR).sum())
        found = joined(found, _verdicts(inputs, table, groups, found.head(min(differing, explain))))
        found.attrs["summary"] = messages.summary(found, differing, "differing pair")
        for caution in messages.cautions(found, len(matrix)):
            notify(caution)
    return Comparison(found, inputs, members, design, units)


def _check_group_count(groups: Groups) -> None:
    count = len(groups.names)
    if not 2 <= count <= _MOST_GROUPS:
        remedy = " To follow a measured quantity, sort by it with mcax.correlate (`mcax run`)."
        raise InputError(
            f"compare takes 2 to {_MOST_GROUPS} groups, and {listed(groups.columns)} makes "
            f"{count:,}: {listed(groups.names, 3)}.{remedy if count > 1 else ''}"
        )


def _only_rows(groups: Groups, rows: Array) -> Groups:
    """Return the groups with all other observations left out."""
    codes = np.full(len(groups.codes), -1)
    codes[rows] = groups.codes[rows]
    return groups._replace(codes=codes)


def _group_units(groups: Groups) -> tuple[Groups, list[Array], None]:
    """Return the groups that are large enough, the rows of each, and no design."""
    members = members_of(groups.codes, len(groups.names))
    is_large = np.array([len(rows) >= MIN_SIZE for rows in members])
    kept = _keep_groups(groups, is_large, f"fewer than {MIN_SIZE} observations", "")
    return kept, [rows for rows in members if len(rows) >= MIN_SIZE], None


def _replicate_units(groups: Groups, donors: Groups) -> tuple[Groups, list[Array], Design]:
    """Return the groups with enough replicates, the rows of each unit, and the units' design."""
    is_known = (groups.codes >= 0) & (donors.codes >= 0)
    members = members_of(np.where(is_known, groups.codes * len(donors.names) + donors.codes, -1))
    n_small = sum(0 < len(rows) < MIN_SIZE for rows in members)
    if n_small:
        notify(
            f"A replicate is left out of a group in which it has fewer than {MIN_SIZE} "
            f"observations. That applies to {n_small:,} of their combinations."
        )
    members = [rows for rows in members if len(rows) >= MIN_SIZE]

    counts = np.bincount([groups.codes[rows[0]] for rows in members], minlength=len(groups.names))
    has_enough = counts >= LEAST_REPLICATES
    remedy = (
        f" The most in any is {counts.max()}: too few replicates for a p-value. Without "
        "`replicates`, observations are taken as independent, and a finding holds for these "
        "samples only."
    )
    lack = f"fewer than {LEAST_REPLICATES} replicates of {listed(donors.columns)}"
    kept = _keep_groups(groups, has_enough, lack, "" if has_enough.any() else remedy)
    members = [rows for rows in members if has_enough[groups.codes[rows[0]]]]

    def indicators(codes: Array) -> Array:
        by_unit = codes[[rows[0] for rows in members]]
        return (np.unique(by_unit)[:, None] == by_unit).astype(float)

    blocks = indicators(donors.codes)
    recurring = int((blocks.sum(axis=1) > 1).sum())
    # Pairing wastes every replicate that is in one group only, so most must be in several.
    is_paired = recurring >= max(LEAST_REPLICATES, len(blocks) / 2)
    if 0 < recurring < len(blocks):
        how = "they are paired, and the others add nothing" if is_paired else "too few to pair them"
        notify(f"{recurring} of the {len(blocks)} replicates are in several groups: {how}.")
    blocks = blocks if is_paired else np.ones((1, len(members)))
    return kept, members, Design(indicators(groups.codes), blocks)


def _keep_groups(groups: Groups, is_kept: Array, lack: str, remedy: str) -> Groups:
    """Keep some groups' names, and say what the others `lack`. Two must remain. Codes stay."""
    names = np.array(groups.names, object)
    if is_kept.sum() < 2:
        raise InputError(f"Cannot compare groups with {lack}: {listed(names[~is_kept])}.{remedy}")
    if not is_kept.all():
        notify(f"Left out, with {lack}: {listed(names[~is_kept])}.")
    return groups._replace(names=names[is_kept].tolist())


def _test_pairs(
    units: CountUnits | Units,
    names: list[str],
    pairs: PairChoice,
    groups: list[str],
    progress: bool,
) -> pd.DataFrame:
    """Return the table of `compare`. It may fill most of the memory, so it is built in place."""
    first, second = pairs.among(names)[:]
    shape = len(groups), len(first)
    n_may_vary = units.table.extremes.gaps.any() or units.design is not None
    stores_every_n = n_may_vary or len(groups) * len(first) < _MOST_COPIES
    r = np.empty(shape, np.float32)
    n = np.empty(shape if stores_every_n else (len(groups), 1), np.int32)
    p, statistic = np.empty(len(first)), np.empty(len(first))
    pieces = units.pieces(first, second)
    with progress_bar(len(pieces), progress) as bar:
        tasks = [(first[piece], second[piece]) for piece in pieces]
        answers = gathered(_tested, units, tasks, bar, lambda: units.pieces(first, second))
    for piece in reversed(pieces):  # Each answer is freed once it is copied.
        n_columns = piece if stores_every_n else slice(None)
        p[piece], statistic[piece], r[:, piece], n[:, n_columns] = answers.pop()

    # A p-value too small for a float is ranked by its statistic.
    order = np.argsort(np.where(p < LEAST_P, -statistic, p), kind="stable")
    p = np.maximum(p[order], LEAST_P)
    log_p = np.log(p)
    q = np.maximum(q_values(tally_of(log_p, exact=True), log_p), p)
    for row in (*r, *n) if stores_every_n else r:
        row[:] = row[order]
    n = n if stores_every_n else np.broadcast_to(n, shape)
    variables = np.array(names, object)
    columns = {"x": variables[first[order]], "y": variables[second[order]], "p": p, "q": q}
    columns |= {f"r_{group}": row for group, row in zip(groups, r, strict=True)}
    columns |= {f"n_{group}": row for group, row in zip(groups, n, strict=True)}
    series = {name: pd.Series(v, dtype=v.dtype, copy=False) for name, v in columns.items()}
    return pd.DataFrame(series, copy=False)


@single_threaded()
def _tested(units: CountUnits | Units, pairs: tuple[Array, Array]) -> tuple[Array, ...]:
    return units.test(*pairs)


@single_threaded()
def _verdicts(inputs: Inputs, table: Table, groups: Groups, pairs: pd.DataFrame) -> pd.DataFrame:
    """Return the verdicts of some rows of the table. Each group is set against the rest."""
    if pairs.empty:
        return pd.DataFrame(columns=list(VERDICT))
    group = np.where(groups.codes < 0, np.nan, groups.codes)
    method, adjustment = inputs.method, with_covariate(inputs.adjustment, group, is_label=True)
    if method.rank_based:  # The groups are now a batch, and ranks are taken before any adjustment.
        method = methods.RANKED_FIRST
        adjustment = replace(adjustment, ranked_first=adjustment.ranked_first or methods.ON_LINES)
    used = {*groups.columns, *inputs.covariates, *(inputs.within.columns if inputs.within else ())}
    arrays = label_arrays(inputs.matrix, inputs.variables, {})
    labels = zip(arrays["label"], arrays["labels"].T, strict=True) if arrays else ()
    sample = CheckSample.of(
        table, pd.Index(inputs.variables), [*pairs.x, *pairs.y], method, adjustment,
        labels={name: values for name, values in labels if name not in used},
        position=inputs.position(), floor=detection_limit_of(inputs.matrix.record), seed=0,
    )  # fmt: skip
    order = Order(group[sample.rows], is_groups=True)
    first, second = map(pd.Index(sample.study.names).get_indexer, (pairs.x, pairs.y))
    checks = SensitivityChecks(sample, [order], np.zeros(len(pairs), np.intp), first, second)
    tries = len(groups.names) if len(groups.names) > 2 else 1  # Two groups make one contrast.
    verdicts = pairs[["x", "y"]].join(verdicts_of(checks, tries, pairs.index))
    verdicts.attrs = {"explained": {"observations": len(sample.rows), "doubts": doubts(sample, {})}}
    return verdicts
