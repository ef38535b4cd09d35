"""Split lists of names as users type them, where a name may itself hold a comma or an operator."""

import re
from collections.abc import Collection, Iterable

IN_EXPRESSIONS = r"[-+*/^(),~`\s<>=!]"
"""What may stand between two names in an expression, a condition or a pair."""
_MOST_PARTS = 5  # Of one name, between separators. A limit keeps the work linear in a long text.


def split_names(words: Iterable[str], known: Collection[str]) -> list[str]:
    """Split words at commas, except a known name or the arguments of a function.

    >>> split_names(["A,B", "C,D", "mean(A,B)"], known={"C,D"})
    ['A', 'B', 'C,D', 'mean(A,B)']
    """
    names = []
    for word in words:
        depth, parts = 0, [""]
        for character in word:
            depth += {"(": 1, ")": -1}.get(character, 0)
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
        names.append(word)
        for index, start in enumerate(marks):
            ends = marks[index + 1 : index + 1 + _MOST_PARTS]
            names += [word[start + 1 : end].strip() for end in ends]
    return [name for name in dict.fromkeys(names) if name]
