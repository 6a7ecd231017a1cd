import os
import shutil
import struct
import sys
from datetime import UTC, datetime, timedelta

import av
import numpy as np
import pytest
import soundfile

from lungwatch import InputError
from lungwatch.files.sound.dates import dates_of


def made(folder, *names):
    """Empty files, all written at once."""
    paths = [folder / name for name in names]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    (folder / "also copied.wav").touch()
    return paths


def shown(paths, order=None, timezone="UTC"):
    return [
        f"{each.day} {each.time_of_day or ''}".strip() if each.day else None
        for each in dates_of(paths, order, timezone)
    ]


def written_at(path, moment):
    time_s = datetime.fromisoformat(moment).replace(tzinfo=UTC).timestamp()
    os.utime(path, (time_s, time_s))
    return path


def coded(path, codec="aac", duration_s=4, **tags):
    with av.open(path, "w") as container:
        container.metadata.update(tags)
        stream = container.add_stream(codec, rate=8000, layout="mono")
        samples = np.random.default_rng(len(path.name)).integers(-99, 99, (1, 8000 * duration_s))
        frame = av.AudioFrame.from_ndarray(samples.astype(np.int16), "s16", "mono")
        frame.sample_rate = 8000
        container.mux([*stream.encode(frame), *stream.encode(None)])
    return path


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("2026-03-01", "2026-03-01"),
        ("left base 2026_3_1", "2026-03-01"),
        ("2026.03.01 (2)", "2026-03-01"),
        ("2026 03 01", "2026-03-01"),
        ("20260301", "2026-03-01"),
        ("20260301_071500", "2026-03-01 07:15:00"),
        ("20260301071500123", "2026-03-01 07:15:00"),
        ("202603010715", "2026-03-01 07:15:00"),
        ("REC20260301-0715", "2026-03-01 07:15:00"),
        ("steth_20180814_09_37_11", "2018-08-14 09:37:11"),
        ("trunc_2019-06-03-09-33-45-L1_1", "2019-06-03 09:33:45"),
        ("Recording 2026-03-01 at 7.15.02 PM", "2026-03-01 19:15:02"),
        ("Recording 2026-03-01 at 12.15.02\u202fAM", "2026-03-01 00:15:02"),
        ("Recording 2026-03-01 at 12.15.02 PM", "2026-03-01 12:15:02"),
        ("WhatsApp Audio 2026-03-01 at 19.15.02 (1)", "2026-03-01 19:15:02"),
        ("2026-03-01 7pm", "2026-03-01 19:00:00"),
        ("2026-03-01 07h15", "2026-03-01 07:15:00"),
        ("2026-03-01_2_10", "2026-03-01"),
        ("2026-03-01_0012", "2026-03-01"),
        ("2026-03-01 8000Hz", "2026-03-01"),
        ("2026-03-01 2000Hz", "2026-03-01"),
        ("260301_0715", "2026-03-01 07:15:00"),
        ("Voice 260315_071500", "2026-03-15 07:15:00"),
        ("AUD-20260301-WA0001", "2026-03-01"),
        ("1 March 2026", "2026-03-01"),
        ("Sunday 1st of March, 2026 07.15", "2026-03-01 07:15:00"),
        ("take 2 March 1, 2026", "2026-03-01"),
        ("01-MAR-26", "2026-03-01"),
        ("2026-Mar-01", "2026-03-01"),
        ("1. März 2026", "2026-03-01"),
        ("1er août 2026", "2026-08-01"),
        ("1 de marzo de 2026", "2026-03-01"),
        ("25.03.2026", "2026-03-25"),
        ("03-25-2026 19-15", "2026-03-25 19:15:00"),
        ("03-03-2026", "2026-03-03"),
        ("25032026", "2026-03-25"),
        ("2026年3月1日 下午7.15", "2026-03-01 19:15:00"),
        ("2026년 3월 1일 오전 7.15", "2026-03-01 07:15:00"),
        ("٢٠٢٦-٠٣-٠١", "2026-03-01"),  # noqa: RUF001
        ("1772349300", "2026-03-01 07:15:00"),
        ("audio_1772349300123", "2026-03-01 07:15:00"),
        ("patient 20190412 2026-03-01", "2026-03-01"),
        ("20190412_2026-03-01", "2026-03-01"),
        ("20190412_20260301_071500", "2026-03-01 07:15:00"),
        ("120304_20260301", "2026-03-01"),
        ("DOB 2019-05-04 2026-03-01", "2026-03-01"),
        ("1961-05-04 2026-03-01", "2026-03-01"),
        ("01_02_2026-03-01", "2026-03-01"),
    ],
)
def test_a_name_gives_its_date(tmp_path, name, expected):
    paths = made(tmp_path, f"{name}.wav")
    assert shown(paths) == [expected]
    assert dates_of(paths)[0].source == "name"


