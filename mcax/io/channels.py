"""What a cytometer's channels are for: the instrument's own records, scatter, or markers."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from mcax.io.column_names import is_bookkeeping
from mcax.io.names import squashed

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
    r"(^|[^a-z0-9])(dna[ _-]?\d*|bc[ _-]?\d+|barcode\w*|(eq)?beads?\d*|cisplatin|intercalator"
    r"|viab\w*|live|dead|live[ _.-]?dead\w*|l/d|zombie\w*|ghost\w*|fv[sd][ _-]?\d*|7[ _.-]?aad"
    r"|dapi\d*|hoechst\d*|propidium|sytox\w*|draq\d|to[ _-]?pro[ _-]?3|dump|autofluor\w*"
    r"|background|bckg\w*|bkgd?|blank\d*|empty\d*|unstained|unused)($|[_/ (),;:.]|-[ahw]$)"
    r"|^(comp-)?(af[ _-]?\d?|pi|l[_-]?d)([ .-][ah])?$",
    re.I,
)
# The size and shape of a cell in an image.
_SHAPE = re.compile(
    r"areashape.*|(cell|nucleus|nuclear|cytoplasm)?(area|perimeter|volume|eccentricity|solidity"
    r"|extent|orientation|circularity|convexity|elongation|compactness|aspectratio|width|height"
    r"|(m(aj|in)oraxis|axism(aj|in)or)(length)?|(equivalent|m(in|ax))?(diameter|caliper)"
    r"|convexarea)(px|um|μm)?2?"
)
_METAL = re.compile(r"\(?[A-Z][a-z]?\d{2,3}\)?D[id]")
_CELLPROFILER = re.compile(r"(Intensity|Texture|Granularity|RadialDistribution)_")
_COMPENSATED = re.compile(r"(?:FJ)?Comp[-_. ](.+)|<(.+)>")
_DETECTOR = re.compile(r"(UV|V|B|YG|R)\d\d?-A")  # Of a spectral cytometer.
_LEAST_DETECTORS = 24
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


def is_scatter(channel: str) -> bool:
    """Tell whether a channel measures scattered light."""
    return _SCATTER.search(channel) is not None


def is_metal(channel: str) -> bool:
    """Tell a mass cytometer's channel, such as ``Nd142Di``."""
    return _METAL.match(channel) is not None


def raw_twin(channel: str) -> str:
    """Return the channel of which this is the compensated copy, as FlowJo names it; or nothing.

    >>> raw_twin("Comp-FITC-A"), raw_twin("FITC-A")
    ('FITC-A', '')
    """
    return (match[1] or match[2]) if (match := _COMPENSATED.fullmatch(channel)) else ""


def are_raw_detectors(names: Sequence[str]) -> bool:
    """Tell whether columns are the detectors of a spectral cytometer, and not yet unmixed."""
    return sum(_DETECTOR.fullmatch(name) is not None for name in names) >= _LEAST_DETECTORS


def not_markers(variables: Sequence[str], files: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the variables that are no marker, given the facts of the files that they come from.

    These are scatter, shape, dyes for DNA and viability, barcodes, background, metals without an
    antibody, the raw twins of compensated channels, and all but one measure of a detector's pulse.

    >>> not_markers(["FSC-A", "CD4-A", "CD4-H", "CD8-H", "CD8-W", "Live/Dead"], [])
    ['FSC-A', 'CD4-H', 'CD8-W', 'Live/Dead']
    """
    channels = {name: own for file in files for name, own in file.get("channels", {}).items()}
    stains = {name: own for file in files for name, own in file.get("shared_stains", {}).items()}
    # Where no metal has a stain, nothing tells the empty ones from the others.
    metals = [name for name in variables if _METAL.fullmatch(channels.get(name, ""))]
    bare = {name for name in metals if _is_bare(stains.get(name, name), channels[name])}
    others = bare if len(bare) < len(metals) else set()

    twins = {raw_twin(channels.get(name, name)) for name in variables}
    detectors = defaultdict(list)
    for name in variables:
        channel, stain = channels.get(name, name), stains.get(name, name)
        pulse = _PULSE.fullmatch(channel)
        # CellProfiler's features of a DNA stain are measurements like any other.
        is_dye = _NO_ANTIBODY.search(stain) and not _CELLPROFILER.search(stain)
        is_form = is_scatter(channel) or _SHAPE.fullmatch(squashed(name))
        if is_dye or is_form or channel in twins or (pulse and pulse["width"]):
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
