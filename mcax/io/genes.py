"""What comes with genes in a file: other names for them, facts about them, and rows of totals."""

import re
from collections.abc import Mapping, Sequence
from datetime import date, timedelta

from mcax.errors import listed, unknown_name
from mcax.io.names import numbered_with_notice, squashed
from mcax.io.source import Source

# The next three are matched against a column's name as `squashed` writes it.
# Columns of symbols: "gene", "Symbol", "external_gene_name", "gene_short_name".
_SYMBOLS = re.compile(
    r"((external|official|associated)?(gene|feature|hugo|hgnc|mgi|assay|target)(short)?)?"
    r"(symbol|name)s?|genes?|features?|varnames|hugo|hgnc"
)
# Columns of identifiers: "Ensembl", "Entrez_Gene_Id", "ID_REF", "target_id".
_IDS = re.compile(
    r"(ensembl|entrez|ncbi|refseq)(gene|transcript)?(ids?)?|accession|idref"
    r"|(gene|feature|transcript|probe|probeset|protein|tracking|target)ids?"
)
# A gene's place and size ("Chr", "Gene.start (bp)", "Length"), or statistics about it ("baseMean",
# "log2FoldChange", "padj").
_GENE_FACTS = re.compile(
    r"(gene|transcript|tx|exon|exonic|cds|effective|eff|feature|chrom|chromosome)?(gene)?"
    r"(start|end|stop|length|len|width|sizes?)(position|pos)?(bp|kb)?|chr|chrom|chromosome(name)?"
    r"|seqnames?|strand|locus|position|tss|gc(content|percent)?|description|(gene)?(bio)?type|ids?"
    r"|taxid|basemean|aveexpr|log2?f(c|oldchange)|lfcse|stat|p(val|value|adj)|fdr"
    r"|(row)?(means?|sums?|totals?)|ncells"
)
# Reads that hit no one gene, in htseq-count ("__no_feature") and STAR ("N_unmapped"). R puts an X
# before an underscore.
_TOTALS = re.compile(
    r"(X?__)?(no_feature|too_low_aQual|not_aligned|alignment_not_unique)|X?__ambiguous(\[.*\])?"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)
# The months that genes' names are taken for, as in MARCH1, SEPT2, OCT4 and DEC1.
_MONTHS = (2, 3, 4, 9, 10, 11, 12)
_MONTH = "(feb|mar|mrz|mär|apr|sept?|o[ck]t|nov|de[cz])"
# Such a date in English or German: "4-Oct", "X1.Mar", "Sep-02", "2021-03-01", "1/3/21".
_DATE = re.compile(
    rf"X?\d\d?[-. /]+{_MONTH}\.?([-. /]\d+)?|{_MONTH}[- /]\d\d?"
    r"|(19|20)\d\d[-/]\d\d?[-/]\d\d?( 00:00:00)?|\d\d?[/.]\d\d?[/.](19|20)?\d\d",
    re.I,
)
_DAY_ZERO = date(1899, 12, 30)  # Of a spreadsheet's day numbers.


def holds_symbols(column: str) -> bool:
    """Tell whether a column's name says that it holds genes' symbols."""
    return _SYMBOLS.fullmatch(squashed(column)) is not None


def holds_ids(column: str) -> bool:
    """Tell whether a column's name says that it holds genes' identifiers."""
    return _IDS.fullmatch(squashed(column)) is not None


def describes_genes(column: str) -> bool:
    """Tell whether, in a table with genes in rows, a column of this name is no observation.

    >>> [describes_genes(name) for name in ("Length", "Entrez_Gene_Id", "cell_1.bam")]
    [True, True, False]
    """
    return any(pattern.fullmatch(squashed(column)) for pattern in (_SYMBOLS, _IDS, _GENE_FACTS))


def totals_among(names: Sequence[str]) -> list[str]:
    """Return the names under which a counting program sums up the reads that hit no one gene."""
    totals = [name for name in names if "_" in name and _TOTALS.fullmatch(name)]
    # Old versions of htseq-count write a bare "ambiguous", which counts only beside the others.
    return [*totals, "ambiguous"] if totals and "ambiguous" in names else totals


def totals_with_notice(names: Sequence[str], source: Source) -> list[str]:
    """Return what `totals_among` does, and tell the user that they are set aside."""
    totals = totals_among(names)
    if totals:
        source.notify(f"{listed(totals)}: counts of reads and not genes, so only bookkeeping.")
    return totals


def dates_with_notice(names: Sequence[str], source: Source) -> list[str]:
    """Return the few names that a spreadsheet seems to have made dates of, and tell the user."""
    digits = [name for name in names if name.isascii() and name.isdecimal()]
    days = [name for name in digits if _is_day_number(name)]
    dates = list(filter(_DATE.fullmatch, names))
    if 2 * len(days) > len(digits):  # Otherwise they are among other numbers, such as Entrez IDs.
        dates += days
    # Where all names are dates, or half of a long list, dates are what was meant.
    if not dates or len(dates) == len(names) or (2 * len(dates) >= len(names) > 8):
        return []
    source.notify(f"{listed(dates)} may be genes, like Oct4, that a spreadsheet made dates of.")
    return dates


def _is_day_number(name: str) -> bool:
    """Tell whether digits are a spreadsheet's day, from about 2000 to 2039, in one of `_MONTHS`."""
    is_recent = len(name) == 5 and 36_500 < int(name) < 51_000
    return is_recent and (_DAY_ZERO + timedelta(int(name))).month in _MONTHS


def chosen_names(
    usual: list[str], others: Mapping[str, Sequence[str]], source: Source, taken: Sequence[str] = ()
) -> list[str]:
    """Return the genes' names. A gene that the user asks for by an alias is called by that.

    Parameters
    ----------
    usual
        The names that the genes have unless the user says otherwise.
    others
        The other columns of text about the genes.
    source
        The file. Its option `gene_names` takes all names from one of the `others`.
    taken
        Names that stand for something else, such as the cells' labels.
    """
    column = source.options.gene_names
    if column is not None:
        if column not in others:
            raise unknown_name(column, others, f"column of gene names in {source.name} called")
        names = [new or old for old, new in zip(usual, others[column], strict=True)]
        return numbered_with_notice(names, source)
    # GCT files keep the symbols under Description.
    naming = [c for c in others if holds_symbols(c) or holds_ids(c) or c.lower() == "description"]
    naming = [column for column in naming if list(others[column]) != usual]
    if naming:
        source.facts["other_gene_names"] = naming
    for column in naming:
        asked = source.asked - {*usual, *taken}
        aliases = others[column]
        places = [i for i, alias in enumerate(aliases) if alias in asked]
        places = [place for place in places if usual[place] not in source.asked]
        names = numbered_with_notice([aliases[place] for place in places], source)
        renamed = dict(zip(places, names, strict=True))
        usual = [renamed.get(place, name) for place, name in enumerate(usual)]
    return usual
