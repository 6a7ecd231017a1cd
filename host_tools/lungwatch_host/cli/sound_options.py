"""The sound's channel, for the commands that take a flow file beside a sound."""

from typing import Annotated

import typer

from lungwatch.api.sources import channel_of
from lungwatch.errors import InputError, printable

SoundChannelOption = Annotated[
    str | None,
    typer.Option(
        metavar="N",
        help="The sound's channel, from 1. With no flow file, --channel means the same.",
        show_default="where the breathing is",
    ),
]


def named_sound_channel(
    sound_channel: str | None, channel: str | None, has_flow: bool, **of_flow: object
) -> str | None:
    """Refuses each option in `of_flow` that was given, if there is no flow for it to describe."""
    if has_flow:
        return sound_channel
    if unused := [f"--{name}" for name, value in of_flow.items() if value is not None]:
        verb = "describes" if len(unused) == 1 else "describe"
        raise InputError(f"{' and '.join(unused)} {verb} a flow file, and none was given")
    if None not in (sound_channel, channel) and sound_channel != channel:
        raise InputError("with no flow file, --channel is the sound's too; give one channel")
    return channel if sound_channel is None else sound_channel


def channel_number(text: str | None) -> int | None:
    if text is None:
        return None
    if not (text.strip().isdecimal() and len(text) < 10):
        raise InputError(f"a sound file's channel is a number from 1; got '{printable(text[:40])}'")
    return channel_of(int(text))
