"""Sound in the containers and codings that phones, browsers and recorders use."""

import io

import av
import numpy as np
import soundfile
from scipy.signal import resample_poly


def saved(samples, container, subtype=None, rate_hz=8000, **settings):
    soundfile.write(file := io.BytesIO(), samples, rate_hz, subtype, format=container, **settings)
    return file.getvalue()


def coded(samples, container, codec, rate_hz=8000, kbit_s=None, **more):
    """`samples` are at 8 kHz, with a column for each channel if there are several."""
    samples = resample_poly(samples, rate_hz, 8000).reshape(-1, 1, *samples.shape[1:])
    samples = np.rint(samples.reshape(len(samples), -1).clip(-1, 0.9999) * 32768).astype(np.int16)
    layout = {1: "mono", 2: "stereo", 8: "7.1"}[samples.shape[1]]
    with av.open(file := io.BytesIO(), "w", container, more.get("options")) as output:
        output.metadata.update(more.get("tags", {}))
        if more.get("video"):
            video = output.add_stream("mpeg4", 1)
            video.width = video.height = 32
        streams = [
            output.add_stream(codec, rate_hz, layout=layout) for _ in range(more.get("tracks", 1))
        ]
        for stream in streams:
            stream.bit_rate = 1000 * (kbit_s or 32)
        if more.get("video"):
            output.mux([*video.encode(av.VideoFrame(32, 32, "yuv420p")), *video.encode(None)])
        for stream in streams:
            frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), "s16", layout)
            frame.sample_rate, frame.pts = rate_hz, 0
            packets = [*stream.encode(frame), *stream.encode(None)]
            output.mux(list(more.get("edit", iter)(packets)))
    return file.getvalue()


def packed_silence(hours, container="matroska", rate_hz=8000, layout="mono"):
    """One coded frame of FLAC, repeated, with no stated length."""
    count = 65535
    with av.open(file := io.BytesIO(), "w", container, {"live": "1"}) as output:
        stream = output.add_stream("flac", rate_hz, {"frame_size": str(count)}, layout=layout)
        zeros = np.zeros((1, count * stream.layout.nb_channels), np.int16)
        frame = av.AudioFrame.from_ndarray(zeros, "s16", layout)
        frame.sample_rate, frame.pts = rate_hz, 0
        first = [*stream.encode(frame), *stream.encode(None)][0]
        for start in range(0, round(hours * 3600 * rate_hz), count):
            packet = av.Packet(bytes(first))
            packet.stream, packet.time_base = stream, first.time_base
            packet.pts, packet.dts, packet.duration = start, start, count
            output.mux(packet)
    return file.getvalue()


def id3_tag(body):
    return b"ID3\3\0\0" + bytes(len(body) >> shift & 127 for shift in (21, 14, 7, 0)) + body


def with_flac_total(data, frames):
    return data[:18] + (int.from_bytes(data[18:26]) >> 36 << 36 | frames).to_bytes(8) + data[26:]


def with_vast_index(mp4):
    """Its tables promise 50 million packets of 4 bytes."""
    data, count = bytearray(mp4), 50_000_000
    fields = [(b"stsz", 8, 4), (b"stsz", 12, count), (b"stsc", 16, count), (b"stts", 12, count)]
    for box, offset, value in fields:
        at = data.rindex(box) + offset
        data[at : at + 4] = value.to_bytes(4)
    return bytes(data)
