"""Classify a cytometer's channels as instrument records, scatter or markers."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from mcax.io.column_names import role_by_name
from mcax.io.names import squashed

# Clocks, often split over several words, and counters: "Time", "TIME_LSW", "Event Count".
_CLOCK = re.compile(
    r"((computed|raw|event)[ _-]?)?time([ _-]?(\d|[lm]s[wb]|lo|hi|low|high|stamp))?( ?\(.*\))?"
    r"|t[lm]s[wb]|event[ _-]?(count(er)?|number|index|id|#)",
    re.I,
)
# MACSQuant's header channels ("HDR-T"), Helios's pulse shape ("Residual"), and what sorters note
# of each drop ("Drop Phase", "Tray X").
_INSTRUMENT = re.compile(
    r"hdr-.+|center|offset|width|residual|beaddist|time[ _-].*|sort([ _-].*)?|.*[ _]bits( .*)?"
    r"|drop ?(phase|id)|tray ?[xy]|index[ _]?[xy]|doublet",
    re.I,
)
# Scattered light: "FSC-A", "VSSC-H", "SS Lin", "LightLoss (Violet)-A".
_SCATTER = re.compile(
    r"(^|[^a-z])(v|b|r|uv)?[fs]sc(?![a-z])|^[fs]s(?![a-z])|scatter|light ?loss|pulse ?width", re.I
)
# Stains that are no antibody, as a whole word of the name: DNA and viability dyes ("191Ir_DNA1",
# "Live/Dead", "DAPI-A"), barcodes ("BC3"), beads ("EQBeads"), and background ("Blank2"). "AF",
# "PI" and "LD" are so short that they count only as the whole name.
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
# The size and shape of a cell in an image, after `squashed`: "Nucleus: Area", "MajorAxisLength".
_SHAPE = re.compile(
    r"areashape.*|((entire)?cell|nucleus|nuclear|cytoplasm|membrane|object|tissuecategory)?"
    r"(area|perimeter|volume|eccentricity|solidity|extent|orientation|circularity|convexity"
    r"|sphericity|elongation|compactness|a(spect|xis)ratio|width|height|convexarea"
    r"|(m(aj|in)oraxis|axism(aj|in)or)(length)?|(equivalent|m(in|ax))?(diameter|caliper))"
    r"(px|pixels|um|μm|(square)?microns|percent)?2?"
)
# A mass cytometer's channel: "Nd142Di", "(Nd142)Dd".
_METAL = re.compile(r"\(?[A-Z][a-z]?\d{2,3}\)?D[id]")
_ELEMENTS = (
    "Ar|Y|Rh|Pd|Ag|Cd|In|Sn|Te|I|Xe|Cs|Ba|La|Ce|Pr|Nd|Pm|Sm|Eu|Gd|Tb|Dy|Ho|Er|Tm|Yb|Lu|Os|Ir|Pt"
    "|Pb|Bi"
)
# An isotope and no more: "142Nd", "Nd142Di". Without its Di, Cd109 would be a mouse's gene.
_ISOTOPE = re.compile(rf"\d{{2,3}}({_ELEMENTS})|({_ELEMENTS})+\d{{2,3}}D[id]")
_CELLPROFILER = re.compile(r"(Intensity|Texture|Granularity|RadialDistribution)_")
# FlowJo's names for a compensated copy: "Comp-FITC-A", "FJComp-FITC-A", "<FITC-A>".
_COMPENSATED = re.compile(r"(?:FJ)?Comp[-_. ](.+)|<(.+)>")
# A spectral cytometer's detector: its laser, then its number, as in V1-A, V1 (420)-A and 405CH1-A.
_DETECTOR = re.compile(r"(?P<laser>UV|V|B|YG|R|\d{3}(nm)? ?CH)\d\d?( ?\(\d{3}\))?[-_.][AH]")
# Detectors on one laser. A MACSQuant names its channels alike, but has fewer.
_MIN_SPECTRAL_DETECTORS = 7
# Values of FCS 3.2's $PnTYPE, in lower case.
_RAW, _UNMIXED = "raw fluorescence", "unmixed fluorescence"
_SCATTER_TYPES = ("forward scatter", "side scatter", "electronic volume")
# A detector, and a measure of its pulse: "FITC-A", "FL1 PEAK LOG", "FS TOF".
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
    is_clock = _CLOCK.fullmatch(channel) or _CLOCK.fullmatch(stain)
    return bool(role_by_name(channel) or is_clock or _INSTRUMENT.fullmatch(channel))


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
    """Tell whether a channel is a mass cytometer's, such as ``Nd142Di``."""
    return _METAL.match(channel) is not None


def raw_twin(channel: str) -> str:
    """Return the raw channel of which this is FlowJo's compensated copy, or "".

    >>> raw_twin("Comp-FITC-A"), raw_twin("FITC-A")
    ('FITC-A', '')
    """
    match = _COMPENSATED.fullmatch(channel)
    return (match[1] or match[2]) if match else ""


