"""`mcax query`: scores, windows and observations out of an archive."""

import argparse
import sys
from typing import TYPE_CHECKING, Any

import mcax
from mcax.cli import options, outputs
from mcax.errors import InputError, notify
from mcax.files import FORMATS, replacing, write_table, xml_text
from mcax.limits import check_integer
from mcax.name_lists import split_names

if TYPE_CHECKING:
    import pandas as pd

# The flags that go to `mcax.query` as they are.
_FILTERS = ("sort", "variable", "pair", "pattern", "rewired", "standing", "max_q", "min_area")
_ROWS_SHOWN = 20  # About one screen.


def add_commands(commands: Any) -> None:
    """Add the command."""
    parser = commands.add_parser(
        "query",
        handler=query,
        help="list or export the results in an archive",
        usage="mcax query RUN.zarr [options]",
        description="List the triples of an archive, best first: each is a pair of variables, and "
        "the variable that the cells were sorted by. Or export the cells in a range of it.",
        examples=[
            "mcax query run.zarr --variable Nanog --rewired -o hits.csv",
            "mcax query run.zarr --observations Nanog 0 0.3 -o low.csv",
        ],
        main_flags=["-o", "--variable", "--sort", "--rewired", "--standing", "--top", "--summary"],
    )
    options.add_archive_argument(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="write all columns: .csv, .tsv, .json or .parquet")
    add("--format", choices=FORMATS, help="the format of -o; without -o, print in this format")

    add = parser.add_argument_group("which triples").add_argument
    add("--sort", **options.NAMES, help="only triples sorted by one of these")
    add("--variable", **options.NAMES, help="only pairs with one of these genes or markers")
    add("--pair", nargs=2, metavar=("X", "Y"), help="only this pair")
    add("--pattern", **options.NAMES, help="only opposing, outlier, subpopulation, robust or none")
    add("--rewired", **options.SWITCH, help="only pairs whose correlation changes (are rewired)")
    add("--standing", **options.SWITCH, help="only rewired pairs that no confounder explains")
    add("--explain", type=int, metavar="N", help="check the best N rewired triples for confounders")
    window = "rank by r between two quantiles of the sorting variable, such as 0.8 1"
    add("--window", nargs=2, type=float, metavar=("LOWER", "UPPER"), help=window)
    add("--rank-by", choices=["rewiring"], help="rank all by p_rewiring (default: as the run did)")
    add("--max-q", type=float, metavar="Q", help="only triples with a q-value up to Q")
    area = "only triples with a significant region that covers this share of the MCA plot"
    add("--min-area", type=float, metavar="A", help=area)
    add("--top", type=int, metavar="K", help=f"the best K (default: {_ROWS_SHOWN}; with -o, all)")
    options.add_threshold_options(parser, "score again, with other thresholds than the run's")

    group = parser.add_argument_group("in place of triples")
    add = group.add_mutually_exclusive_group().add_argument
    span: dict[str, Any] = {"nargs": 3, "metavar": ("SORT", "LOWER", "UPPER")}
    add("--summary", action="store_true", help="list the cuts at which most correlations change")
    add("--windows", nargs=3, metavar=("SORT", "X", "Y"), help="list every window of one triple")
    add("--observations", **span, help="list the cells in a range of SORT, with their values")
    add("--correlations", **span, help="list r in that range; with -o FILE.graphml, as a network")
    add = group.add_argument
    add(
        "--by",
        choices=("quantile", "value"),
        help="the unit of LOWER and UPPER (default: quantile)",
    )
    add("--complement", action="store_true", help="take the cells outside the range")
    options.add_cluster_options(parser)


def query(args: argparse.Namespace) -> None:
    """Write an archive's triples, or the other table or the network that a flag asks for."""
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
    kind = options.output_format(args) or "table"
    if args.windows:
        table = _windows(mcax.select(options.open_result(args), *args.windows))
    elif args.observations:
        table = _subpopulation(args, span).table
    elif args.correlations:
        table = _subpopulation(args, span).correlations.reset_index(drop=True)
    elif args.summary:
        table = _summary(options.archive_of(args), args, kind)
    else:
        archive = options.archive_of(args)
        table = _triples(archive, args)
        if kind == "table":
            table = _for_terminal(archive, table, args)
        else:
            table = mcax.query(table, top=args.top)
    write_table(table, args.output or sys.stdout, kind)


def _check_flags(args: argparse.Namespace, span: list[str] | None) -> None:
    """Refuse flags that would have no effect on what was asked for."""
    ranking = ("top", "window", "explain", "rank_by", "fdr", "min_r", "seed")
    unused = options.given(args, *_FILTERS, *ranking)
    if (span or args.windows) and unused:
        flag = "--" + min(unused).replace("_", "-")
        raise InputError(f"{flag} chooses triples, so it does not go with a range or --windows.")
    if not span and (args.by or args.complement):
        raise InputError("--by and --complement go with --observations or --correlations.")


