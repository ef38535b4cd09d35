"""Read flow and mass cytometry files, FCS 2.0 to 3.1.

FlowIO parses the keywords and undoes the amplifiers. The events are unpacked here, because
FlowIO refuses 24-bit integers and segments whose stated end is a little off, and both are common.
"""

import io
import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.errors import InputError, listed
from mcax.io.content import Content, Format
from mcax.io.names import is_bookkeeping, numbered_with_notice
from mcax.io.provenance import provenance, with_provenance
from mcax.io.source import Source, option

# MACSQuant's header channels, Helios's pulse shape, and the records that sorters keep.
_INSTRUMENT = re.compile(r"hdr-.+|center|offset|width|residual|beaddist|time[ _-].*|t[lm]sw", re.I)
_BYTE_ORDERS = {"1,2,3,4": "<", "1,2": "<", "4,3,2,1": ">", "2,1": ">"}


def read_fcs(file: Content, source: Source) -> pd.DataFrame:
    """Return events x channels on a linear scale, compensated if the options ask."""
    import flowio

    content = file.data
    try:
        fcs = flowio.FlowData(
            io.BytesIO(content), only_text=True, ignore_offset_discrepancy=True, nextdata_offset=0
        )
        fcs.events = _events(fcs, content, source)
        values = fcs.as_array(preprocess=True)
        more = int(fcs.text.get("nextdata", "0"))
    except InputError:
        raise
    except (
        flowio.exceptions.FlowIOException,
        EOFError,
        LookupError,
        ValueError,
        re.error,
    ) as error:
        raise source.damaged("FCS file", error) from error
    if len(fcs.pnn_labels) != fcs.channel_count:
        raise source.error("it is damaged: not all of its channels have a name. Export it again.")
    if more:
        source.notify("it holds more than one data set, and only the first is read.")

    channels = [name.strip() for name in fcs.pnn_labels]
    names = numbered_with_notice(_names(channels, fcs.pns_labels), source)
    spillover = fcs.text.get("spillover") or fcs.text.get("spill") or fcs.text.get("comp") or ""
    if source.options.compensate:
        _compensate(values, spillover, channels, source)
    state = "compensated" if source.options.compensate else "not compensated"
    source.facts |= {
        "format": f"FCS {fcs.version}",
        "spillover": state if spillover.strip() else "none",
        "channels": dict(zip(names, channels, strict=True)),
    }
    table = pd.DataFrame(values, columns=names, copy=False)
    bookkeeping = [name for name, raw in zip(names, channels, strict=True) if _describes(raw)]
    return with_provenance(table, provenance(table), bookkeeping=bookkeeping)


def _describes(channel: str) -> bool:
    return is_bookkeeping(channel) or _INSTRUMENT.fullmatch(channel) is not None


def _names(channels: list[str], stains: list[str]) -> list[str]:
    """Name each channel for its stain, where it has one that no other channel has.

    >>> _names(["FL1", "FL2", "FL3", "FL4"], ["CD4", "", "CD8", "CD8"])
    ['CD4', 'FL2', 'FL3', 'FL4']
    """
    wishes = [
        channel if _describes(channel) else stain.strip() or channel
        for channel, stain in zip(channels, stains, strict=True)
    ]
    counts = Counter(wishes)
    return [
        wish if counts[wish] == 1 else channel
        for wish, channel in zip(wishes, channels, strict=True)
    ]


def _events(fcs: Any, content: bytes, source: Source) -> NDArray[Any]:
    """Unpack the DATA segment as (event, channel)."""
    kind = fcs.data_type.strip().upper()
    order = _BYTE_ORDERS.get(fcs.text["byteord"].replace(" ", ""))
    stated = [fcs.text[f"p{number}b"].strip() for number in range(1, fcs.channel_count + 1)]
    if (
        fcs.text.get("mode", "L").strip().upper() != "L"
        or kind not in ("I", "F", "D")
        or order is None
        or (kind == "I" and any(int(bits) not in range(8, 65, 8) for bits in stated))
    ):
        raise source.error(
            "its events are stored in an obsolete form (histograms, text, packed bits or a mixed "
            "byte order). Export it again as FCS 3.0 or 3.1 list mode."
        )
    if fcs.event_count < 1:
        raise source.error("it holds no events.")

    widths = [{"F": 4, "D": 8}.get(kind) or int(bits) // 8 for bits in stated]
    size = fcs.event_count * sum(widths)
    data = np.frombuffer(content, np.uint8, size, _data_start(fcs, size, len(content), source))
    if kind != "I":
        return data.view(f"{order}f{widths[0]}").reshape(fcs.event_count, -1)

    events = np.empty((fcs.event_count, len(widths)))
    parts = np.split(data.reshape(fcs.event_count, -1), np.cumsum(widths)[:-1], axis=1)
    for place, (part, limit) in enumerate(zip(parts, fcs.pnr_values, strict=True)):
        padded = np.zeros((fcs.event_count, 8), np.uint8)
        padded[:, : widths[place]] = part if order == "<" else part[:, ::-1]
        # The bits above a channel's range are not part of its value.
        mask = 2 ** min((int(limit) - 1).bit_length(), 64) - 1
        events[:, place] = padded.view("<u8")[:, 0] & np.uint64(mask)
    return events


def _data_start(fcs: Any, size: int, file_size: int, source: Source) -> int:
    """Return where the events begin. The header and the keywords both say, and may disagree."""
    segments = [(fcs.header["data_start"], fcs.header["data_stop"])]
    if "begindata" in fcs.text:
        segments.append((int(fcs.text["begindata"]), int(fcs.text["enddata"])))
    fitting = [
        (stop + 1 - start - size, start)
        for start, stop in segments
        if start > 0 and start + size <= min(stop + 1, file_size)
    ]
    if not fitting:
        raise source.error(
            f"it is cut short or damaged: there is no room for its {fcs.event_count:,} events. "
            "Copy or export it again."
        )
    return min(fitting)[1]


def _compensate(
    values: NDArray[np.float64], spillover: str, channels: list[str], source: Source
) -> None:
    """Undo the spillover in place. The keyword lists n, n channels, and n x n coefficients."""
    remedy = f"Leave out {option('compensate')}."
    if not spillover.strip():
        raise source.error(f"it has no spillover matrix to compensate with. {remedy}")
    first, *rest = (item.strip() for item in spillover.split(","))
    try:
        count = int(first)
        inverse = np.linalg.inv(np.array(rest[count:], dtype=float).reshape(count, count))
    except ValueError as error:
        raise source.error(
            f"its spillover matrix names no channels, is damaged or is singular. {remedy}"
        ) from error
    # Some instruments number the channels.
    known = {str(place + 1): place for place in range(len(channels))}
    known |= {channel: place for place, channel in enumerate(channels)}
    if absent := [name for name in rest[:count] if name not in known]:
        raise source.error(f"its spillover matrix has unknown channels, {listed(absent)}. {remedy}")
    places = [known[name] for name in rest[:count]]
    values[:, places] = values[:, places] @ inverse


FORMAT = Format(
    "FCS",
    recognises=lambda content: content.starts_with(rb"FCS\d\.\d  "),
    read=read_fcs,
    options=("compensate",),
)
