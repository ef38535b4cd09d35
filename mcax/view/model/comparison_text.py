"""What the command line, the figure and the report say of a comparison."""

import pandas as pd

from mcax.comparison.compare import FDR


def headline(found: pd.DataFrame) -> str:
    """Say how many pairs differ, and between which groups."""
    facts = found.attrs
    return (
        f"{(found.q <= FDR).sum():,} of {found.p.count():,} pairs differ between the "
        f"{len(facts['groups'])} groups of {' and '.join(facts['by'])}, at a false discovery rate "
        f"of {FDR}."
    )


def unit(found: pd.DataFrame) -> str:
    """Say what counts as one measurement."""
    if counts := found.attrs.get("replicates"):
        span = " to ".join(map(str, sorted({min(counts), max(counts)})))
        return f"The unit is the replicate: {span} in each group, {found.attrs['design']}."
    return "Observations are taken as independent: for a finding about donors, give --replicates."
