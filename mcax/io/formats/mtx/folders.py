"""Find a Matrix Market file in a folder, and the lists of genes and cells that go with it."""

import re
from pathlib import Path

from mcax.errors import listed
from mcax.io.source import Source

_PACKED = r"(\.(gz|bz2|xz))?"
# Names that are not hidden, with their stem as the first group: "matrix.mtx.gz", "genes.tsv".
_MATRIX = re.compile(rf"(?!\.)(.*)\.mtx(\.txt)?{_PACKED}", re.I)
_LIST = re.compile(rf"(?!\.)(.*?)(\.(tsv|csv|txt|tab))?{_PACKED}", re.I)
_DEEPEST = 3  # Folders to look down, as in outs/filtered_gene_bc_matrices/hg19.
# The words by which a list's name tells what it lists, the most telling first.
_GENES = ("features", "feature", "genes", "gene", "genenames", "var", "peaks")
_CELLS = ("barcodes", "barcode", "cells", "cell", "cellnames", "obs")
_METADATA = ("metadata", "meta")
_ROWS, _COLUMNS = ("rows", "rownames"), ("cols", "colnames", "columns")
_TELLING = {*_GENES, *_CELLS, *_METADATA, *_ROWS, *_COLUMNS}
# Words that tell neither what a file lists nor which sample it is of.
_PLAIN = {"matrix", "mtx", "counts", "count", "all", "names", "name", "ids", "id", "list", "data"}


def matrix_in(source: Source) -> Path:
    """Return the one matrix of a folder, or else of the nearest folders in it that have any."""
    folder = source.path
    for depth in range(_DEEPEST + 1):
        matrices = _matrices(list(folder.glob("*/" * depth + "*.[mM][tT][xX]*")))
        if len(matrices) == 1:
            return matrices[0]
        if matrices:
            names = listed(path.relative_to(folder) for path in matrices)
            raise source.error(f"it holds several matrices, {names}. Name those to read.")
    raise source.error(
        "it is a folder without a 10x matrix.mtx, or any other mtx file. "
        "Name the folder that holds one, or the files to read."
    )


def lists_beside(matrix: Path, source: Source) -> tuple[Path, Path, Path | None]:
    """Return the lists of a matrix's genes and cells, and kallisto's list of symbols if any.

    A folder may hold several samples, as GEO's do. A list goes with the matrix whose name has the
    most other words in common with its own.
    """
    beside = sorted(path for path in matrix.parent.iterdir() if path.is_file())
    others = [_sample_words(path) for path in _matrices(beside) if _stem(path) != _stem(matrix)]
    lists = [path for path in beside if not _MATRIX.fullmatch(path.name) and _is_list(path)]
    sample = _sample_words(matrix)
    # Alevin has cells in rows. R and the Expression Atlas have genes there.
    of_genes, of_cells = (_COLUMNS, _ROWS) if "quants" in sample else (_ROWS, _COLUMNS)

    def best_list(kinds: tuple[str, ...], usual: str) -> Path:
        merits = {}
        for path in lists:
            words, kind = _sample_words(path), _kind(path)
            if kind in kinds and (words == sample or words not in others):
                # The lowest wins: most words in common, fewest others, the most telling kind.
                merits[path] = (-len(words & sample), len(words - sample), kinds.index(kind))
        first = [path for path, merit in merits.items() if merit == min(merits.values())]
        if not first:
            stem = _stem(matrix)
            prefix = stem.removesuffix("matrix") if stem.endswith("matrix") else ""
            names = " or ".join(prefix + name for name in usual.split())
            raise source.error(f"its matrix needs a list beside it, such as {names}.")
        if len({frozenset(_sample_words(path)) for path in first}) > 1:
            raise source.error(
                f"any of {listed(path.name for path in first)} could go with {matrix.name}. "
                "Put the matrix and its two lists in a folder of their own."
            )
        return min(first, key=lambda path: len(_stem(path)))

    genes = best_list((*_GENES, *of_genes), "features.tsv genes.tsv")
    symbols = next((path for path in lists if _stem(path) == f"{_stem(genes)}.names"), None)
    return genes, best_list((*_CELLS, *of_cells, *_METADATA), "barcodes.tsv"), symbols


def _matrices(paths: list[Path]) -> list[Path]:
    """Return the matrices among some paths. One that is there both packed and not counts once."""
    matrices = [path for path in sorted(paths, reverse=True) if _MATRIX.fullmatch(path.name)]
    by_stem = {(path.parent, _stem(path)): path for path in matrices if path.is_file()}
    return sorted(by_stem.values())


def _stem(path: Path) -> str:
    match = _MATRIX.fullmatch(path.name) or _LIST.fullmatch(path.name)
    return match[1] if match else ""


def _is_list(path: Path) -> bool:
    match = _LIST.fullmatch(path.name)
    return bool(match and (match[2] or _TELLING.intersection(_words(path)[-1:])))


def _words(path: Path) -> list[str]:
    return re.findall(r"[^\W_]+", _stem(path).lower())


def _kind(path: Path) -> str:
    """Return the last telling word of a name: ``cells_x_genes.barcodes`` lists barcodes."""
    telling = [word for word in _words(path) if word in _TELLING]
    return next(reversed([word for word in telling if word not in _METADATA] or telling), "")


def _sample_words(path: Path) -> set[str]:
    """Return the words of a name that tell its sample, such as "gsm123" and "tumour"."""
    return set(_words(path)) - _TELLING - _PLAIN
