"""Kinds of feature in one table: genes, antibodies, guides, peaks, and control probes.

One kind is analysed. The others are counted on other scales, so they must stay out of its library
size, and become bookkeeping.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from mcax.errors import listed, unknown_name
from mcax.io.matrix import Matrix
from mcax.io.names import has_known_gene
from mcax.io.provenance import ORDER, TECHNICAL, Role, as_bookkeeping, measured_columns, with_roles
from mcax.io.source import Source, option

GENES, ANTIBODIES, CONTROLS, ALL = "genes", "antibodies", "controls", "all"
# What Cell Ranger's feature types, MuData's modalities and users call each kind.
_KINDS = {
    GENES: r"genes?|gene expression|rna|gex",
    ANTIBODIES: r"antibod(y|ies)( capture)?|adts?|prot(eins?)?( expression)?|cite|ab",
    "guides": r"crispr( guide capture)?|guides?|s?grnas?|gdo",
    "peaks": r"peaks?|atac",
    "hashtags": r"multiplexing capture|htos?|hashtags?|cmo",
    "antigens": r"antigen capture",
    "custom": r"custom",
    CONTROLS: r".*(control|codeword).*",
}
# A feature's kind by its name alone. Each group is named for its kind:
#   controls     "NegPrb3", "Blank-12", "ERCC-00002", "IgG1_control"
#   hashtags     "HTO_1", "Hashtag2"
#   antibodies   "CD4_TotalSeqB", "adt_CD4"
#   peaks        "chr1:100-200"
_KIND_BY_NAME = re.compile(
    r"(?P<controls>Neg(Prb|Probe|ative|Control(Probe|Codeword))[-_. ]?(\d+|_.+)|NegPrb"
    r"|(?i:blank)[-_. ]?\d+|(SystemControl|FalseCode)\d+|(Unassigned|Deprecated)Codeword_\d+"
    r"|ERCC[-_.]\d{5}|unmapped|(?i:.*isotype.*|.*IgG\d?[abk]?[-_. ](control|ctrl).*))"
    r"|(?P<hashtags>(?i:(hto|hashtag)([-_. ]|\d).*|.+[|._]stabo))"
    r"|(?P<antibodies>(?i:.+[-_. |](total[-_.]?seq[-_.]?[abc]?|adt|pabo)|(adt|prot)[-_.:].+))"
    r"|(?P<peaks>chr\w+[:_-]\d+[-_]\d+)"
)
# Fewer columns without a kind, none a known gene, are taken to belong to the panel beside them.
_MIN_GENES = 20
# Bookkeeping is dense, so of a larger kind only the features that the user names are kept.
_MOST_KEPT = 1000  # More than any antibody panel has.
_MOST_VALUES_KEPT = 2**26  # 512 MiB as float64.


def kind_called(word: str) -> str | None:
    """Return the kind that a word stands for, if any.

    >>> [kind_called(word) for word in ("Antibody Capture", "rna", "protein_coding")]
    ['antibodies', 'genes', None]
    """
    return next((kind for kind, words in _KINDS.items() if re.fullmatch(words, word, re.I)), None)


def stated_kinds(genes: pd.DataFrame, names: Sequence[str]) -> dict[str, str]:
    """Return the kind of each of the `names`, where a column about the `genes` states one."""
    for column in ("feature_type", "feature_types", "modality"):
        if column in genes:
            words = genes[column].astype(str).tolist()
            kinds = {word: kind_called(word) for word in set(words)}  # Once for each distinct word.
            stated = zip(names, map(kinds.get, words), strict=True)
            return {name: kind for name, kind in stated if kind}
    return {}


def chosen_kind(kinds: Iterable[str], source: Source) -> str:
    """Return the kind that the options ask for; or else the preferred one, genes, or the first."""
    offer = list(dict.fromkeys(kinds))
    word = source.options.features
    if word is None:
        ranks = {kind: (kind != source.prefers, kind != GENES, kind == CONTROLS) for kind in offer}
        return min(offer, key=ranks.__getitem__)
    kind = word if word in (*offer, ALL) else kind_called(word)
    if kind is None or kind not in (*offer, ALL):
        raise unknown_name(word, [*offer, ALL], f"kind of feature in {source.name} called")
    return kind


def few_or_asked(names: Sequence[str], observations: int, source: Source) -> list[str]:
    """Return those features of one kind that are kept beside the variables."""
    if len(names) <= _MOST_KEPT and len(names) * observations <= _MOST_VALUES_KEPT:
        return list(names)
    return [name for name in names if name in source.asked]


def role_of_kind(kind: str) -> Role:
    """Return the role of a feature that is not of the analysed kind."""
    return Role(ORDER if kind == ANTIBODIES else TECHNICAL, f"one of the file's {kind}")


def notify_of_others(chosen: str, others: Mapping[str, int], kept: int, source: Source) -> None:
    """Say which kind of feature is analysed, and what became of the others."""
    counts = ", ".join(f"{count:,} {kind}" for kind, count in others.items())
    fate = "bookkeeping" if kept == sum(others.values()) else "bookkeeping or, if many, left out"
    source.notify(
        f"its {chosen} are analysed. Its other features ({counts}) are {fate}, and can be named to "
        f"sort by. {option('features', next(iter(others)))} analyses those."
    )


def _kinds_of(variables: Sequence[str], source: Source) -> dict[str, str]:
    """Return each variable's kind: as the file states it, by its name, or else the usual one."""
    matches = filter(None, map(_KIND_BY_NAME.fullmatch, variables))
    named = {match[0]: str(match.lastgroup) for match in matches}
    rest = [name for name in variables if name not in named]
    has_genes = len(rest) >= _MIN_GENES or has_known_gene(rest)
    commonest = Counter(kind for kind in named.values() if kind != CONTROLS).most_common(1)
    usual = GENES if has_genes or not commonest else commonest[0][0]
    kinds = {name: source.kinds.get(name) or named.get(name) or usual for name in variables}
    # Files list isotype controls among the antibodies, so here the name overrules the file.
    return kinds | {name: CONTROLS for name, kind in named.items() if kind == CONTROLS}


