"""The events of an FCS data set: how and where they are stored, and their linear values.

The HEADER and the keywords both say where DATA is, and may disagree. $TOT, $PAR and $PnB say how
long it is. A reading is taken only if these fit each other and the file.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcax.errors import InputError
from mcax.io.channels import is_record_keeping
from mcax.io.formats.fcs.datasets import Dataset, number, whole_number
from mcax.io.source import Source
from mcax.io.tables.table import check_room

_FLOAT_BYTES = {"F": 4, "D": 8}
_MOST_DECADES = 20  # Of a logarithmic amplifier. Real ones have about four, so more is damage.
# Two possible starts of DATA are compared on the first events, and must differ by a clear margin.
_SAMPLED_EVENTS = 2000
_CLEARLY_MORE_IMPLAUSIBLE = 0.05  # The right start gives next to no implausible values.
_CLEARLY_MORE_RISING = 0.1  # A clock rises in every step, and a measurement in half of them.
# What lies between segments: padding, a checksum, or another segment's text.
_FILLER = re.compile(rb"[ \0]*|[ \0]*[0-9]{1,8}[ \0]*|[ -~\s]{16,}\0*")


@dataclass(frozen=True)
class Layout:
    """Where the events start and how many there are; then for each channel, how it is stored.

    `kinds` are I, F or D, `widths` are in bytes, and `bits` are those of an integer that count.
    """

    start: int
    events: int
    order: str
    kinds: list[str]
    widths: list[int]
    bits: list[int]

    @property
    def end(self) -> int:
        """The offset after the last event."""
        return self.start + self.events * sum(self.widths)

    def values(self, content: memoryview) -> NDArray[np.float64]:
        """Return (event, channel), without the bits that do not count."""
        if set(self.kinds) in ({"F"}, {"D"}):  # The usual file, in one pass.
            floats = np.frombuffer(content[self.start : self.end], f"{self.order}f{self.widths[0]}")
            return floats.reshape(self.events, -1).astype(float)
        values = np.empty((self.events, len(self.kinds)), order="F")
        for place, (column, bits) in enumerate(zip(self.columns(content), self.bits, strict=True)):
            values[:, place] = column & (2**bits - 1) if column.dtype.kind == "u" else column
        return values

    def columns(self, content: memoryview) -> list[NDArray[Any]]:
        """Return each channel's values as they are stored, with all of their bits."""
        data = np.frombuffer(content[self.start : self.end], np.uint8).reshape(self.events, -1)
        parts = np.split(data, np.cumsum(self.widths)[:-1], axis=1)
        columns = []
        for part, kind, width in zip(parts, self.kinds, self.widths, strict=True):
            if width in (1, 2, 4, 8):
                columns.append(part.view(f"{self.order}{'u' if kind == 'I' else 'f'}{width}")[:, 0])
            else:
                padded = np.zeros((self.events, 8), np.uint8)
                padded[:, :width] = part if self.order == "<" else part[:, ::-1]
                columns.append(padded.view("<u8")[:, 0])
        return columns


def linear_events(dataset: Dataset, source: Source) -> NDArray[np.float64]:
    """Return (event, channel) on a linear scale, with time in seconds if $TIMESTEP allows."""
    layout = _choose_layout(dataset, source)
    check_room((layout.events, len(layout.kinds)), 8, "Export fewer events.")
    channels = zip(dataset.of_channels("N"), dataset.of_channels("G"), layout.kinds, strict=True)
    with np.errstate(all="ignore"):
        values = layout.values(dataset.content)
        for place, (name, gain, kind) in enumerate(channels):
            if name.lower() == "time":  # Its gain, if any, restates the step.
                step = number(dataset.keywords.get("TIMESTEP", ""))
                values[:, place] *= step if step > 0 else 1
                continue
            # Floats are linear by the standard, whatever $PnE is left over.
            was_log = kind == "I" and _undo_amplifier(values[:, place], place + 1, dataset, source)
            if not was_log and number(gain) > 0 and number(gain) != 1:
                values[:, place] /= number(gain)  # $PnG is the gain of a linear amplifier.
    return values


def _undo_amplifier(values: NDArray[Any], channel: int, dataset: Dataset, source: Source) -> bool:
    """Turn a logarithmic channel into intensities in place, and tell whether it is one.

    With "decades,least" in $PnE, the intensity is ``least * 10 ** (decades * value / $PnR)``.
    """
    stated = dataset.keywords.get(f"P{channel}E", "0")
    parts = stated.split(",")
    if len(parts) == 4:  # Two numbers with decimal commas.
        parts = [".".join(parts[:2]), ".".join(parts[2:])]
    decades, least = number(parts[0]), number("".join(parts[1:2]))
    if np.isnan(decades):
        source.notify(f"channel {channel} is read as linear, since $P{channel}E is {stated!r}.")
    if not decades > 0:
        return False
    steps = number(dataset.keywords.get(f"P{channel}R", ""))
    if not steps > 0 or decades > _MOST_DECADES:
        raise source.error(
            f"channel {channel} is logarithmic, and $P{channel}E and $P{channel}R do not give a "
            "scale to undo that by. Export it again."
        )
    values[:] = 10 ** (decades * values / steps) * (least if least > 0 else 1)
    return True


