"""`mcax query`: scores, windows and observations out of an archive."""

import argparse
import sys
from typing import TYPE_CHECKING, Any

from mcax.cli import options, outputs
from mcax.errors import InputError, notify
from mcax.files import FORMATS, format_of, replacing, write_table, xml_text
from mcax.name_lists import split_names

if TYPE_CHECKING:
    import pandas as pd

_FILTERS = ("sort", "variable", "pair", "pattern", "rewired", "standing", "max_q", "min_area")
_ROWS_SHOWN = 20


def add_commands(commands: Any) -> None:
    """Add the command."""
    parser = commands.add_parser(
        "query",
        help="list an archive's triples, windows or observations",
        description="List the stored scores of an archive, best first, or something else that it "
        "holds. Example: mcax query run.zarr --variable Nanog --pattern opposing -o hits.csv",
        usage="mcax query RUN.zarr [options]",
    )
    parser.set_defaults(handler=query)
    options.add_archive_argument(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="a .csv, .tsv, .json or .parquet file (stdout)")
    add("--format", choices=FORMATS, help="by default the file's own, or a table of main columns")

    add = parser.add_argument_group("which triples").add_argument
    names = options.SEVERAL | {"metavar": "NAME"}
    add("--sort", **names, help="sorted by one of these")
    add("--variable", **names, help="with one of these genes or markers as x or y")
    add("--pair", nargs=2, metavar=("X", "Y"), help="of this pair")
    add("--pattern", **names, help="opposing, outlier, subpopulation, robust or none")
    add("--rewired", action="store_const", const=True, help="that are rewired, the surest first")
    add(
        "--standing",
        action="store_const",
        const=True,
        help="that no rival explanation accounts for",
    )
    add("--explain", type=int, metavar="N", help="the best N rewired, with their verdicts (1000)")
    add(
        "--window",
        nargs=2,
        type=float,
        metavar=("LOWER", "UPPER"),
        help="by their r between these quantiles of the sorting variable, such as 0.8 1",
    )
    add("--rank-by", choices=["rewiring"], help="order all by p_rewiring (the archive's order)")
    add("--max-q", type=float, metavar="Q", help="with q at most this")
    add("--min-area", type=float, metavar="A", help="with a region of this share of the triangle")
    add(
        "--top", type=int, metavar="K", help=f"the best K (all; {_ROWS_SHOWN} in a table on stdout)"
    )
    options.add_threshold_options(parser, "score again, with other thresholds than the run's")

    group = parser.add_argument_group("in place of triples")
    add = group.add_mutually_exclusive_group().add_argument
    span: dict[str, Any] = {"nargs": 3, "metavar": ("SORT", "LOWER", "UPPER")}
    add("--summary", action="store_true", help="the cuts at which the triples change")
    add("--windows", nargs=3, metavar=("SORT", "X", "Y"), help="every window of one triple")
    add("--observations", **span, help="the observations in a range, with their values")
    add("--correlations", **span, help="their correlations; to a .graphml file, their network")
    group.add_argument("--by", choices=("quantile", "value"), help="the range's unit (quantile)")
    group.add_argument("--complement", action="store_true", help="those outside the range")
    options.add_cluster_options(parser)


def query(args: argparse.Namespace) -> None:
    """Write what was asked for."""
    import mcax

    span = args.observations or args.correlations
    _check_flags(args, span)
    if args.output:
        outputs.check_file(args, args.output)
    if args.correlations and str(args.output).lower().endswith(".graphml"):
        import networkx as nx

        with replacing(args.output) as path:
            network = _subpopulation(args, span).network
            network.name = xml_text(network.name)
            nx.write_graphml(nx.relabel_nodes(network, xml_text), path)
        return
    kind = args.format or (format_of(args.output) if args.output else "table")
    options.check_printable(kind, args.output)
    if args.windows:
        table = _windows(mcax.select(options.opened(args), *args.windows))
    elif args.observations:
        table = _subpopulation(args, span).table
    elif args.correlations:
        table = _subpopulation(args, span).correlations.reset_index(drop=True)
    elif args.summary:
        table = mcax.summarise(_triples(args, archive := options.archive_of(args))).iloc[: args.top]
        if kind == "table":
            from mcax.cli.printing import exact_cuts, positions_note

            if note := positions_note(archive.attributes):
                notify(note)
            table = table.assign(split_value=exact_cuts(archive.ruler, table))
    else:
        table = _triples(args, archive := options.archive_of(args))
        if kind == "table":
            table = _for_reading(archive, table, args)
        else:
            table = mcax.query(table, top=args.top)
    write_table(table, args.output or sys.stdout, kind)