def raw_detectors(channels: Sequence[str], types: Mapping[str, str]) -> tuple[list[str], bool]:
    """Return a spectral cytometer's detectors, and whether unmixed dyes stand beside them.

    `types` has the $PnTYPE of those channels that state one.

    >>> raw_detectors(["FSC-A", *(f"B{number}-A" for number in range(1, 15))], {})[1]
    False
    """
    if _UNMIXED in types.values():
        return [channel for channel in channels if types.get(channel) == _RAW], True
    matches = {channel: match for channel in channels if (match := _DETECTOR.fullmatch(channel))}
    per_laser = Counter(matches[name]["laser"] for name in matches if name.endswith("A"))
    if max(per_laser.values(), default=0) < _MIN_SPECTRAL_DETECTORS:
        return [], False
    others = [channel for channel in channels if channel.endswith("-A") and channel not in matches]
    dyes = [channel for channel in others if is_fluorescence(channel) and channel not in types]
    return list(matches), len(dyes) > 1


def not_markers(variables: Sequence[str], files: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """Return the variables that are no marker, with the reason. `files` has the files' facts.

    >>> list(not_markers(["FSC-A", "CD4-A", "CD4-H", "CD8-H", "CD8-W", "Live/Dead"], []))
    ['FSC-A', 'CD4-H', 'CD8-W', 'Live/Dead']
    """
    fcs_channels = _merged_fact(files, "channels")
    shared_stains = _merged_fact(files, "shared_stains")
    types = _merged_fact(files, "types")
    channels = {name: fcs_channels.get(name, name) for name in variables}
    stains = {name: shared_stains.get(name, name) for name in variables}
    detectors, is_unmixed = raw_detectors(list(fcs_channels.values()) or variables, types)
    twins = set(map(raw_twin, channels.values()))

    # A later reason replaces an earlier one: FSC-H is reported as scatter.
    redundant = _redundant_pulse_measures(channels, stains)
    reasons = dict.fromkeys(redundant, "another measure of a detector's pulse")
    metals = _metals_without_antibody(channels, stains, fcs_channels)
    reasons |= dict.fromkeys(metals, "a metal without an antibody")
    for name, channel in channels.items():
        if is_scatter(channel) or types.get(channel) in _SCATTER_TYPES:
            reasons[name] = "scatter"
        elif _SHAPE.fullmatch(squashed(name)):
            reasons[name] = "a size or a shape"
        # CellProfiler's features of a DNA stain are measurements like any other.
        elif _NO_ANTIBODY.search(stains[name]) and not _CELLPROFILER.search(stains[name]):
            reasons[name] = "a dye, a barcode, beads or background"
        elif channel in twins:
            reasons[name] = "the raw twin of a compensated channel"
        elif is_unmixed and channel in detectors:
            reasons[name] = "a raw detector beside unmixed dyes"
    return {name: reasons[name] for name in variables if name in reasons}


def _merged_fact(files: Sequence[Mapping[str, Any]], key: str) -> dict[str, str]:
    return {name: fact for file in files for name, fact in file.get(key, {}).items()}


def _redundant_pulse_measures(channels: Mapping[str, str], stains: Mapping[str, str]) -> list[str]:
    """Return each detector's measures but the best: that with a stain, or else the area."""
    pulses = {name: match for name in channels if (match := _PULSE.fullmatch(channels[name]))}
    merits = defaultdict[str, dict[str, tuple[bool, bool]]](dict)
    for name, pulse in pulses.items():
        if not pulse["width"]:  # A width shows a cell's size, and never an amount of dye.
            merits[pulse["detector"]][name] = (stains[name] != channels[name], bool(pulse["area"]))
    best = {max(measures, key=measures.__getitem__) for measures in merits.values()}
    return [name for name in pulses if name not in best]


def _metals_without_antibody(
    channels: Mapping[str, str], stains: Mapping[str, str], of_fcs: Mapping[str, str]
) -> list[str]:
    """Return the metals that carry no antibody. A text export has only their names to tell by."""
    metals = [name for name in channels if _METAL.fullmatch(of_fcs.get(name, ""))]
    if not metals:
        # If most columns are named for isotopes, the export has simply lost its stains.
        isotopes = [name for name in channels if _ISOTOPE.fullmatch(name)]
        return isotopes if 2 * len(isotopes) <= len(channels) else []
    bare = [name for name in metals if _lacks_antibody(stains[name], channels[name])]
    # Where no metal has a stain, nothing tells the empty ones from the others.
    return bare if len(bare) < len(metals) else []


def _lacks_antibody(stain: str, channel: str) -> bool:
    """Tell whether a metal is iridium, which marks DNA, or its stain only repeats its isotope.

    >>> [_lacks_antibody(stain, "Cd110Di") for stain in ("Cd110", "110Cd", "110", "CD110")]
    [True, True, True, False]
    """
    element, mass = re.findall(r"([A-Za-z]+)(\d+)", channel)[0]
    spellings = (channel, element + mass, mass + element, mass)
    return element == "Ir" or all(word in spellings for word in re.split(r"[ _]", stain))
