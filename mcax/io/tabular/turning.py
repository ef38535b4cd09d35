"""Transpose a table that has its variables in rows, and leave out the facts about them."""

import numpy as np
import pyarrow as pa

from mcax.errors import listed
from mcax.io.genes import chosen_names, describes_genes, holds_ids
from mcax.io.source import Source
from mcax.io.tabular.fields import Fields
from mcax.io.tabular.orientation import are_observations, names_variables, variables_in

_ROW_NUMBERS = ("", "Unnamed: 0", "X", "...1")  # What pandas and R call them.
_FAR = 100  # Times the largest other column. Cells differ less, and a gene's position far more.
# The first rows of STAR's ReadsPerGene.out.tab.
_STAR = ["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"]


def with_variables_as_fields(fields: Fields, source: Source) -> Fields:
    """Return the fields as they are, or else turned if the file has its variables in rows."""
    side = _row_name_field(fields, source)
    axis = source.options.variables_in or "columns"
    if side is not None:
        across = [name for field, name in enumerate(fields.names) if field != side and name]
        cells = [name for name in across if not describes_genes(name)]
        down = fields.text(side)[:100_000].to_pylist()
        axis = variables_in(fields.names[side], cells or across, down, source)
    source.facts["variables_in"] = axis
    return _transposed(fields, side or 0, source) if axis == "rows" else fields


def _row_name_field(fields: Fields, source: Source) -> int | None:
    """Return the field that names the rows, whichever these are, if there is one."""
    names = fields.names
    corner = names[0]
    texts = [field for field in range(len(names)) if fields.is_text(field)]
    named = [field for field in texts if names_variables(names[field])]
    if texts[:1] == [0]:  # A table may open with the chromosome, and name its genes later.
        is_fact = describes_genes(corner) and corner.lower() not in ("id", "name", "names")
        return named[0] if named and is_fact else 0
    # Numbers down the side are names only if the corner says so, as for Entrez identifiers.
    sure = source.options.variables_in or holds_ids(corner) or are_observations(names[1:])
    if names_variables(corner) and sure and _is_whole(fields, 0):
        return 0
    if named:
        return named[0]
    ids = [f for f, name in enumerate(names) if holds_ids(name) and _is_whole(fields, f)]
    if ids and are_observations(names):
        return ids[0]
    if texts and set(names[: texts[0]]) <= set(_ROW_NUMBERS) and not fields.has_fractions(0):
        return texts[0]
    if not corner:
        return 0
    return texts[0] if len(texts) == 1 else None


def _is_whole(fields: Fields, field: int) -> bool:
    return not fields.has_fractions(field) and not np.isnan(fields.numbers[field]).all()


def _transposed(fields: Fields, side: int, source: Source) -> Fields:
    """Make each row a field. The header becomes the first, which labels the observations."""
    about = _about_variables(fields, side)
    kept = [field for field in range(len(fields.names)) if field != side and field not in about]
    if not kept:
        raise source.error("it has no column of numbers beside the names of its rows.")
    named = [field for field in (side, *about) if fields.names[field]]
    others = {fields.names[field]: fields.text(field).to_pylist() for field in named}
    usual = fields.text(side).to_pylist()
    if source.options.index in others and source.options.index not in usual:
        source = source.with_options(gene_names=source.options.index)
        source.facts["gene_names"] = source.options.index
    names = chosen_names(usual, others, source)
    dropped = [fields.names[field] for field in about]
    dropped = [name for name in dropped if name not in ("", source.options.gene_names)]
    if dropped:
        source.notify(f"left out {listed(dropped)}: they describe the variables in the rows.")
    _notify_of_odd_columns(fields, kept, usual, source)

    texts: list[pa.Array] = []  # Filled late, since a table of plain numbers never needs its text.

    def text(field: int) -> pa.Array:
        if field == 0:
            return pa.array([fields.names[place] for place in kept], pa.string())
        if not texts:
            texts.extend(map(fields.text, kept))
        return pa.array([column[field - 1].as_py() for column in texts], pa.string())

    return Fields(
        ["", *names],
        np.vstack([np.full(len(kept), np.nan), fields.numbers[kept].T]),
        np.vstack([np.ones(len(kept), dtype=bool), fields.words[kept].T]),
        text,
        lambda _, observation: f"column {fields.names[kept[observation]]!r}",
    )


def _about_variables(fields: Fields, side: int) -> list[int]:
    """Return the fields that describe the rows: by their names, their words or their places."""
    has_numbers = ~np.isnan(fields.numbers).all(axis=1)
    about = {field for field, name in enumerate(fields.names) if describes_genes(name)}
    about |= {field for field in np.flatnonzero(~has_numbers).tolist() if fields.is_text(field)}
    about |= {field for field in range(side) if fields.names[field] in _ROW_NUMBERS}
    # Whatever stands among the facts that open a table is a fact too.
    opening = [field for field in (side, *about) if 2 * field < len(fields.names) - 1]
    last_fact = max(opening, default=0)
    cells = fields.names[last_fact + 1 :]
    if are_observations(cells):
        shapes = set(map(_without_digits, cells))
        about |= {f for f in range(last_fact) if _without_digits(fields.names[f]) not in shapes}
    return sorted(about - {side})


def _without_digits(name: str) -> str:
    return "".join(letter for letter in name if not letter.isdigit())


def _notify_of_odd_columns(
    fields: Fields, kept: list[int], names: list[str], source: Source
) -> None:
    """Speak of columns that are read as observations, but may be none."""
    if names[:4] == _STAR and len(kept) == 3 and not source.facts.get("header"):
        source.notify(
            "these are STAR's counts of one sample: its three columns are ways to count strands, "
            "and not cells. Join one column of each sample's file into a table."
        )
    if len(kept) < 4:
        return
    sample = np.abs(fields.numbers[:, :: 1 + len(names) // 500][kept])
    typical = np.nan_to_num(sample).mean(axis=1)
    # A fact about the genes that no name gave away would stand first, second or last.
    ends = sorted({0, 1, len(kept) - 1})
    usual = np.delete(typical, ends).max(initial=0)
    far = [fields.names[kept[end]] for end in ends if typical[end] > _FAR * usual > 0]
    if far:
        source.notify(
            f"the values of {listed(far)} are far above all others. If that column describes the "
            "genes and is no observation, it spoils every correlation: --drop-observations "
            "(mcax.preparation.drop_observations) leaves it out."
        )