def _check_flags(args: argparse.Namespace, span: list[str] | None) -> None:
    unused = options.given(
        args, *_FILTERS, "top", "window", "explain", "rank_by", "fdr", "min_r", "seed"
    )
    if (span or args.windows) and unused:
        flag = "--" + min(unused).replace("_", "-")
        raise InputError(f"{flag} chooses triples, so it does not go with a range or --windows.")
    if not span and (args.by or args.complement):
        raise InputError("--by and --complement go with --observations or --correlations.")


def _triples(args: argparse.Namespace, archive: Any) -> "pd.DataFrame":
    import mcax
    from mcax.archive.queries import why_not_tested
    from mcax.scoring.score_columns import has_rewiring
    from mcax.scoring.score_options import ALL_TESTS, THRESHOLDS

    filters = options.given(args, *_FILTERS)
    for name in {"sort", "variable", "pattern"} & set(filters):
        filters[name] = split_names(filters[name], {*archive.read("sort"), *archive.read("column")})
    mcax.query(
        archive, top=1, **filters | {"rewired": None, "standing": None}
    )  # First, since it checks the names.
    if args.window:
        if options.thresholds(args) or args.rank_by or args.explain is not None:
            raise InputError(
                "--window ranks by r, so it goes with no --rank-by, --explain or threshold."
            )
        return mcax.query(archive, window=args.window, **filters)
    scores = archive.scores
    if changed := options.thresholds(args):
        from mcax.archive.opening import result_in

        stored = {name: archive.run.get(name) for name in (*THRESHOLDS, "top", "rank_by")}
        stored["tests"] = archive.run.get("tests", ALL_TESTS)
        changed |= options.given(args, "rank_by")
        with options.cluster(args):
            scores = mcax.score(result_in(archive), progress=not args.quiet, **(stored | changed))
    if not has_rewiring(scores):
        if _asks_for_rewiring(args):
            raise InputError(why_not_tested(scores, archive.attributes))
        notify(why_not_tested(scores, archive.attributes))
    if args.rank_by:
        scores = scores.sort_values(["circular", "p_rewiring"], kind="stable")
    if args.standing or args.explain is not None:
        scores = _explained(archive, scores, args.explain)
    table = mcax.query(scores, **filters)
    kept, triples = len(archive.scores), archive.scores.attrs["triples"]
    if (filters or args.rank_by) and kept < triples:
        notify(f"Only the best {kept:,} of {triples:,} triples are kept, and were searched.")
    return table


def _asks_for_rewiring(args: argparse.Namespace) -> bool:
    return bool(args.rewired or args.rank_by or args.standing or args.explain)


def _explained(archive: Any, scores: "pd.DataFrame", top: int | None) -> "pd.DataFrame":
    """Return the best rewired triples with their verdicts: by default, all that are stored."""
    from mcax.archive.verdict_lookup import with_verdicts
    from mcax.limits import check_integer
    from mcax.sensitivity import messages
    from mcax.sensitivity.verdict_columns import best_rewired, judged_rows

    count = len(scores) if top is None else check_integer("--explain", top, 1)
    table = judged_rows(best_rewired(with_verdicts(archive, scores, top), count))
    for caution in messages.cautions(table, archive.attributes["observation_count"]):
        notify(caution)
    if said := messages.summary(table, scores.attrs["rewired"]):
        deeper = " To look at more, add --explain N." * bool(len(table) < scores.rewired.sum())
        notify(said + deeper)
    return table


def _for_reading(archive: Any, table: "pd.DataFrame", args: argparse.Namespace) -> "pd.DataFrame":
    """Return the table as `mcax run` prints it, and unless another is asked for, in its order."""
    import mcax
    from mcax.archive.verdict_lookup import with_verdicts
    from mcax.cli.printing import brief, in_reading_order, positions_note

    if "stands" not in table:
        table = with_verdicts(archive, table, top=0)
    if not (args.rank_by or args.window):
        table = in_reading_order(table)
    table = mcax.query(table, top=args.top)
    whole = bool(args.output or args.top)
    if note := positions_note(archive.attributes):
        notify(note)
    if not len(table):
        notify("No triple meets these conditions.")
    elif not whole and len(table) > _ROWS_SHOWN:
        notify(f"The best {_ROWS_SHOWN} of {len(table):,}. For more, use --top or -o FILE.csv.")
    shown = table if whole else table.head(_ROWS_SHOWN)
    return brief(archive.ruler, shown)


def _windows(triple: Any) -> "pd.DataFrame":
    table = triple.reset_coords(drop=True).to_dataframe().reset_index()
    inside = (table.alpha - 0.5).abs() <= (1 - table.beta) / 2 + 1e-9
    return table[inside]


def _subpopulation(args: argparse.Namespace, span: list[str]) -> Any:
    import mcax

    choices = options.given(args, "by", "level", "complement")
    return mcax.subpopulation(options.opened(args), *span, **choices)