def with_one_kind(table: pd.DataFrame | Matrix, source: Source) -> pd.DataFrame | Matrix:
    """Return a file's table with only the chosen kind of feature as its variables."""
    variables = table.variables if isinstance(table, Matrix) else measured_columns(table)
    kinds = _kinds_of(variables, source)
    if not kinds:
        return table
    chosen = chosen_kind(kinds.values(), source)
    counts = Counter(kinds.values())
    if set(counts) != {GENES}:
        source.facts["features"] = chosen
    aside = [kind for kind in counts if kind != chosen and (chosen != ALL or kind == CONTROLS)]
    if not aside:
        return table

    members = {kind: [name for name in variables if kinds[name] == kind] for kind in aside}
    if CONTROLS in members:
        controls = listed(members[CONTROLS], 3)
        source.notify(f"{controls}: controls or unassigned reads, so only bookkeeping.")
    if isinstance(table, Matrix):
        members = {kind: few_or_asked(members[kind], len(table), source) for kind in aside}
    kept = [name for kind in aside for name in members[kind]]
    measured = [name for name in kept if kinds[name] != CONTROLS]
    others = {kind: counts[kind] for kind in aside if kind != CONTROLS}
    if others and not source.options.features:
        notify_of_others(chosen, others, len(measured), source)
    roles = {name: role_of_kind(kinds[name]) for name in kept}
    if isinstance(table, pd.DataFrame):
        return as_bookkeeping(table, roles, other_features=measured)
    analysed = [name for name in variables if kinds[name] not in aside]
    matrix = table.keep_variables([*analysed, *kept]).set_aside(kept)
    beside = [*matrix.record.get("other_features", ()), *measured]
    return replace(matrix, record=with_roles(matrix.record, roles) | {"other_features": beside})
