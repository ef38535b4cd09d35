"""Gates as a JSON file that a user may edit. `docs/gates.md` describes it.

Every later release must read each version, of which `tests/gates/gates-*.json` are kept. They
differ in their ``preparation``, which from version 2 on is a `Recipe` with a version of its own.
"""

import json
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

FORMAT = "mcax gates"
VERSION = 2
_SIDES = ("below", "above")
_SPLIT_KEYS = ("variable", "expression", "categories", "cut", "missing", *_SIDES)


def as_json(gates: GateTree) -> str:
    """Return the file's text. It holds no p-values or counts, which an edit would outdate."""
    header = {"format": FORMAT, "version": VERSION}
    content = header | {"tree": _as_node(gates.root), "preparation": gates.recipe.to_dict()}
    return json.dumps(content, indent=2, ensure_ascii=False) + "\n"


def _as_node(branch: Branch) -> dict[str, Any]:
    """Return a branch and all below it as JSON's objects."""
    split = branch.split
    if not split:
        return {"name": branch.name, "phenotype": branch.phenotype}
    key = "expression" if split.marker.is_expression else "variable"
    node: dict[str, Any] = {"name": branch.name, key: split.marker.name, "cut": split.cut}
    labels = split.marker.categories
    if labels:  # Another table may number them differently, so the cut is saved as a label.
        node["cut"] = labels[max(code for code in labels if code <= split.cut)]
        node["categories"] = [labels[code] for code in sorted(labels)]
    if split.missing_below is not None:
        node["missing"] = "below" if split.missing_below else "above"
    node["below"], node["above"] = map(_as_node, branch.children)
    return node


def read_gates(path: str | os.PathLike[str]) -> GateTree:
    """Return the gates in a file, or say what is wrong with it, and where."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Gates are loaded from a path, and not from a {type(path).__name__}.")
    content = read_json(path, "gates")
    try:
        return _parse(content)
    except RecursionError:
        cause = "Its tree is too deep."
    except McaxError as error:
        cause = str(error)
    raise InputError(f"Cannot use the gates in {str(path)!r}. {cause}")


def _parse(content: Any) -> GateTree:
    """Check a file's content, and return its gates."""
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f'It lacks "format": "{FORMAT}". mcax discover writes such a file.')
    version = content.get("version")
    if version not in (1, VERSION) or isinstance(version, bool):  # In Python, true equals 1.
        raise InputError(
            f"Its version is {version!r}, and this mcax reads up to {VERSION}. Upgrade mcax."
        )
    _check_keys(content, ("format", "version", "tree", "preparation"), "the file")
    root = Branch(np.empty(0, np.intp))
    _read_node(root, content.get("tree"), "tree")
    names = Counter(branch.name for branch in root.walk())
    repeated = [name for name, count in names.items() if count > 1]
    if repeated:
        raise InputError(f"More than one population is called {listed(repeated)}.")
    preparation = content.get("preparation", {})
    recipe = Recipe.from_dict(preparation, "preparation")
    if version > 1 and "version" not in preparation:
        raise InputError(f'Its version is {version}, but its preparation lacks a "version".')
    return GateTree(root, recipe)


def _check_keys(node: Any, known: Collection[str], where: str) -> None:
    if not isinstance(node, dict):
        raise InputError(f"{where} must be in braces, {{...}}, and not {json.dumps(node)[:40]}.")
    unknown = [key for key in node if key not in known]
    if unknown:
        raise InputError(f"In {where}: {unknown_name(unknown[0], known, 'key')}")


def _read_node(branch: Branch, node: Any, path: str) -> None:
    """Give a branch the name and the splits of the node at a path, such as ``tree.below``."""
    _check_keys(node, ("name", "phenotype", *_SPLIT_KEYS), path)  # A phenotype is made anew.
    branch.name = _checked_text(node.get("name", branch.name), "name", path)
    if set(_SPLIT_KEYS).isdisjoint(node):
        return
    where = f"{path} ({branch.name})"
    split = _read_split(node, where)
    bounds = branch.bounds.get(split.marker.name)
    if bounds and not bounds.low < split.cut < bounds.high:
        raise InputError(f"In {where}, the cut {node['cut']!r} parts nothing: all have {bounds}.")
    branch.attach(split)
    for index, child in enumerate(branch.children):
        child.name = f"{branch.name}.{index + 1}"  # Unless its node names it.
        _read_node(child, node[_SIDES[index]], f"{path}.{_SIDES[index]}")


def _read_split(node: dict[str, Any], where: str) -> Split:
    """Check the split of a node, and return it. With no observations, its gap is just the cut."""
    key = "expression" if "expression" in node else "variable"
    lacking = [needed for needed in (key, "cut", *_SIDES) if needed not in node]
    if lacking or {"variable", "expression"} <= set(node):
        fault = f"lacks {listed(lacking)}" if lacking else "has a variable and an expression"
        raise InputError(
            f"{where} {fault}. A split has a variable, a cut, below and above. To delete one, "
            "delete all four."
        )
    if node.get("missing") not in (None, *_SIDES):
        raise InputError(f"In {where}, missing must be 'below' or 'above'.")
    missing_below = node["missing"] == "below" if node.get("missing") else None
    name = _checked_text(node[key], key, where)

    cut, labels = node["cut"], node.get("categories")
    if labels is not None:
        if not isinstance(labels, list) or cut not in labels[:-1]:
            raise InputError(f"In {where}, cut must be one of the categories, and not the last.")
        labels = [_checked_text(label, "a category", where) for label in labels]
        cut = labels.index(cut)
    elif type(cut) not in (int, float) or not abs(cut) <= 1e308:  # Also NaN, and true or false.
        raise InputError(f"In {where}, cut must be a number, not {json.dumps(cut)[:40]}.")
    categories = {float(code): label for code, label in enumerate(labels or ())}
    marker = Marker(name, backticked(name) if key == "variable" else f"({name})", categories)
    return Split(marker, float(cut), (float(cut), float(cut)), missing_below)


def _checked_text(value: Any, key: str, where: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"In {where}, {key} must be text in quotes, not {json.dumps(value)[:40]}.")
    return value
