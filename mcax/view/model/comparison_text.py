"""The sentences on a comparison that the command line, the figure and the report share."""

import pandas as pd

from mcax.comparison.compare import FDR


def headline(pairs: pd.DataFrame) -> str:
    """Say how many pairs in `compare`'s table differ, and between which groups."""
    groups = f"{len(pairs.attrs['groups'])} groups of {' and '.join(pairs.attrs['by'])}"
    differing = f"{(pairs.q <= FDR).sum():,} of {pairs.p.count():,} pairs differ"
    return f"{differing} between the {groups}, at a false discovery rate of {FDR}."


def unit(pairs: pd.DataFrame) -> str:
    """Say what the test took as its independent units: replicates, or observations."""
    counts = pairs.attrs.get("replicates")
    if counts:
        span = f"{min(counts)} to {max(counts)}" if min(counts) < max(counts) else counts[0]
        return f"The unit is the replicate: {span} in each group, {pairs.attrs['design']}."
    return "Observations are taken as independent: for a finding about donors, give --replicates."
