"""Gates as a JSON file that a user may edit. `docs/gates.md` describes it.

Every later release must read each version, of which `tests/gates/gates-*.json` are kept. They
differ in their ``preparation``, which from version 2 on is a `Recipe` with a version of its own.
"""

import json
import math
import os
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from mcax.data.recipe import Recipe, read_json
from mcax.errors import InputError, McaxError, listed, unknown_name
from mcax.expressions import backticked
from mcax.gates.gate_tree import GateTree
from mcax.gates.tree import Branch, Marker, Split

FORMAT, VERSION = "mcax gates", 2
_SIDES = ("below", "above")
_OF_A_SPLIT = ("variable", "expression", "categories", "cut", "missing", *_SIDES)


def as_json(gates: GateTree) -> str:
    """Return the file's text. It holds no evidence, which an edit would outdate."""
    content = {
        "format": FORMAT,
        "version": VERSION,
        "tree": _node(gates.root),
        "preparation": gates.recipe.to_dict(),
    }
    return json.dumps(content, indent=2, ensure_ascii=False) + "\n"


def _node(branch: Branch) -> dict[str, Any]:
    if not (split := branch.split):
        return {"name": branch.name, "phenotype": branch.phenotype}
    marker = split.marker
    node: dict[str, Any] = {"name": branch.name}
    node["expression" if marker.is_expression else "variable"] = marker.name
    node["cut"] = split.cut
    if labels := marker.categories:
        node["cut"] = labels[max(code for code in labels if code <= split.cut)]
        node["categories"] = [labels[code] for code in sorted(labels)]
    if split.missing_below is not None:
        node["missing"] = _SIDES[not split.missing_below]
    return node | dict(zip(_SIDES, map(_node, branch.children), strict=True))


def read_gates(path: str | os.PathLike[str]) -> GateTree:
    """Return the gates in a file, or say what is wrong with it, and where."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Gates are loaded from a path, and not from a {type(path).__name__}.")
    content = read_json(path, "gates")
    try:
        return _gates(content)
    except RecursionError:
        cause = "Its tree is too deep."
    except McaxError as error:
        cause = str(error)
    raise InputError(f"Cannot use the gates in {str(path)!r}. {cause}")


def _repeated(names: list[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def _gates(content: Any) -> GateTree:
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f'It lacks "format": "{FORMAT}". mcax discover writes such a file.')
    if (version := content.get("version")) not in (1, VERSION) or isinstance(version, bool):
        raise InputError(
            f"Its version is {version!r}, and this mcax reads up to {VERSION}. Upgrade mcax."
        )
    _check_keys(content, ("format", "version", "tree", "preparation"), "the file")
    root = Branch(np.empty(0, np.intp))
    _read_node(root, content.get("tree"), "tree")
    if repeated := _repeated([branch.name for branch in root.walk()]):
        raise InputError(f"More than one population is called {listed(repeated)}.")
    preparation = content.get("preparation", {})
    recipe = Recipe.from_dict(preparation, "preparation")
    if version > 1 and "version" not in preparation:
        raise InputError(f'Its version is {version}, but its preparation lacks a "version".')
    return GateTree(root, recipe)


def _check_keys(node: Any, known: Collection[str], where: str) -> None:
    if not isinstance(node, dict):
        raise InputError(f"{where} must be in braces, {{...}}, and not {json.dumps(node)[:40]}.")
    for key in (key for key in node if key not in known):
        raise InputError(f"In {where}: {unknown_name(key, known, 'key')}")


def _read_node(branch: Branch, node: Any, where: str) -> None:
    """Give a branch the name and the split of a node. Its phenotype is worked out anew."""
    _check_keys(node, ("name", "phenotype", *_OF_A_SPLIT), where)
    branch.name = _text(node.get("name", branch.name), "name", where)
    if not set(_OF_A_SPLIT) & set(node):
        return
    where = f"{where} ({branch.name})"
    names = [key for key in ("variable", "expression") if key in node]
    lacking = ["variable"] * (not names) + [key for key in ("cut", *_SIDES) if key not in node]
    if lacking or len(names) > 1:
        fault = f"lacks {listed(lacking)}" if lacking else "has a variable and an expression"
        raise InputError(
            f"{where} {fault}. A split has a variable, a cut, below and above. To delete one, "
            "delete all four."
        )
    if node.get("missing") not in (None, *_SIDES):
        raise InputError(f"In {where}, missing must be 'below' or 'above'.")
    name = _text(node[names[0]], names[0], where)
    labels, cut = _cut(node, where)
    marker = Marker(name, backticked(name) if "variable" in node else f"({name})", labels)
    if (before := branch.bounds.get(name)) and not before.low < cut < before.high:
        raise InputError(f"In {where}, the cut {node['cut']!r} parts nothing: all have {before}.")
    branch.attach(
        Split(marker, cut, (cut, cut), node["missing"] == "below" if node.get("missing") else None)
    )
    for number, (side, child) in enumerate(zip(_SIDES, branch.children, strict=True), 1):
        child.name = f"{branch.name}.{number}"
        _read_node(child, node[side], f"{where.removesuffix(f' ({branch.name})')}.{side}")


def _text(value: Any, key: str, where: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"In {where}, {key} must be text in quotes, not {json.dumps(value)[:40]}.")
    return value


def _cut(node: dict[str, Any], where: str) -> tuple[dict[float, str], float]:
    """Return a split's categories, if it has any, and its cut as a number."""
    cut, labels = node["cut"], node.get("categories")
    if labels is None:
        if type(cut) not in (int, float) or not abs(cut) < math.inf or abs(cut) > 1e308:
            raise InputError(f"In {where}, cut must be a number, not {json.dumps(cut)[:40]}.")
        return {}, float(cut)
    if not isinstance(labels, list) or cut not in labels[:-1]:
        raise InputError(f"In {where}, cut must be one of the categories, and not the last.")
    texts = (_text(label, "a category", where) for label in labels)
    return {float(code): text for code, text in enumerate(texts)}, float(labels.index(cut))