@pytest.mark.parametrize(
    "name",
    [
        *("patient_20190412", "MRN20190412", "AB20190412", "P-20190412", "#20190412", "260301"),
        *("id 1772349300", "1234567890", "4857773456", "120304_0001", "v1.2.10", "10.15.20"),
        *("41004529_5.2_1_p1_1376", "101_1b1_Al_sc_Meditron", "New Recording 12", "2026"),
        *("2026-02-30", "2026-13-01", "1970-01-01", "20000101_000312", "born 2019-05-04"),
        *("03-04-2026", "3.4.2026", "03042026", "2019-05-04 2026-03-01", "1 March", "150326_0715"),
    ],
)
def test_what_may_not_be_the_date_is_not_taken_for_it(tmp_path, name):
    (dated,) = dates_of(made(tmp_path, f"{name}.wav"))
    assert (dated.day, dated.source) == (None, None)
    assert dated.why_undated


@pytest.mark.parametrize(
    ("names", "order", "first"),
    [
        (["03-04-2026", "25-03-2026"], None, "2026-04-03"),
        (["03-04-2026", "03-25-2026"], None, "2026-03-04"),
        (["03-04-2026", "03-25-2026", "25-03-2026"], None, None),
        (["03-04-2026", "25.03.2026"], None, None),  # another program wrote that one
        (["03-04-2026", "04-04-2026", "05-04-2026"], None, None),
        (["03-04-2026"], "day-first", "2026-04-03"),
        (["03-04-2026"], "month-first", "2026-03-04"),
        (["25-03-2026"], "month-first", "2026-03-25"),
        (["3-4-26", "3-25-26"], None, "2026-03-04"),
        (["25.03.26", "24.03.26"], None, None),
        (["25.03.26"], "day-first", "2026-03-25"),
        (["260301_0001", "260302_0002"], None, "2026-03-01"),
        (["260315_0715", "03-04-2026"], "day-first", "2026-03-15 07:15:00"),
        (["150326_0715", "160326_0715"], None, None),
        (["150326_0715", "160326_0715"], "day-first", "2026-03-15 07:15:00"),
        (["150326_0715", "010426_0715"], None, "2026-03-15 07:15:00"),
        (["20190412_1", "20190467_1", "48213377_1"], None, None),
        (["1772349300", "1772349301", "1772349302"], None, None),
        (["1772349300_1", "1772349300_2"], None, None),
    ],
)
def test_the_folders_other_names_or_the_user_settle_a_name(tmp_path, names, order, first):
    paths = made(tmp_path, *(f"{each}.wav" for each in names))
    assert shown(paths, order)[0] == first
    assert shown(paths[:1], order) == [first]


def test_an_ambiguous_name_says_what_it_could_mean(tmp_path):
    (dated,) = dates_of(made(tmp_path, "03-04-2026.wav"))
    assert "2026-03-04 or 2026-04-03; say which with --date-order" in dated.why_undated


def test_other_sources_may_confirm_an_ambiguous_name_but_not_replace_it(tmp_path):
    confirmed = coded(tmp_path / "03-04-2026.m4a", creation_time="2026-04-03T07:15:00Z")
    exported = coded(tmp_path / "05-04-2026.m4a", creation_time="2026-09-09T07:15:00Z")
    assert shown([confirmed, exported]) == ["2026-04-03 07:15:00", None]


def test_the_future_is_not_believed(tmp_path):
    soon = datetime.now(UTC) + timedelta(days=2)
    named = made(tmp_path / "a", f"{soon:%Y-%m-%d}.wav", f"{soon:%Y%m%d_%H%M%S}.wav")
    tagged = coded(tmp_path / "a" / "b.m4a", creation_time=soon.isoformat())
    written = written_at(made(tmp_path / "c", "c.wav")[0], soon.isoformat())
    assert shown([*named, tagged, written]) == [None] * 4
    assert "in the future" in dates_of(named)[0].why_undated