def _choose_layout(dataset: Dataset, source: Source) -> Layout:
    """Return the one layout that fits a data set."""
    kinds = _data_types(dataset, source)
    order = _byte_order(dataset, source)
    stated = [dataset.header_data, (dataset.count("BEGINDATA"), dataset.count("ENDDATA"))]
    segments = [(start, end + 1 - start) for start, end in dict.fromkeys(stated) if start]
    if not dataset.count("TOT") and all(length <= 1 for _, length in segments):
        raise source.error("it holds no events.")
    segments = [(start, length) for start, length in segments if start >= dataset.after_text]
    if not segments:
        raise _damaged("its events have no offset, or would overlap its keywords", source)

    # For each segment, the layout, and how many of the segment's bytes it leaves unexplained.
    tried = [(_layout_in(dataset, kinds, order, *segment), *segment) for segment in segments]
    spare = [(start + length - fit.end, fit) for fit, start, length in tried if fit]
    if not spare:
        raise _unknown_widths(dataset, source)
    inside = [(left, fit) for left, fit in spare if fit.end <= len(dataset.content)]
    # An end that is one off is common, and so is none at all.
    exact = {fit.start: fit for left, fit in inside if abs(left) <= 1}
    roomy = {fit.start: fit for left, fit in inside if left > 1 or left + fit.end <= 1}
    if not exact and not roomy:
        if all(start + length <= len(dataset.content) for start, length in segments):
            raise _contradiction(dataset, segments[0][1], source)
        raise source.error(
            f"it is cut short: its events should end at byte {spare[0][1].end:,}, and it has "
            f"{len(dataset.content):,}. Copy or export it again."
        )
    layout = _best_fitting(list((exact or roomy).values()), dataset, source)
    if not exact:
        _check_spare_bytes(layout, dict(segments)[layout.start], dataset, source)
    return layout


def _data_types(dataset: Dataset, source: Source) -> list[str]:
    """Return each channel's type: I for integers, F for floats, or D for doubles."""
    described = dataset.described_channels
    if not described or (dataset.count("PAR") or max(described)) > len(described) + 1:
        raise _damaged("its keywords do not describe its channels", source)
    default = dataset.keywords.get("DATATYPE", "")
    kinds = [(kind or default).upper() for kind in dataset.of_channels("DATATYPE")]
    if dataset.keywords.get("MODE", "L").upper() in ("U", "C") or "A" in kinds:
        raise _obsolete("histograms or text", source)
    if not kinds or not set(kinds) <= {"I", "F", "D"}:
        raise _damaged("$DATATYPE does not say whether its values are integers or floats", source)
    return kinds


def _byte_order(dataset: Dataset, source: Source) -> str:
    """Return NumPy's mark for $BYTEORD, in which "1,2,3,4" is little-endian."""
    digits = re.findall("[0-9]", dataset.keywords.get("BYTEORD", ""))
    if not digits:
        raise _damaged("$BYTEORD does not give the order of its bytes", source)
    if digits not in (sorted(digits), sorted(digits, reverse=True)):
        raise _obsolete("a mixed byte order", source)
    return "<" if digits == sorted(digits) else ">"


