"""Names on the command line, which may hold the very marks that part them."""

import re
from collections.abc import Collection

from mcax.errors import InputError


def split_names(words: list[str] | None, known: Collection[str]) -> list[str] | None:
    """Split words at commas, except a known name or the arguments of a function.

    >>> split_names(["A,B", "C,D", "mean(A,B)"], known={"C,D"})
    ['A', 'B', 'C,D', 'mean(A,B)']
    """
    if words is None:
        return None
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


def possible_names(words: list[str], separator: str) -> list[str]:
    """Return every stretch of the words that could be a name: a name may hold a separator too."""
    names = []
    for word in words:
        marks = [-1, *(match.start() for match in re.finditer(separator, word)), len(word)]
        stretches = (word[a + 1 : b] for k, a in enumerate(marks) for b in marks[k + 1 : k + 6])
        names += [word, *(stretch.strip() for stretch in stretches)]
    return [name for name in dict.fromkeys(names) if name]


def pairs_in(word: str, known: Collection[str]) -> list[tuple[str, str]]:
    """Read ``X~Y`` or ``X,Y``, wherever the mark leaves two known names; or ``A~B,C~D``."""
    from mcax.analysis.schema import quoted

    spelled = {quoted(name): name for name in known} | {name: name for name in known}
    cuts = [(word[: at.start()], word[at.end() :]) for at in re.finditer("[~,]", word)]
    if found := [(spelled[x], spelled[y]) for x, y in cuts if x in spelled and y in spelled]:
        if len(found) > 1:
            raise InputError(f'{word!r} can be read as two pairs. Quote a name, as in "a~b"~c.')
        return found
    if len(cuts) == 1:
        return cuts
    if "," in word and all("~" in part for part in word.split(",")):
        return [pair for part in word.split(",") for pair in pairs_in(part, known)]
    raise InputError(f"--pairs takes two variables joined by a tilde, such as X~Y, not {word!r}.")
