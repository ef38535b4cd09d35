"""Read a Matrix Market file with the lists of genes and cells beside it.

Cell Ranger, STARsolo, kallisto, alevin, Parse and GEO's authors all write these three files, under
other names and either way round. `folders` finds them, and `axis_names` reads a list.
"""

import io
import re
from itertools import product
from pathlib import Path
from typing import Any

from mcax.io.content import Content, Format, unpacked
from mcax.io.formats.cells_by_genes import to_matrix
from mcax.io.formats.mtx.axis_names import NameList
from mcax.io.formats.mtx.folders import lists_beside, matrix_in
from mcax.io.matrix import Matrix
from mcax.io.source import Source, option

_BANNER = rb"(?i)(\xef\xbb\xbf)?%%MatrixMarket"
# The numbers of rows, columns and, in a sparse matrix, entries: "32738 2700 2286884".
_SIZES = re.compile(rb"(?m)^[ \t]*(\d{1,18})[ \t]+(\d{1,18})(?:[ \t]+(\d{1,18}))?[ \t]*\r?$")
_PLAIN = b"0123456789 \t\r\n"
# The matrices of kallisto, Parse and alevin, which have cells in rows.
_CELLS_IN_ROWS = re.compile(r"cells_x_|count_matrix|DGE|quants_mat|spliced")


def read_mtx(content: Content, source: Source) -> Matrix:
    """Return cells x genes, given the matrix or a folder that holds it."""
    source.facts["format"] = "10x folder"
    path = matrix_in(source) if source.path.is_dir() else source.path
    text = content.data or unpacked(path, source)
    # The sizes stand on the first line that is no comment.
    sizes = _SIZES.match(text, _after_comments(text)) if re.match(_BANNER, text) else None
    if not sizes:
        raise source.error(f"{path.name} does not begin as a Matrix Market file does.")
    *lists, symbol_list = lists_beside(path, source)
    gene_list, cell_list = (NameList.read(list_path, source) for list_path in lists)
    symbols = NameList.read(symbol_list, source) if symbol_list else None
    shape = int(sizes[1]), int(sizes[2])
    genes_in_rows = _genes_in_rows(shape, gene_list, cell_list, path, source)
    source.facts["variables_in"] = "rows" if genes_in_rows else "columns"
    gene_count, cell_count = shape if genes_in_rows else shape[::-1]
    genes = gene_list.genes(gene_count, symbols)
    values = _parse_values(text, sizes, path, source)
    cells = cell_list.cells(cell_count)
    return to_matrix(values.T if genes_in_rows else values, genes, cells, source)


def _after_comments(text: bytes) -> int:
    """Return the offset after the banner and the blank or "%" lines that follow it."""
    comments = re.match(rb"[^\n]*\n(?:[ \t]*(?:%[^\n]*|\r?)\n)*+", text)
    return comments.end() if comments else 0


def _genes_in_rows(
    shape: tuple[int, int], genes: NameList, cells: NameList, path: Path, source: Source
) -> bool:
    """Tell which way round the matrix is, by the lengths of its lists."""
    ways = {shape[::-1]: "columns", shape: "rows"}  # By the numbers of genes and cells.
    fitting = [ways[counts] for counts in product(genes.lengths, cells.lengths) if counts in ways]
    if not fitting:
        raise source.error(_mismatch(shape, genes, cells))
    told = source.options.variables_in
    if shape[0] != shape[1]:
        if told and told not in fitting:
            remedy = f"Leave out {option('variables_in')}."
            raise source.error(f"its genes are in {fitting[0]}. {remedy}")
        return (told or fitting[0]) == "rows"
    # A square matrix fits either way, so only its name and its list of genes can hint.
    guess, other = ("columns", "rows") if _CELLS_IN_ROWS.search(path.name) else ("rows", "columns")
    if not told and shape[0] > 1 and not (guess == "rows" and genes.is_cell_rangers):
        source.notify(
            f"it has as many genes as cells. The {guess} are taken as the genes; if the {other} "
            f"are, give {option('variables_in', other)}."
        )
    return (told or guess) == "rows"


def _mismatch(shape: tuple[int, int], genes: NameList, cells: NameList) -> str:
    """Say which list does not fit the matrix, if the other does."""
    cause = "The three files do not belong together."
    for right, wrong in ((genes, cells), (cells, genes)):
        for fitting, wanted in (shape, shape[::-1]):
            if fitting in right.lengths and len(wrong.rows) < wanted:
                cause = f"{wrong.name} is cut short, or belongs to another matrix."
            elif fitting in right.lengths and len(wrong.rows) == wanted + 1:
                cause = f"If the first line of {wrong.name} is a header, delete it."
    return (
        f"its matrix is {shape[0]:,} x {shape[1]:,}, but {genes.name} has {len(genes.rows):,} "
        f"lines and {cells.name} {len(cells.rows):,}. {cause}"
    )


def _parse_values(text: bytes, sizes: re.Match[bytes], path: Path, source: Source) -> Any:
    """Return the matrix as scipy reads it, once the text is checked for what scipy lets pass."""
    from scipy.io import mmread

    banner = text[: text.index(b"\n")].lower().removeprefix(b"\xef\xbb\xbf")
    entries = int(sizes[3]) if sizes[3] else int(sizes[1]) * int(sizes[2]) // 2
    if 2 * entries > len(text):  # scipy would set aside room for all of them first.
        cause = f"{path.name} is cut short: it announces {entries:,} values"
        raise source.error(f"{cause}. Copy it again.")
    # Without digits and spaces, the entries should have only signs, points and exponents left.
    before = len(text[: sizes.end()].translate(None, _PLAIN))
    marks = text.translate(None, _PLAIN)[before:].lower()
    stray = re.sub(rb"nan|inf(inity)?", b"", marks.translate(None, b"-+.e"))
    if stray:
        line = text.count(b"\n", 0, text.lower().index(stray[:1], sizes.end())) + 1
        raise source.error(f"line {line} of {path.name} holds something that is no number.")
    # Under a banner that says integer, scipy reads 1.5 as 1, and so 1e+05, which R writes.
    if marks.strip(b"-+"):
        banner = banner.replace(b"integer", b"real")
    banner = banner.replace(b"%%matrixmarket", b"%%MatrixMarket").rstrip() + b"\n"
    if not (text.startswith(banner) and text.endswith(b"\n")):
        text = b"".join([banner, memoryview(text)[sizes.start() :], b"\n"])
    try:
        return mmread(io.BytesIO(text), spmatrix=False)
    except (ValueError, OverflowError) as error:
        raise source.damaged(f"matrix {path.name}", error) from error


def _is_mtx(content: Content) -> bool:
    return content.source.path.is_dir() or content.starts_with(_BANNER)


_OPTIONS = ("variables_in", "gene_names")
FORMAT = Format("mtx folders", recognises=_is_mtx, read=read_mtx, options=_OPTIONS)
