"""LabChart's text export: blocks, each under its own header, with comments after the rows."""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np

from lungwatch.errors import InputError, naming
from lungwatch.files.flow_logs import units
from lungwatch.files.flow_logs.cells import Column, Rows, parse_number
from lungwatch.files.flow_logs.signals import Samples, Signal, SignalFile, check_sample_count
from lungwatch.kernels.arrays import Floats

_HEADER = re.compile(r"^Interval=\t.*\n(?:[A-Za-z]+=.*\n)*", re.MULTILINE)
_COMMENT = re.compile(r"(?<!\t)\t++#[*\d].*")
_INSPIRATION = re.compile(r"#[*\d]+ +(?:insp|inhal)", re.IGNORECASE)


@dataclass(frozen=True)
class _Block:
    fields: dict[str, list[str]]
    start: int
    end: int

    @property
    def interval_s(self) -> float:
        value, _, unit = self.fields["Interval"][0].partition(" ")
        interval_s = parse_number(value) * (units.seconds_in(unit) or 1)
        if not interval_s > 0:
            raise InputError("its Interval is not a positive time")
        return interval_s

    def cell(self, field: str, channel: int) -> str:
        cells = self.fields.get(field, [])
        return cells[channel] if channel < len(cells) else ""

    def unit(self, channel: int) -> str:
        """A channel without a unit of its own is in that of its range."""
        own = self.cell("UnitName", channel)
        if "UnitName" in self.fields and own != "*":
            return own
        return self.cell("Range", channel).partition(" ")[2]

    def title_and_unit(self, channel: int) -> tuple[str, str]:
        return self.cell("ChannelTitle", channel), self.unit(channel)


def is_labchart(text: str) -> bool:
    return bool(_HEADER.search(text[:4096])) and "\nChannelTitle=" in text[:4096]


def open_labchart(text: str) -> SignalFile:
    headers = list(_HEADER.finditer(text))
    ends = [*(header.start() for header in headers[1:]), len(text)]
    blocks = [
        _Block(_fields(header[0]), header.end(), end)
        for header, end in zip(headers, ends, strict=True)
    ]
    titles = blocks[0].fields.get("ChannelTitle", [])
    return SignalFile(
        [
            Signal(title, blocks[0].unit(at), partial(_load, text, blocks, at))
            for at, title in enumerate(titles)
        ]
    )


def _fields(header: str) -> dict[str, list[str]]:
    pairs = (line.partition("=") for line in header.splitlines())
    return {name: [x.strip() for x in rest[1:].split("\t")] for name, _, rest in pairs}


def _load(text: str, blocks: list[_Block], channel: int) -> Samples:
    """Blocks are laid end to end."""
    values, times_s = [np.empty(0)], [np.empty(0)]
    block_starts: list[int] = []
    inspirations: list[int] = []
    count, start_s = 0, 0.0
    for number, block in enumerate(blocks, 1):
        with naming(f"block {number}"):
            if block.title_and_unit(channel) != blocks[0].title_and_unit(channel):
                raise InputError("the channel's name or unit changes; export the blocks apart")
            lines = [x.rstrip() for x in text[block.start : block.end].split("\n") if x.strip()]
            if not lines:
                continue
            inspirations += [
                count + at for at, x in enumerate(lines) if "#" in x and _INSPIRATION.search(x)
            ]
            samples = _read_channel(lines, channel, len(block.fields["ChannelTitle"]))
            values.append(samples)
            times_s.append(start_s + np.arange(len(samples)) * block.interval_s)
            block_starts.append(count)
            count += len(samples)
            check_sample_count(count)
            start_s += len(samples) * block.interval_s
    cuts = tuple(block_starts[1:])
    return Samples(
        np.concatenate(values),
        np.concatenate(times_s),
        cuts=cuts,
        inspirations=tuple(inspirations),
        notes=(f"its {len(block_starts)} blocks were laid end to end",) if cuts else (),
    )


def _read_channel(lines: list[str], channel: int, channels: int) -> Floats:
    text = _COMMENT.sub("", "\n".join(lines))
    width = _COMMENT.sub("", lines[0]).count("\t") + 1
    if width < channels:
        raise InputError("it has fewer columns than channels")
    # Times and dates come first, if they were exported.
    column = Column(width - channels + channel, parse_number)
    (values,) = Rows(text, 0, len(text), "\t", width).read(column)
    return values