def _triples(archive: Any, args: argparse.Namespace) -> "pd.DataFrame":
    """Return all the rows of an archive's scores that the flags choose. --top is left to do."""
    from mcax.archive.queries import why_not_tested
    from mcax.scoring.score_columns import has_rewiring
    from mcax.scoring.score_options import ALL_TESTS, THRESHOLDS

    filters = options.given(args, *_FILTERS)
    for name in {"sort", "variable", "pattern"} & set(filters):
        filters[name] = split_names(filters[name], {*archive.read("sort"), *archive.read("column")})
    # A trial refuses a misspelt name at once, before any time goes into scoring or checks.
    mcax.query(archive, top=1, **filters | {"rewired": None, "standing": None})
    thresholds = options.given(args, *options.SCORE_OPTIONS)
    if args.window:
        if thresholds or args.rank_by or args.explain is not None:
            raise InputError("--window ranks by r. Leave out --rank-by, --explain and thresholds.")
        return mcax.query(archive, window=args.window, **filters)
    scores = archive.scores
    if thresholds:  # Score again. What no flag changes stays as it was in the run.
        settings = {name: archive.run.get(name) for name in (*THRESHOLDS, "top", "rank_by")}
        settings["tests"] = archive.run.get("tests", ALL_TESTS)
        settings |= thresholds | options.given(args, "rank_by")
        with options.cluster(args):
            scores = mcax.score(options.open_result(args), progress=not args.quiet, **settings)
    if not has_rewiring(scores):
        if args.rewired or args.rank_by or args.standing or args.explain:
            raise InputError(why_not_tested(scores, archive.attributes))
        notify(why_not_tested(scores, archive.attributes))
    if args.rank_by:
        scores = scores.sort_values(["circular", "p_rewiring"], kind="stable")
    if args.standing or args.explain is not None:
        scores = _with_verdicts(archive, scores, args.explain)
    table = mcax.query(scores, **filters)
    kept = len(archive.scores)
    triples = archive.scores.attrs["triples"]
    if (filters or args.rank_by) and kept < triples:
        notify(f"Only the best {kept:,} of {triples:,} triples are kept, and were searched.")
    return table


def _with_verdicts(archive: Any, scores: "pd.DataFrame", top: int | None) -> "pd.DataFrame":
    """Return the best rewired triples with their verdicts: by default, all that are stored."""
    from mcax.archive.verdict_lookup import with_verdicts
    from mcax.sensitivity import messages
    from mcax.sensitivity.verdict_columns import best_rewired, judged_rows

    count = len(scores) if top is None else check_integer("--explain", top, 1)
    table = judged_rows(best_rewired(with_verdicts(archive, scores, top), count))
    for caution in messages.cautions(table, archive.attributes["observation_count"]):
        notify(caution)
    summary = messages.summary(table, scores.attrs["rewired"])
    if summary:
        has_more = len(table) < scores.rewired.sum()
        notify(f"{summary} To look at more, add --explain N." if has_more else summary)
    return table


def _for_terminal(archive: Any, table: "pd.DataFrame", args: argparse.Namespace) -> "pd.DataFrame":
    """Return the table as `mcax run` prints it, and unless another is asked for, in its order."""
    from mcax.archive.verdict_lookup import with_verdicts
    from mcax.cli.printing import brief, in_reading_order

    if "stands" not in table:
        table = with_verdicts(archive, table, top=0)
    if not (args.rank_by or args.window):
        table = in_reading_order(table)
    table = mcax.query(table, top=args.top)
    _note_positions(archive)
    if not len(table):
        notify("No triple meets these conditions.")
    elif len(table) > _ROWS_SHOWN and not (args.output or args.top):
        notify(f"The best {_ROWS_SHOWN} of {len(table):,}. For more, use --top or -o FILE.csv.")
        table = table.head(_ROWS_SHOWN)
    return brief(archive.ruler, table)


def _summary(archive: Any, args: argparse.Namespace, kind: str) -> "pd.DataFrame":
    """Return the cuts at which the chosen triples change, rounded if they go to a terminal."""
    from mcax.cli.printing import exact_cuts

    table = mcax.summarise(_triples(archive, args)).iloc[: args.top]
    if kind != "table":
        return table
    _note_positions(archive)
    return table.assign(split_value=exact_cuts(archive.ruler, table))


def _note_positions(archive: Any) -> None:
    from mcax.cli.printing import positions_note

    note = positions_note(archive.attributes)
    if note:
        notify(note)


def _windows(triple: Any) -> "pd.DataFrame":
    """Return a row for each window of one triple."""
    table = triple.reset_coords(drop=True).to_dataframe().reset_index()
    # Windows fill only a triangle of the grid: a wide one cannot be centred near an end.
    inside = (table.alpha - 0.5).abs() <= (1 - table.beta) / 2 + 1e-9
    return table[inside]


def _subpopulation(args: argparse.Namespace, span: list[str]) -> Any:

    choices = options.given(args, "by", "level", "complement")
    return mcax.subpopulation(options.open_result(args), *span, **choices)