@pytest.mark.parametrize(
    ("names", "first"),
    [
        (["2026/03/01/a.wav"], "2026-03-01"),
        (["2026/03/01/left/a.wav"], "2026-03-01"),
        (["2026-03/01/071500.wav"], "2026-03-01 07:15:00"),
        (["2026/March/1/a.wav"], "2026-03-01"),
        (["2026/1 March.wav"], "2026-03-01"),
        (["2026-03-01 bad night/a.wav"], "2026-03-01"),
        (["Visit 1 March 2026/a.wav"], "2026-03-01"),
        (["03-04-2026/a.wav", "25-04-2026/a.wav"], "2026-04-03"),
        (["2026-06-01/2026-03-01.wav"], "2026-03-01"),
        (["child 2026-03-01/a.wav", "child 2026-03-02/a.wav"], "2026-03-01"),
        (["child 2019-05-04/a.wav"], None),
        (["03-04-2026/a.wav"], None),
        (["2026-06-01 backup/a.wav"], None),
        (["2026-06-01/a.wav", "2026-06-01/2026-03-01.wav"], None),
        (["2026-06-01/x/y/a.wav"], None),
        (["20190412/a.wav", "48213377/a.wav"], None),
        (["101/03/01/a.wav"], None),
    ],
)
def test_a_dated_folder_dates_its_files(tmp_path, names, first):
    paths = made(tmp_path, *names, "other.wav")
    assert shown(paths)[0] == first


@pytest.mark.parametrize(
    ("name", "codec", "tags"),
    [
        ("a.m4a", "aac", {"creation_time": "2026-03-01T07:15:00Z"}),
        ("a.m4a", "aac", {"date": "2026-03-01T07:15:00Z", "creation_time": "2026-06-01T09:00:00Z"}),
        ("a.m4a", "aac", {"date": "2026", "creation_time": "2026-03-01T07:15:00Z"}),
        ("a.webm", "libopus", {"creation_time": "2026-03-01T07:15:00Z"}),
        ("a.ogg", "libopus", {"date": "2026-03-01T07:15:00"}),
        ("a.flac", "flac", {"date": "2026-03-01 07:15"}),
        ("a.mp3", "mp3", {"date": "2026-03-01T07:15"}),
        ("a.wav", "pcm_s16le", {"date": "2026-03-01T07:15:00+09:00"}),
    ],
)
def test_metadata_gives_the_date(tmp_path, name, codec, tags):
    path = coded(tmp_path / name, codec, **tags)
    assert shown([path]) == ["2026-03-01 07:15:00"]
    assert dates_of([path])[0].source == "metadata"


def test_broadcast_wave_gives_the_date(tmp_path):
    path = tmp_path / "ZOOM0001.WAV"
    soundfile.write(path, np.zeros(8000), 8000)
    plain = path.read_bytes()
    bext = (bytes(320) + b"2026:03:01" + b"07-15-00").ljust(602, b"\0")
    body = b"WAVEbext" + struct.pack("<I", len(bext)) + bext + plain[12:]
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    assert shown([path]) == ["2026-03-01 07:15:00"]


def test_without_pyav_a_wav_files_tag_is_still_read(tmp_path, monkeypatch):
    path = coded(tmp_path / "a.wav", "pcm_s16le", date="2026-03-01")
    monkeypatch.setitem(sys.modules, "av", None)
    assert shown([path]) == ["2026-03-01"]


@pytest.mark.parametrize("day", ["1904-01-01", "1970-01-01", "1970-01-02", "2001-01-01"])
def test_an_epoch_is_no_date(tmp_path, day):
    made(tmp_path)
    assert shown([coded(tmp_path / "a.m4a", creation_time=f"{day}T00:00:00Z")]) == [None]


def test_metadata_adds_the_time_and_puts_only_weak_evidence_in_doubt(tmp_path):
    (tmp_path / "2026-06-01").mkdir()
    names = ["AUD-20260301-WA0001", "2026-02-01", "AUD-20260201-WA0001", "20190412", "2026-06-01/a"]
    paths = [
        coded(tmp_path / f"{name}.m4a", creation_time=f"2026-03-01T0{hour}:00:00Z")
        for hour, name in enumerate(names)
    ]
    assert shown(paths) == [
        "2026-03-01 00:00:00",
        "2026-02-01",
        "2026-02-01",
        None,
        None,
    ]
    assert dates_of(paths, None, "UTC")[3].why_undated == (
        "its name gives 2019-04-12, but its metadata gives 2026-03-01"
    )


