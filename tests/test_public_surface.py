"""What is promised for good. A later release may add lines to public_surface.txt, and no more."""

import inspect
import re
from pathlib import Path

import mcax
from mcax.cli import parser
from mcax.cli.discovering import GATE_FILES
from mcax.correlation.schema import FIELDS
from mcax.scoring.score_columns import COLUMNS, PATTERNS
from mcax.sensitivity.verdict_columns import VERDICT


def signature_of(function, label):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = "*" if parameter.kind == parameter.KEYWORD_ONLY else place
        yield f"{label}({where}, {parameter.replace(annotation=parameter.empty)})"


def functions_and_classes():
    for module in (mcax, mcax.preparation):
        for name in module.__all__:
            thing, label = getattr(module, name), f"{module.__name__}.{name}"
            yield label
            yield from signature_of(thing, label) if inspect.isfunction(thing) else ()
    for kind in (mcax.Subpopulation, mcax.Gating, mcax.Gates, mcax.Cells):
        for name in {*vars(kind), *kind.__annotations__} - {"of"}:
            if not name.startswith("_") or name in ("__len__", "__iter__", "__getitem__"):
                label = f"mcax.{kind.__name__}.{name}"
                yield label
                if inspect.isfunction(vars(kind).get(name)):
                    yield from signature_of(vars(kind)[name], label)
    yield from signature_of(mcax.Recipe.save, "mcax.Recipe.save")


def tables():
    yield from (f"result.{name}({', '.join(field.dims)})" for name, field in FIELDS.items())
    yield from (f"scores.{name}" for name in COLUMNS)
    yield from (f"verdicts.{name}" for name in VERDICT)
    yield from (f"pattern {name}" for name in PATTERNS)
    cells = mcax.simulate(size=100).assign(donor=list("abcd") * 50)
    gating = mcax.discover(mcax.correlate(cells[["X", "Y", "Z"]]), max_populations=2)
    for name in ("populations", "splits", "differences", "labelled"):
        yield from (f"gating.{name}[{k}] {c}" for k, c in enumerate(getattr(gating, name)))
    groups = cells.model.map({"activation": "<a>", "inhibition": "<b>"})
    compared = mcax.compare(cells, groups, replicates="donor")
    yield from (f"comparison[{place}] {column}" for place, column in enumerate(compared))
    yield from (f"comparison.attrs {name}" for name in compared.attrs)


def commands():
    (choices,) = parser()._subparsers._group_actions
    for name, command in choices.choices.items():
        for action in command.arguments:
            flag = f"mcax {name} {' '.join(action.option_strings) or action.dest.upper()}"
            yield flag
            # None leaves the choice to the Python function, whose default is listed too.
            if not action.required and action.dest != "help":
                yield f"{flag} = {action.default!r}"
    yield from (f"mcax discover writes {name}" for name in GATE_FILES)


def surface():
    return [*functions_and_classes(), *tables(), *commands()]


def test_the_public_surface_is_the_promised_one():
    promised = Path(__file__).with_name("public_surface.txt").read_text().splitlines()
    lines = surface()
    # A call that gives an argument still works once that argument has a default.
    optional = {re.sub(r"=.*\)$", ")", line) for line in lines} - set(lines)
    assert sorted([*lines, *(optional & set(promised))]) == sorted(promised)
