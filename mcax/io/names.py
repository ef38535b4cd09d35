"""Names of columns: making them unique, comparing them, and spotting well-known genes."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice

from mcax.errors import listed
from mcax.io.source import Source

# Reference genes and markers, one of which is on nearly every panel: "Actb", "RPL13A", "CD8a".
_GENES = re.compile(
    r"actb|b-?actin|gapdh|hprt1?|b2m|ubc|tbp|ppia|pgk1|gusb|ywhaz|polr2a|eef1a1|malat1|18s"
    r"|rp[ls]p?\d+a?|mt-(co|nd)\d|nanog|pou5f1|oct4|sox\d+|gata\d|klf\d+|pax\d|runx\d|fgfr?\d+"
    r"|myc|tr?p53|mki67|vim|ptprc|pecam1|cd\d{1,3}[a-e]?",
    re.IGNORECASE,
)


def repeated(names: Iterable[str]) -> list[str]:
    """Return the names that occur more than once."""
    return [name for name, count in Counter(names).items() if count > 1]


def numbered(names: Sequence[str]) -> list[str]:
    """Make names unique, leaving the first of each as it is.

    >>> numbered(["Actb", "Sox2", "Actb", "Actb"])
    ['Actb', 'Sox2', 'Actb#2', 'Actb#3']
    """
    taken = set(names)
    seen = Counter[str]()
    unique = []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name}#{seen[name]}" in taken:
            seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return unique


def numbered_with_notice(names: Sequence[str], source: Source) -> list[str]:
    """Make names unique, and tell the user of any that changed."""
    unique = numbered(names)
    changed = [new for old, new in zip(names, unique, strict=True) if new != old]
    if changed:
        source.notify(f"some names repeat, so the later ones are called {listed(changed, 4)}.")
    return unique


def squashed(name: str) -> str:
    """Write a column's name in lower case, without spaces and marks.

    >>> squashed("Gene.start (bp)")
    'genestartbp'
    """
    return re.sub(r"[\W_]", "", name.casefold())


def has_known_gene(names: Iterable[str], least: int = 1) -> bool:
    """Tell whether at `least` so many of the names are common reference genes or markers."""
    return len(list(islice(filter(_GENES.fullmatch, names), least))) == least
