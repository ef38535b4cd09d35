"""Lists of names as users type them, which may hold the very marks that part them."""

import re
from collections.abc import Collection, Iterable

IN_EXPRESSIONS = r"[-+*/^(),~`\s<>=!]"
"""What may stand between two names in an expression, a condition or a pair."""


def split_names(words: Iterable[str], known: Collection[str]) -> list[str]:
    """Split words at commas, except a known name or the arguments of a function.

    >>> split_names(["A,B", "C,D", "mean(A,B)"], known={"C,D"})
    ['A', 'B', 'C,D', 'mean(A,B)']
    """
    names = []
    for word in words:
        depth, parts = 0, [""]
        for character in word:
            depth += (character == "(") - (character == ")")
            if character == "," and depth == 0 and word not in known and "`" not in word:
                parts.append("")
            else:
                parts[-1] += character
        names += parts if len(parts) == 1 else [part.strip() for part in parts if part.strip()]
    return names


def possible_names(words: Iterable[str], separator: str = IN_EXPRESSIONS) -> list[str]:
    """Return every stretch of the words that could be a name: a name may hold a separator too."""
    names = []
    for word in words:
        marks = [-1, *(match.start() for match in re.finditer(separator, word)), len(word)]
        stretches = (word[a + 1 : b] for k, a in enumerate(marks) for b in marks[k + 1 : k + 6])
        names += [word, *(stretch.strip() for stretch in stretches)]
    return [name for name in dict.fromkeys(names) if name]
