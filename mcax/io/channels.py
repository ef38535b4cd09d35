"""What a cytometer's channels are for: the instrument's own records, scatter, or markers."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from mcax.io.column_names import role_by_name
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
    r"|dapi\d*|hoechst\d*|propidium|sytox\w*|syto[ _-]?\d+|draq\d|to[ _-]?pro[ _-]?3"
    r"|dump|autofluor\w*"
    r"|background|\d*bckg\w*|bkgd?|bg\d*|blank\d*|empty\d*|unstained|unused|environ\w*|barium|xenon"
    r"|(norm|eu|eq\d?[ _-]?)beads?\d*|bead[ _.]?dist|mahalanobis\w*|bc[ _.]separation\w*|mcb\d*"
    r")($|[_/ (),;:.]|-[ahw]$)"
    r"|^(comp-)?(af[ _-]?\d?|pi|l[_-]?d)([ .-][ah])?$",
    re.I,
)
# The size and shape of a cell in an image.
_SHAPE = re.compile(
    r"areashape.*|((entire)?cell|nucleus|nuclear|cytoplasm|membrane|object|tissuecategory)?"
    r"(area|perimeter|volume|eccentricity|solidity|extent|orientation|circularity|convexity"
    r"|sphericity|elongation|compactness|a(spect|xis)ratio|width|height|convexarea"
    r"|(m(aj|in)oraxis|axism(aj|in)or)(length)?|(equivalent|m(in|ax))?(diameter|caliper))"
    r"(px|pixels|um|μm|(square)?microns|percent)?2?"
)
_METAL = re.compile(r"\(?[A-Z][a-z]?\d{2,3}\)?D[id]")
_ELEMENTS = (
    "Ar|Y|Rh|Pd|Ag|Cd|In|Sn|Te|I|Xe|Cs|Ba|La|Ce|Pr|Nd|Pm|Sm|Eu|Gd|Tb|Dy|Ho|Er|Tm|Yb|Lu|Os|Ir|Pt"
    "|Pb|Bi"
)
# A name that is an isotope and no more. Without its Di, Cd109 would be a mouse's gene.
_ISOTOPE = re.compile(rf"\d{{2,3}}({_ELEMENTS})|({_ELEMENTS})+\d{{2,3}}D[id]")
_CELLPROFILER = re.compile(r"(Intensity|Texture|Granularity|RadialDistribution)_")
_COMPENSATED = re.compile(r"(?:FJ)?Comp[-_. ](.+)|<(.+)>")
# A spectral cytometer's detector: its laser, then its number, as in V1-A, V1 (420)-A and 405CH1-A.
_DETECTOR = re.compile(r"(?P<laser>UV|V|B|YG|R|\d{3}(nm)? ?CH)\d\d?( ?\(\d{3}\))?[-_.][AH]")
_SPECTRAL = 7  # Detectors on one laser. A MACSQuant names its own alike, and has fewer.
# Values of FCS 3.2's $PnTYPE, in lower case.
_RAW, _UNMIXED = "raw fluorescence", "unmixed fluorescence"
_SCATTER_TYPES = ("forward scatter", "side scatter", "electronic volume")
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
    return role_by_name(channel) is not None or any(matches)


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


def raw_detectors(channels: Sequence[str], types: Mapping[str, str]) -> tuple[list[str], bool]:
    """Return a spectral cytometer's detectors, and whether unmixed dyes stand beside them.

    `types` has the $PnTYPE of those channels that state one.

    >>> raw_detectors(["FSC-A", *(f"B{number}-A" for number in range(1, 15))], {})[1]
    False
    """
    if _UNMIXED in types.values():
        return [channel for channel in channels if types.get(channel) == _RAW], True
    matches = {channel: match for channel in channels if (match := _DETECTOR.fullmatch(channel))}
    areas = Counter(match["laser"] for channel, match in matches.items() if channel.endswith("A"))
    if max(areas.values(), default=0) < _SPECTRAL:
        return [], False
    others = [one for one in channels if one.endswith("-A") and one not in matches]
    dyes = [one for one in others if is_fluorescence(one) and one not in types]
    return list(matches), len(dyes) > 1


def not_markers(variables: Sequence[str], files: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """Return the variables that are no marker, with what each is. `files` has their files' facts.

    >>> list(not_markers(["FSC-A", "CD4-A", "CD4-H", "CD8-H", "CD8-W", "Live/Dead"], []))
    ['FSC-A', 'CD4-H', 'CD8-W', 'Live/Dead']
    """
    known, shared, types = (
        {name: fact for file in files for name, fact in file.get(key, {}).items()}
        for key in ("channels", "shared_stains", "types")
    )
    channels = {name: known.get(name, name) for name in variables}
    stains = {name: shared.get(name, name) for name in variables}
    detectors, is_unmixed = raw_detectors(list(known.values()) or variables, types)
    twins = set(map(raw_twin, channels.values()))

    found = dict.fromkeys(_spare_pulses(channels, stains), "another measure of a detector's pulse")
    found |= dict.fromkeys(_bare_metals(channels, stains, known), "a metal without an antibody")
    for name, channel in channels.items():
        if is_scatter(channel) or types.get(channel) in _SCATTER_TYPES:
            found[name] = "scatter"
        elif _SHAPE.fullmatch(squashed(name)):
            found[name] = "a size or a shape"
        # CellProfiler's features of a DNA stain are measurements like any other.
        elif _NO_ANTIBODY.search(stains[name]) and not _CELLPROFILER.search(stains[name]):
            found[name] = "a dye, a barcode, beads or background"
        elif channel in twins:
            found[name] = "the raw twin of a compensated channel"
        elif is_unmixed and channel in detectors:
            found[name] = "a raw detector beside unmixed dyes"
    return {name: found[name] for name in variables if name in found}


def _spare_pulses(channels: Mapping[str, str], stains: Mapping[str, str]) -> list[str]:
    """Return all measures of each detector but one: that with a stain, or else the area."""
    spare, merits = [], defaultdict[str, dict[str, tuple[bool, bool]]](dict)
    for name, channel in channels.items():
        if not (pulse := _PULSE.fullmatch(channel)):
            continue
        if pulse["width"]:
            spare.append(name)
        else:
            merits[pulse["detector"]][name] = (stains[name] != channel, bool(pulse["area"]))
    for measures in merits.values():
        best = max(measures, key=measures.__getitem__)
        spare += [name for name in measures if name != best]
    return spare


def _bare_metals(
    channels: Mapping[str, str], stains: Mapping[str, str], of_fcs: Mapping[str, str]
) -> list[str]:
    """Return the metals that carry no antibody. A text export has only their names to tell by."""
    metals = [name for name in channels if _METAL.fullmatch(of_fcs.get(name, ""))]
    bare = [name for name in metals if _is_bare(stains[name], channels[name])]
    if not metals:
        metals, bare = list(channels), list(filter(_ISOTOPE.fullmatch, channels))
        metals = metals if 2 * len(bare) <= len(metals) else bare
    # Where no metal has a stain, nothing tells the empty ones from the others.
    return bare if len(bare) < len(metals) else []


def _is_bare(stain: str, channel: str) -> bool:
    """Tell whether a metal is iridium, which marks DNA, or its stain only repeats its isotope.

    >>> [_is_bare(stain, "Cd110Di") for stain in ("Cd110", "110Cd", "110", "CD110")]
    [True, True, True, False]
    """
    element, mass = re.findall(r"([A-Za-z]+)(\d+)", channel)[0]
    spellings = (channel, element + mass, mass + element, mass)
    return element == "Ir" or all(word in spellings for word in re.split(r"[ _]", stain))
