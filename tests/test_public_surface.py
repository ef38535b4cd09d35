"""What is promised for good. A later release may add lines to public_surface.txt, and no more."""

import inspect
from pathlib import Path

import mcax
from mcax.analysis.schema import FIELDS
from mcax.cli import parser
from mcax.scoring.columns import COLUMNS, PATTERNS


def surface():
    for module in (mcax, mcax.preparation):
        for name in module.__all__:
            thing, label = getattr(module, name), f"{module.__name__}.{name}"
            yield label
            if inspect.isfunction(thing):
                for place, parameter in enumerate(inspect.signature(thing).parameters.values()):
                    where = "*" if parameter.kind == parameter.KEYWORD_ONLY else place
                    yield f"{label}({where}, {parameter.replace(annotation=parameter.empty)})"
    for name in sorted({*vars(mcax.Subpopulation), *mcax.Subpopulation.__annotations__}):
        if not name.startswith("_"):
            yield f"mcax.Subpopulation.{name}"
    for name in sorted({*vars(mcax.Gating), *mcax.Gating.__annotations__}):
        if not name.startswith("_"):
            yield f"mcax.Gating.{name}"
    yield from (f"result.{name}({', '.join(field.dims)})" for name, field in FIELDS.items())
    yield from (f"scores.{name}" for name in COLUMNS)
    yield from (f"pattern {name}" for name in PATTERNS)
    (commands,) = parser()._subparsers._group_actions
    for name, command in commands.choices.items():
        for action in command._actions:
            yield f"mcax {name} {' '.join(action.option_strings) or action.dest.upper()}"


def test_the_public_surface_is_the_promised_one():
    promised = Path(__file__).with_name("public_surface.txt").read_text().splitlines()
    assert sorted(surface()) == sorted(promised)