def test_files_converted_at_once_are_not_dated_by_the_converter(tmp_path):
    paths = [
        coded(tmp_path / f"{'a' * n}.m4a", creation_time="2026-06-01T09:00:00Z") for n in (1, 2)
    ]
    assert shown(paths) == [None, None]
    twins = [paths[0], shutil.copy(paths[0], tmp_path / "a (1).m4a")]
    assert shown(twins) == ["2026-06-01 09:00:00"] * 2


def test_utc_is_moved_to_the_zone_of_that_day_and_a_wall_clock_is_not(tmp_path):
    names = ["20260115T033000Z", "20260715T043000Z", "2026-07-15 03.30", "2026-07-15T0330+0900"]
    assert shown(made(tmp_path, *(f"{each}.wav" for each in names)), None, "America/New_York") == [
        "2026-01-14 22:30:00",
        "2026-07-15 00:30:00",
        "2026-07-15 03:30:00",
        "2026-07-15 03:30:00",
    ]


def test_the_repeated_hour_keeps_its_order(tmp_path):
    paths = made(tmp_path, "20261025T004500Z.wav", "20261025T011500Z.wav")
    assert shown(paths, None, "Europe/Paris") == ["2026-10-25 02:45:00", "2026-10-25 02:15:00"]
    first, second = dates_of(paths, None, "Europe/Paris")
    assert second.unix_time_s - first.unix_time_s == 1800


def files_written_at(folder, *moments):
    paths = [folder / f"take {chr(97 + at)}.wav" for at in range(len(moments))]
    for path, moment in zip(paths, moments, strict=True):
        soundfile.write(path, np.zeros(20 * 2000), 2000)
        written_at(path, f"2026-03-{moment}")
    return paths


def test_file_times_that_are_spread_out_are_believed(tmp_path):
    paths = files_written_at(tmp_path, "01T07:15", "01T07:16", "02T07:15", "02T19:00")
    assert {each.source for each in dates_of(paths)} == {"file time"}
    assert shown(paths)[1:3] == ["2026-03-01 07:16:00", "2026-03-02 07:15:00"]


@pytest.mark.parametrize("gap_s", [0, 2, 90])
def test_files_copied_at_once_are_undated_even_one_at_a_time(tmp_path, gap_s):
    moments = [f"09T12:{at * gap_s // 60:02}:{at * gap_s % 60:02}" for at in range(4)]
    paths = files_written_at(tmp_path, *moments)
    assert shown(paths) == [None] * 4
    assert "a copy" in dates_of(paths[:1])[0].why_undated


def test_a_few_copies_among_originals_are_undated(tmp_path):
    paths = files_written_at(
        tmp_path, "01T07:00", "02T07:00", "03T07:00", "09T12:00", "09T12:00:09"
    )
    assert [each and each[:10] for each in shown(paths)[2:]] == ["2026-03-03", None, None]


def test_a_file_written_beside_an_older_recording_is_a_copy(tmp_path):
    paths = files_written_at(tmp_path, "01T07:00", "02T07:00", "09T12:00", "09T12:05")
    paths[3].rename(tmp_path / "2026-02-01.wav")
    assert shown(paths[:3])[1:] == ["2026-03-02 07:00:00", None]


def test_a_folder_named_after_its_files_were_written_does_not_date_them(tmp_path):
    (tmp_path / "2026-06-01").mkdir()
    paths = files_written_at(tmp_path / "2026-06-01", "01T07:00", "02T07:00")
    assert shown(paths) == [None, None]


def test_what_cannot_be_read_is_undated_unless_its_name_tells(tmp_path):
    os.mkfifo(tmp_path / "pipe.wav")
    paths = [tmp_path / each for each in ("pipe.wav", "no/such.wav", "a\0.wav", "2026-03-01.wav")]
    assert shown(paths) == [None, None, None, "2026-03-01"]


@pytest.mark.parametrize(
    "options", [("european", None), (None, "Paris"), (None, "../x"), (None, 2)]
)
def test_wrong_options_are_refused(options):
    with pytest.raises(InputError):
        dates_of([], *options)
