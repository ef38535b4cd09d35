"""Read flow and mass cytometry files, FCS 2.0 to 3.2.

::

    datasets     the HEADER and the keywords of each data set in a file
    segments     how the events are stored and where, and their values on a linear scale

Few instruments keep to the standard. So a keyword is looked at only when a value depends on it.
"""

import re
from collections import Counter

import pandas as pd

from mcax.io.channels import is_record_keeping, raw_detectors
from mcax.io.content import Content, Format
from mcax.io.formats.fcs.datasets import Dataset, datasets_in
from mcax.io.formats.fcs.segments import linear_events
from mcax.io.names import numbered_with_notice
from mcax.io.provenance import TECHNICAL, Role, provenance, with_provenance, with_roles
from mcax.io.source import Source, option

_RECORD_TYPES = ("time", "index", "classification")  # Values of FCS 3.2's $PnTYPE.


def read_fcs(file: Content, source: Source) -> pd.DataFrame:
    """Return events x channels on a linear scale."""
    datasets = datasets_in(file.data, source)
    dataset = _chosen_dataset(datasets, source)
    values = linear_events(dataset, source)

    # $PnN names a channel's detector, and $PnS its stain.
    stains = dataset.of_channels("S")
    stated = zip(dataset.of_channels("N"), stains, strict=True)
    channels = [name or stain or f"P{number}" for number, (name, stain) in enumerate(stated, 1)]
    if dataset is not datasets[0] and _is_lmd(datasets):
        stains = _borrowed_stains(channels, stains, datasets[0])
    kinds = zip(channels, dataset.of_channels("TYPE"), strict=True)
    types = {channel: kind.lower().replace("_", " ") for channel, kind in kinds if kind}
    records = [
        is_record_keeping(channel, stain) or types.get(channel) in _RECORD_TYPES
        for channel, stain in zip(channels, stains, strict=True)
    ]
    stains = ["" if record else stain for stain, record in zip(stains, records, strict=True)]
    names = numbered_with_notice(_column_names(channels, stains), source)
    source.spillover = dataset.spillover
    if dataset.spillover and dataset.spillover == dataset.keywords.get("COMP"):
        source.facts["nonstandard_spillover"] = True  # Other programs look for none there.
    detectors, is_unmixed = raw_detectors(channels, types)
    if detectors and not is_unmixed:
        source.notify(
            "its channels are the raw detectors of a spectral cytometer. Each dye shines into many "
            "of them, which is all that their correlations will show. Export the unmixed file."
        )
    source.facts["format"] = f"FCS {dataset.version}"
    source.facts["channels"] = dict(zip(names, channels, strict=True))
    stain_of = dict(zip(names, stains, strict=True))
    shared = {name: stain for name, stain in stain_of.items() if stain not in ("", name)}
    return [
        known.get(detector(channel), stain) if stain in ("", channel) else stain
        for channel, stain in zip(channels, stains, strict=True)
    ]


def _column_names(channels: list[str], stains: list[str]) -> list[str]:
    """Name each channel for its stain, where it has one that no other channel has.

    >>> _column_names(["FL1", "FL2", "FL3", "FL4"], ["CD4", "", "CD8", "CD8"])
    ['CD4', 'FL2', 'FL3', 'FL4']
    """
    pairs = [(stain or channel, channel) for channel, stain in zip(channels, stains, strict=True)]
    counts = Counter(name for name, _ in pairs)
    return [name if counts[name] == 1 else channel for name, channel in pairs]


FORMAT = Format(
    "FCS",
    recognises=lambda content: content.starts_with(rb"FCS\d\.\d  "),
    read=read_fcs,
    options=("compensate", "dataset"),
)