def _layout_in(
    dataset: Dataset, kinds: list[str], order: str, start: int, length: int
) -> Layout | None:
    """Return how events would fill a segment, or None if their widths cannot be told."""
    stated = [whole_number(bits) for bits in dataset.of_channels("B")]
    widths = [
        _FLOAT_BYTES.get(kind) or (bits // 8 if bits in range(8, 65, 8) else 0)
        for kind, bits in zip(kinds, stated, strict=True)
    ]
    events = dataset.count("TOT")
    unsure = widths.count(0)
    if unsure:  # As with 10 bits in words of 16: only the length can tell.
        word, left = divmod(length - events * sum(widths), max(events * unsure, 1))
        odd = max(bits for bits, width in zip(stated, widths, strict=True) if not width)
        if not events or left > 1 or word not in (1, 2, 3, 4, 8) or odd > 8 * word:
            return None
        widths = [width or word for width in widths]
    ranges = [number(text) for text in dataset.of_channels("R")]
    # The bits above a channel's range are not part of its value.
    bits = [
        min(stated_bits or 64, 8 * width, (int(limit) - 1).bit_length() if limit >= 2 else 64)
        for stated_bits, width, limit in zip(stated, widths, ranges, strict=True)
    ]
    events = events or (length + 1) // sum(widths)
    return Layout(start, events, order, kinds, widths, bits) if events > 0 else None


def _best_fitting(layouts: list[Layout], dataset: Dataset, source: Source) -> Layout:
    """Choose between two starts: by their values, their clocks, and the bytes they leave out."""
    if len(layouts) == 1:
        return layouts[0]
    early, late = sorted(layouts, key=lambda layout: layout.start)
    worse = _share_implausible(late, dataset) - _share_implausible(early, dataset)
    if abs(worse) > _CLEARLY_MORE_IMPLAUSIBLE:
        return early if worse > 0 else late
    steadier = _share_rising(late, dataset) - _share_rising(early, dataset)
    if abs(steadier) > _CLEARLY_MORE_RISING:
        return late if steadier > 0 else early
    before = _FILLER.fullmatch(dataset.content[early.start : min(late.start, early.end)])
    after = _FILLER.fullmatch(dataset.content[max(early.end, late.start) : late.end])
    if bool(before) != bool(after):
        return late if before else early
    # Summit's $BEGINDATA is a few words late, while its HEADER starts DATA where TEXT ends.
    is_header = early.start == dataset.header_data[0] == dataset.after_text
    if is_header and not before:
        return early
    raise source.error(
        f"its header says that the events begin at byte {dataset.header_data[0]:,}, and its "
        f"keyword $BEGINDATA at byte {dataset.count('BEGINDATA'):,}. Both fit the file, and give "
        "different values. Export it again."
    )


def _share_implausible(layout: Layout, dataset: Dataset) -> float:
    """Return the share of values that no instrument writes, as bytes read out of step give."""
    shares = []
    for column, bits in zip(layout.columns(dataset.content), layout.bits, strict=True):
        with np.errstate(invalid="ignore"):
            size = np.abs(column[:_SAMPLED_EVENTS].astype(float))
        # A float from misaligned bytes has any exponent, while intensities stay well within these.
        fine = size < 2.0**bits if column.dtype.kind == "u" else (size > 1e-12) & (size < 1e12)
        shares.append(np.mean(~fine & (size != 0)))
    return float(np.mean(shares))


def _share_rising(layout: Layout, dataset: Dataset) -> float:
    """Return the share of steps in which the clocks and counters do not fall; 0 without any.

    A start that is some words off puts other channels' values in their place.
    """
    shares = []
    names = zip(dataset.of_channels("N"), dataset.of_channels("S"), strict=True)
    for column, (channel, stain) in zip(layout.columns(dataset.content), names, strict=True):
        if is_record_keeping(channel, stain):
            with np.errstate(invalid="ignore"):
                steps = np.diff(column[:_SAMPLED_EVENTS].astype(float))
            shares.append(float(np.mean(steps >= 0)) if steps.any() else 0.0)
    return float(np.mean(shares)) if shares else 0.0


def _check_spare_bytes(layout: Layout, length: int, dataset: Dataset, source: Source) -> None:
    """Allow a segment that is longer than its events, unless wider values would just fill it."""
    spare = dataset.content[layout.end : layout.start + max(length, 0)]
    if len(spare) < sum(layout.widths) or _FILLER.fullmatch(spare):
        return
    word, left = divmod(length, layout.events * len(layout.widths))
    if left <= 1 and word <= 8:
        raise _contradiction(dataset, length, source)
    source.notify(
        f"it has room for more than the {layout.events:,} events that its keyword $TOT counts. "
        "The rest is left out."
    )


def _unknown_widths(dataset: Dataset, source: Source) -> InputError:
    if any(whole_number(bits) % 8 for bits in dataset.of_channels("B")):
        return _obsolete("packed bits", source)
    return _damaged("$PnB and $TOT do not say how its events are stored", source)


def _contradiction(dataset: Dataset, length: int, source: Source) -> InputError:
    events = f"{dataset.count('TOT'):,} events of {len(dataset.of_channels('B'))} channels"
    cause = f"the {max(length, 0):,} bytes of its DATA do not fit the {events}"
    return _damaged(f"{cause} that its keywords describe", source)


def _damaged(cause: str, source: Source) -> InputError:
    return source.error(f"it is damaged: {cause}. Export it again.")


def _obsolete(form: str, source: Source) -> InputError:
    remedy = "Export it again as FCS 3.0 or 3.1 list mode."
    return source.error(f"its events are stored in an obsolete form ({form}). {remedy}")
