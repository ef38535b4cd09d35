"""From settings to steps of preparation, in the one order in which they make sense."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from mcax.errors import InputError
from mcax.limits import as_names

Step = dict[str, Any]
"""A function of `mcax.preparation` under ``"step"``, with its options; or `KEEP`."""
KEEP = "keep_variables"
"""The step that leaves only its ``columns`` as variables."""
NARROW = "narrow"
"""The step that drops, early, the variables that a later `KEEP` would drop."""


class _Options(NamedTuple):
    """How a step takes its settings. Each of its `others` is a setting by itself."""

    main: str | None = None
    """The option that the setting's own value goes to."""
    others: tuple[str, ...] = ()


# Steps are taken in the order of these three tables. Depths and reference genes need all variables,
# and a gap in a variable that is not chosen must cost no observation.
_ON_ALL_VARIABLES = {
    "drop_observations": _Options("names"),
    "log_depth": _Options(),
    "ct_to_expression": _Options(None, ("detection_limit", "keep_missing")),
    "delta_ct": _Options("references", ("detection_limit", "undetected", "keep_missing")),
    "housekeeping": _Options("reference", ("offset",)),
    "library_size": _Options(None, ("total",)),
    "log1p": _Options(),
    "arcsinh": _Options(None, ("cofactor",)),
    "ordered": _Options(),
    "where": _Options(),
}
CHOOSING = {
    "most_detected": _Options("count"),
    "most_variable": _Options("count", ("variability",)),
}
_ON_CHOSEN_VARIABLES = {"drop_incomplete": _Options()}
_STEPS = _ON_ALL_VARIABLES | CHOOSING | _ON_CHOSEN_VARIABLES
_ONE_VARIABLE_AT_A_TIME = {"log1p", "arcsinh", "drop_incomplete"}
SETTINGS = (*_STEPS, *dict.fromkeys(name for step in _STEPS.values() for name in step.others))
"""All that a plan may be given: the steps, and their options.

A step's value is True or that of its main option. For ``where`` it is one condition or several,
and ``ordered`` maps columns to their labels.
"""


def check_settings(settings: Mapping[str, Any], *, has_variables: bool) -> None:
    """Refuse settings that contradict each other."""
    for name in settings:
        if name not in without_orphans(settings):
            owners = [step for step, options in _STEPS.items() if name in options.others]
            raise InputError(f"{flag(name)} goes with {' or '.join(map(flag, owners))}.")
    if {"ct_to_expression", "delta_ct"} <= set(settings):
        raise InputError("Give --ct-to-expression or --delta-ct, not both: each converts Ct.")
    if "ct_to_expression" in settings and "detection_limit" not in settings:
        raise InputError(
            "--ct-to-expression needs --detection-limit, the Ct from which on a gene counts as "
            "not detected. 24 to 28 is usual on a Biomark, and --assay qpcr finds it."
        )
    choosing = set(CHOOSING) & set(settings)
    if has_variables and choosing:
        raise InputError(
            f"Give --variables or {flag(min(choosing))}, not both: each chooses the variables."
        )


def planned(settings: Mapping[str, Any], variables: Sequence[str] | None) -> list[Step]:
    """Return the steps that some settings ask for, which leave only the `variables`, if any.

    >>> [step["step"] for step in planned({"log1p": True, "library_size": True}, ["Sox2"])]
    ['library_size', 'log1p', 'keep_variables']
    """
    check_settings(settings, has_variables=variables is not None)
    before = _steps_among([*_ON_ALL_VARIABLES, *CHOOSING], settings)
    after = _steps_among(_ON_CHOSEN_VARIABLES, settings)
    if variables is None:
        return [*before, *after]
    keep = {"step": KEEP, "columns": list(variables)}
    # Where no step needs the other variables, they are spared the work.
    names_cofactors = isinstance(settings.get("cofactor"), Mapping)  # Perhaps of those others.
    if not names_cofactors and all(step["step"] in _ONE_VARIABLE_AT_A_TIME for step in before):
        return [keep | {"step": NARROW}, *before, keep, *after]
    return [*before, keep, *after]


def _steps_among(names: Collection[str], settings: Mapping[str, Any]) -> list[Step]:
    """Return the steps that the settings ask for among some `names`, in the order of those."""
    steps: list[Step] = []
    for name in (name for name in names if name in settings):
        value = settings[name]
        if name == "where":
            steps += [{"step": name, "condition": condition} for condition in as_names(value)]
        elif name == "ordered":
            steps += [{"step": name, "column": k, "labels": labels} for k, labels in value.items()]
        else:
            main, others = _STEPS[name]
            options = {other: settings[other] for other in others if other in settings}
            steps.append({"step": name} | options | ({main: value} if main else {}))
    return steps


def flag(name: str) -> str:
    """Return a step or an option as the command line spells it."""
    return "--adjust-depth" if name == "log_depth" else "--" + name.replace("_", "-")


def without_orphans(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return settings without the options of steps that are not among them."""
    used = {name for step in _STEPS if step in settings for name in (step, *_STEPS[step].others)}
    return {name: value for name, value in settings.items() if name in used}
