"""LabChart's text export: blocks, each under its own header, with comments after the rows."""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np

from lungwatch.errors import InputError, naming
from lungwatch.files.flow_logs import units
from lungwatch.files.flow_logs.cells import Rows, number_in
from lungwatch.files.flow_logs.signals import Samples, Signal, Source, check_count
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
        if not (interval_s := number_in(value) * (units.seconds_in(unit) or 1)) > 0:
            raise InputError("its Interval is not a positive time")
        return interval_s

    def cell(self, field: str, channel: int) -> str:
        return "".join(self.fields.get(field, [])[channel : channel + 1])

    def unit(self, channel: int) -> str:
        """A channel without a unit of its own is in that of its range."""
        own = self.cell("UnitName", channel)
        return (
            own
            if own != "*" and "UnitName" in self.fields
            else self.cell("Range", channel).partition(" ")[2]
        )


def is_labchart(text: str) -> bool:
    return bool(_HEADER.search(text[:4096])) and "\nChannelTitle=" in text[:4096]


def open_labchart(text: str) -> Source:
    headers = list(_HEADER.finditer(text))
    blocks = [
        _Block(_fields(header[0]), header.end(), end)
        for header, end in zip(headers, [*(x.start() for x in headers[1:]), len(text)], strict=True)
    ]
    titles = blocks[0].fields.get("ChannelTitle", [])
    return Source(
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
    values: list[Floats] = []
    times: list[Floats] = []
    cuts: list[int] = []
    marks: list[int] = []
    count, start_s = 0, 0.0
    for number, block in enumerate(blocks, 1):
        with naming(f"block {number}"):
            if _kind(block, channel) != _kind(blocks[0], channel):
                raise InputError("the channel's name or unit changes; export the blocks apart")
            lines = [x.rstrip() for x in text[block.start : block.end].split("\n") if x.strip()]
            if not lines:
                continue
            marks += [
                count + at for at, x in enumerate(lines) if "#" in x and _INSPIRATION.search(x)
            ]
            plain = _COMMENT.sub("", "\n".join(lines))
            # Times and dates come first, if they were exported.
            width = _COMMENT.sub("", lines[0]).count("\t") + 1
            if (before := width - len(block.fields["ChannelTitle"])) < 0:
                raise InputError("it has fewer columns than channels")
            values.append(Rows(plain, 0, len(plain), "\t", width).read(before + channel))
            times.append(start_s + np.arange(len(values[-1])) * block.interval_s)
            cuts.append(count)
            check_count(count := count + len(values[-1]))
            start_s += len(values[-1]) * block.interval_s
    notes = (f"its {len(cuts)} blocks were laid end to end",) * (len(cuts) > 1)
    joined = (np.concatenate([np.empty(0), *each]) for each in (values, times))
    return Samples(next(joined), next(joined), None, tuple(cuts[1:]), tuple(marks), notes)


def _kind(block: _Block, channel: int) -> tuple[str, str]:
    return block.cell("ChannelTitle", channel), block.unit(channel)
