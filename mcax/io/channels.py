"""What a cytometer's channels are for: the instrument's own records, scatter, or markers."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from mcax.io.names import is_bookkeeping

# Clocks, often split over several words, and counters. A stain that says so is believed too.
_CLOCK = re.compile(
    r"((computed|raw|event)[ _-]?)?time([ _-]?(\d|[lm]s[wb]|lo|hi|low|high|stamp))?( ?\(.*\))?"
    r"|t[lm]s[wb]|event[ _-]?(count(er)?|number|index|id|#)",
    re.I,
)
# MACSQuant's header channels, Helios's pulse shape, and what sorters note of each drop.
_INSTRUMENT = re.compile(
    r"hdr-.+|center|offset|width|residual|beaddist|time[ _-].*|sort([ _-].*)?|.*[ _]bits( .*)?"
    r"|drop ?(phase|id)|tray ?[xy]|index[ _]?[xy]|doublet",
    re.I,
)
_SCATTER = re.compile(
    r"(^|[^a-z])(v|b|r|uv)?[fs]sc(?![a-z])|^[fs]s(?![a-z])|scatter|light ?loss|pulse ?width", re.I
)
_NO_ANTIBODY = re.compile(
    r"(^|[^a-z0-9])(dna[ _-]?\d?|bc[ _-]?\d+|barcode\w*|(eq)?beads?\d*|cisplatin|viability|live"
    r"|dead|livedead|l/d|zombie|background|bckg|blank|empty)($|[_/ (]|-[ahw]$)",
    re.I,
)
_METAL = re.compile(r"\(?[A-Z][a-z]?\d{2,3}\)?D[id]")
_PULSE = re.compile(
    r"(?P<detector>.+?)[ ._-](?:(?P<area>a|area|int)|h|height|peak|(?P<width>w|width|tof))"
    r"( ?(lin|log))?",
    re.I,
)


def is_record_keeping(channel: str, stain: str) -> bool:
    """Tell whether a channel is a clock, a counter or another of the instrument's own records.

    >>> [is_record_keeping(name, "") for name in ("Event Count", "TIME_LSW", "Timer Blue-A")]
    [True, True, False]
    """
    matches = _CLOCK.fullmatch(channel), _CLOCK.fullmatch(stain), _INSTRUMENT.fullmatch(channel)
    return is_bookkeeping(channel) or any(matches)


def is_fluorescence(channel: str) -> bool:
    """Tell whether a channel is neither scatter nor one of the instrument's records.

    >>> [is_fluorescence(name) for name in ("FL1-H", "SS Lin", "Time")]
    [True, False, False]
    """
    return not (_SCATTER.search(channel) or is_record_keeping(channel, ""))


def not_markers(variables: Sequence[str], files: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the variables that are no marker, given the facts of the files that they come from.

    These are scatter, dyes for DNA and viability, barcodes, metals without an antibody, and all but
    one measure of each detector's pulse.

    >>> not_markers(["FSC-A", "CD4-A", "CD4-H", "CD8-H", "CD8-W", "Live/Dead"], [])
    ['FSC-A', 'CD4-H', 'CD8-W', 'Live/Dead']
    """
    channels = {name: own for file in files for name, own in file.get("channels", {}).items()}
    stains = {name: own for file in files for name, own in file.get("shared_stains", {}).items()}
    # Where no metal has a stain, nothing tells the empty ones from the others.
    metals = [name for name in variables if _METAL.fullmatch(channels.get(name, ""))]
    bare = {name for name in metals if _is_bare(stains.get(name, name), channels[name])}
    others = bare if len(bare) < len(metals) else set()

    detectors = defaultdict(list)
    for name in variables:
        channel, stain = channels.get(name, name), stains.get(name, name)
        pulse = _PULSE.fullmatch(channel)
        if _SCATTER.search(channel) or _NO_ANTIBODY.search(stain) or (pulse and pulse["width"]):
            others.add(name)
        if pulse and not pulse["width"]:
            merit = (stain != channel, bool(pulse["area"]))
            detectors[pulse["detector"]].append((merit, name))
    for measures in detectors.values():
        best = max(measures, key=lambda measure: measure[0])[1]
        others |= {name for _, name in measures if name != best}
    return [name for name in variables if name in others]


def _is_bare(stain: str, channel: str) -> bool:
    """Tell whether a metal is iridium, which marks DNA, or its stain only repeats its isotope.

    >>> [_is_bare(stain, "Cd110Di") for stain in ("Cd110", "110Cd", "110", "CD110")]
    [True, True, True, False]
    """
    element, mass = re.findall(r"([A-Za-z]+)(\d+)", channel)[0]
    return element == "Ir" or stain in (channel, element + mass, mass + element, mass)
