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
from mcax.io.provenance import TECHNICAL, Role, as_bookkeeping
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
    if shared:  # Stains that name no column, because several channels have them.
        source.facts["shared_stains"] = shared
    if types:
        source.facts["types"] = types
    table = pd.DataFrame(values, columns=names, copy=False)
    bookkeeping = [name for name, record in zip(names, records, strict=True) if record]
    roles = dict.fromkeys(bookkeeping, Role(TECHNICAL, "one of the instrument's own records"))
    return as_bookkeeping(table, roles)


def _chosen_dataset(datasets: list[Dataset], source: Source) -> Dataset:
    """Return the data set that the options name, or else the first that can do what they ask."""
    number = source.options.dataset
    count = len(datasets)
    if number is not None and number > count:
        raise source.error(f"there is no data set {number}: it holds {count}.")
    if number is None and _is_lmd(datasets):
        # Only the second data set has the values from before compensation.
        compensate = source.options.compensate
        second_will_do = datasets[1].spillover or compensate is not True
        if compensate is not False and not datasets[0].spillover and second_will_do:
            number = 2
            source.notify("its second data set is read, since that one has the spillover matrix.")
        else:
            source.notify(
                "only the first of its data sets is read. The second data set has the same "
                f"events, uncompensated and at full resolution: {option('dataset', 2)} reads it."
            )
    elif number is None and count > 1:
        remedy = f"Choose with {option('dataset')}."
        source.notify(f"only the first of its {count} data sets is read. {remedy}")
    if count > 1:
        source.facts["dataset"] = f"{number or 1} of {count}"
    return datasets[(number or 1) - 1]


def _is_lmd(datasets: list[Dataset]) -> bool:
    """Tell whether this is Beckman Coulter's LMD: the same events as FCS 2.0, then as FCS 3."""
    versions = [dataset.version[0] for dataset in datasets]
    return versions == ["2", "3"] and datasets[0].count("TOT") == datasets[1].count("TOT")


def _borrowed_stains(channels: list[str], stains: list[str], first: Dataset) -> list[str]:
    """Fill in the stains that an LMD has in its first data set only, detector by detector."""

    def detector(channel: str) -> str:
        return re.split(r"[ _-]", channel.upper())[0]

    known = {
        detector(channel): stain
        for channel, stain in zip(first.of_channels("N"), first.of_channels("S"), strict=True)
        if stain not in ("", channel) and detector(channel).startswith("FL")
    }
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


def _is_fcs(content: Content) -> bool:
    return content.starts_with(rb"FCS\d\.\d  ")


FORMAT = Format("FCS", recognises=_is_fcs, read=read_fcs, options=("compensate", "dataset"))
