import re

import edfio
import numpy as np
import pytest
import soundfile

from lungwatch import FlowFile, InputError, analyze_flow
from lungwatch.files.flow_logs import cells, read_flow
from lungwatch.files.flow_logs.folders import find_flow_files
from tests.flow_data import edf_bytes, quiet_breathing, write_columns

CLEAN = "time_s,flow_l_min\n0.0,1.5\n0.5,-2.25\n"
FLOW = quiet_breathing(20).round(3)


def saved(tmp_path, content, name="a.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


def rows(form, factor=1):
    return "".join(
        form.format(t=n / 50, n=n, ms=20 * n, f=x * factor) + "\n" for n, x in enumerate(FLOW)
    )


def assert_is_the_flow(flow, within=1e-3):
    assert flow.flow_l_min == pytest.approx(FLOW, abs=within)
    assert flow.time_s == pytest.approx(np.arange(len(FLOW)) / 50, abs=1e-5)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("min\n", "min\n[s],[L/min]\n"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "   "),
        f"Débit, room 3\n\n{CLEAN}\n,\n".encode("cp1252"),
        b'"Flow (L/min)", note, "Time (s)"\n"1,5",x,0\n,dropped,0.2\n-2.25E0,,.5',
    ],
)
def test_a_table_as_people_save_it(tmp_path, content):
    flow = read_flow(saved(tmp_path, content))
    assert (flow.time_s.tolist(), flow.flow_l_min.tolist()) == ([0, 0.5], [1.5, -2.25])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Zeit [ms];Fluss [ml/s]\n" + rows("{ms};{f}", 1000 / 60).replace(".", ","), {}),
        ("t\tPaw\tFlow\nsec\tcmH2O\tl/s\n" + rows("{t}\t5\t{f}", 1 / 60), {}),
        ("Sampling rate: 50 Hz\nFlowRate (slm)\n" + rows("{f}").replace(".", ","), {}),
        ("# interval = 20 ms\n# n,flow_lpm\n" + rows("{n},{f}"), {}),
        ("time,airflow (L·min⁻¹)\n" + rows("{t},{f}"), {}),
        ("Sampling rate (kHz): 5.0e-2\nFlow (L/min)\n" + rows("{f}"), {}),
        ("Sensor (FS 250 slm), sampling rate: 9 Hz\nTime,Flow (L/min)\n" + rows("{t},{f}"), {}),
        ("Time (s)  Airway pressure  Flow (L/min)  Volume\n" + rows("{t}  5  {f}  7"), {}),
        ("# time_s flow_l_min\n" + rows("{t} {f}"), {}),
        (
            "millis,Volume flow (L/min),Set flow (L/min)\n" + rows("{ms},{f},30") + "End of data\n",
            {},
        ),
        ("time_s,flow_l_min\n" + rows("{t},{f}") + "20,-9999\n2\0\0", {}),
        ("Zeit;Fluss (L/min)\n" + rows("01.03.2026 12:00:{t:05.2f};{f}"), {}),
        ("Time,Flow (L/min)\n" + rows("2026/03/01 22:00:{t:05.2f},{f}"), {}),
        ("Time,Flow (L/min)\n-,-\n" + rows("1 Mar 2026 22:00:{t:05.2f},{f}") + "```\n", {}),
        ("Time,Flow (L/min)\n" + rows("3/1/26 12:00:{t:05.2f} PM,{f}"), {}),
        ("time_s,flow_l_min\n" + re.sub(r"-(.*)", r"(\1)", rows("{t},{f}")), {}),
        ("time_s,flow_l_min\n" + re.sub(r"-(.*)", r"\1-", rows("{t},{f}")), {}),
        ("Time (s) Flow (L/min)\n" + rows("{t} {f}"), {}),
        ("timestamp,flow L/min\n" + rows("2026-03-01T22:00:{t:06.3f},{f}"), {}),
        ("time_s,flow_l_min\n" + rows("{t:.0f},{f}"), {"rate_hz": 50}),
        (
            rows("7, {f}", -1 / 120),
            {"channel": 2, "rate_hz": 50, "unit": "120 L/min", "inspiration": "negative"},
        ),
        ("time_s,A (L/min),B (L/min)\n" + rows("{t},0,{f}"), {"channel": "b"}),
    ],
    ids=lambda each: str(each)[:20],
)
def test_units_times_and_channels(tmp_path, content, options):
    assert_is_the_flow(read_flow(FlowFile(saved(tmp_path, content), **options)))


def test_a_clock_that_passes_midnight_in_whole_seconds(tmp_path):
    def clock(n):
        return f"23:59:{50 + n // 50}" if n < 500 else f"00:00:{n // 50 - 10:02}"

    lines = (f"{clock(n)},{x}" for n, x in enumerate(FLOW))
    assert_is_the_flow(read_flow(saved(tmp_path, "\n".join(["Time,Flow (L/min)", *lines]))))


def test_a_long_table_is_read_in_chunks_as_a_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "_CHUNK_CHARACTERS", 100)
    text = "time_s,flow_l_min,note\n" + rows("{t},{f},")
    assert_is_the_flow(read_flow(saved(tmp_path, text.replace(",0.0,\n", ',0.0,"at\nrest"\n'))))
    with pytest.raises(InputError, match="line 1002: time runs backwards"):
        read_flow(saved(tmp_path, text + "3,0,"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("Dear Sir,\nthank you.\n", "not a flow file"),
        ("a,b\n1,2\n", "no channel is named as flow; .*--channel.*1 a, 2 b"),
        ("t,flow A (L/s),flow B (L/s)\n0,1,2\n", "several channels"),
        ("time_s,flow\n0,1\n1,2\n", "'flow' has no unit.*--unit"),
        ("time_s,Flow (0.1 L/min)\n0,1\n1,2\n", "has no unit"),
        ('time_s,Flow (mL/s)\n0,950\n1,"1,083"\n', "may be thousands"),
        ('time_s,flow_l_min,note\n0,1,"open\n' + rows("{t},{f},"), "never closed"),
        ("flow_l_min\n1\n2\n", "states no rate.*--rate"),
        ("time,flow_l_min\n0,1\n20,2\n", "'time' has no unit"),
        ("time_s,flow (L/s)\n" + rows("{t},{f}"), "as no lung does"),
        (
            "time_s,flow (L/s)\n" + rows("{t},{f}", -1 / 60),
            "inspiration is negative.*--inspiration",
        ),
        ("time_s,flow_l_min\n", "too short"),
        (CLEAN + "0.1,3\n", "line 4: time runs backwards"),
        (CLEAN + "1,high\n", "line 4: expected a plain number, got 'high'"),
        (CLEAN + "1,5,2,5\n", "line 4: more cells than columns"),
        (CLEAN + "#REF!,3\n", "line 4: expected a plain number"),
        (CLEAN + ",3\n", "line 4: the time is missing"),
    ],
    ids=lambda each: each[:24],
)
def test_a_bad_or_silent_table_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"a\.csv: .*{cause}"):
        read_flow(saved(tmp_path, text))


@pytest.mark.parametrize(
    "option",
    [
        {"unit": "psi"},
        {"unit": "2,5 L/s"},
        {"unit": "-1 L/s"},
        {"rate_hz": 0},
        {"inspiration": "up"},
    ],
)
def test_a_bad_option_is_refused(option):
    with pytest.raises(InputError, match="got"):
        analyze_flow("a.csv", **option)


def test_what_is_assumed_is_noted(tmp_path):
    times, sign = read_flow(saved(tmp_path, "time,flow (L/s)\n" + rows("{t},{f}", 1 / 60))).notes
    assert "taken for seconds" in times
    assert "taken as positive, as its shape bears out" in sign
    upside_down = read_flow(saved(tmp_path, "time_s,flow_l_min\n" + rows("{t},{f}", -1)))
    assert "its shape says negative" in upside_down.notes[0]


def test_edf(tmp_path):
    signals = [
        edfio.EdfSignal(FLOW, 50, label="FlowLim"),
        edfio.EdfSignal(FLOW / 60, 50, label="Flow.40ms", physical_dimension="L/s"),
    ]
    whole = edfio.Edf(signals).to_bytes()
    assert_is_the_flow(read_flow(saved(tmp_path, whole, "a.REC")), 0.01)
    cut = read_flow(saved(tmp_path, whole[:-300]))
    assert (len(cut.time_s), "cut short" in cut.notes[0]) == (900, True)
    for damaged in (whole[:300], whole[:472] + whole[472:480].replace(b".", b",") + whole[480:]):
        with pytest.raises(InputError, match="damaged EDF"):
            read_flow(saved(tmp_path, damaged))


def test_wfdb(tmp_path):
    import wfdb

    table = np.column_stack([FLOW, FLOW / 60])
    wfdb.wrsamp(
        "r", 50, ["cmH2O", "L/s"], ["Paw", "Flow"], table, fmt=["16"] * 2, write_dir=tmp_path
    )
    for name in ("r", "r.hea", "r.dat"):
        assert_is_the_flow(read_flow(tmp_path / name), 0.01)
    (tmp_path / "r.dat").unlink()
    with pytest.raises(InputError, match=r"r\.dat, are missing"):
        read_flow(tmp_path / "r.hea")


def test_a_wfdb_record_of_segments_with_a_gap(tmp_path):
    import wfdb

    for name in ("one", "two"):
        wfdb.wrsamp(name, 50, ["L/min"], ["Flow"], FLOW[:, None], fmt=["16"], write_dir=tmp_path)
    saved(tmp_path, "layout 1 50 0\n~ 0 1/L/min 16 0 0 0 0 Flow\n", "layout.hea")
    gapped = saved(tmp_path, "g/4 1 50 2500\nlayout 0\none 1000\n~ 500\ntwo 1000\n", "g.hea")
    joined = saved(tmp_path, "j/2 1 50 2000\none 1000\ntwo 1000\n", "j.hea")
    for header, second_s in ((gapped, 30), (joined, 20)):
        flow = read_flow(header)
        assert_is_the_flow(flow.between(0, 20), 0.01)
        assert (len(flow.time_s), flow.time_s[1000]) == (2000, second_s)
    assert find_flow_files([str(tmp_path)], False).files == [str(gapped), str(joined)]


def test_edf_with_gaps(tmp_path):
    signals = [
        ("Flow", "L/min", -100, 100, -10000, 10000, 50, ""),
        ("EDF Annotations", "", -1, 1, -32768, 32767, 8, ""),
    ]

    def with_onsets(onsets_s):
        records = [
            (100 * part).round().astype("<i2").tobytes()
            + f"+{at}\x14\x14".encode().ljust(16, b"\0")
            for at, part in zip(onsets_s, np.tile(FLOW, 2).reshape(40, 50), strict=True)
        ]
        return saved(tmp_path, edf_bytes(signals, records, reserved="EDF+D"), "a.edf")

    pattern = analyze_flow(with_onsets([*range(20), *range(100, 120)]))
    assert (pattern.rate_per_min, pattern.pauses) == (pytest.approx(15, abs=0.05), ())
    assert [round(each.start_s) for each in pattern.breaths[4:6]] == [17, 101]
    with pytest.raises(InputError, match="out of order"):
        read_flow(with_onsets([*range(20), *range(20)]))


@pytest.mark.parametrize(
    ("kind", "digital"), [("<i2", (-32768, 32767)), ("i1", (-128, 127)), ("u1", (0, 255))]
)
def test_wmedf_with_samples_of_one_byte_and_of_two(tmp_path, kind, digital):
    counts = np.interp(FLOW, [-50, 50], digital).round().astype(kind)
    signals = [
        ("Pressure", "hPa", 0, 25, 0, 250, 3, "#1"),
        ("RespFlow", "l/min", -50, 50, *digital, 100, f"#{counts.itemsize}"),
        ("FlowFull", "l/min", -50, 50, -500, 500, 1, "#2"),
    ]
    records = [b"abc" + part.tobytes() + b"de" for part in counts.reshape(10, 100)]
    whole = edf_bytes(signals, records, "1", record_s=2)
    assert_is_the_flow(read_flow(saved(tmp_path, whole + b"half a record", "signal_1")), 0.2)
    for damaged in (whole[:600], whole.replace(b"#1", b"#3", 1)):
        with pytest.raises(InputError, match="Löwenstein"):
            read_flow(saved(tmp_path, damaged))


@pytest.mark.parametrize("mark", [999, -999, -9999])
def test_a_mark_for_a_lost_sample_is_no_flow(tmp_path, mark):
    values = np.where(np.arange(len(FLOW)) == 300, mark, FLOW / 0.06 / 4)
    flow = read_flow(write_columns(tmp_path / "a.csv", "time_s,flow_ml_s", values))
    assert flow.flow_l_min == pytest.approx(np.delete(FLOW, 300) / 4, abs=1e-3)


def test_blank_rows_keep_their_time_unless_they_only_space_the_others(tmp_path):
    title, lines = "Sampling rate: 50 Hz\nFlow (L/min)\n", rows("{f}").splitlines()
    assert_is_the_flow(read_flow(saved(tmp_path, title + "\n\n".join(lines))))
    lines[5:-5:10] = [""] * 99
    flow = read_flow(saved(tmp_path, title + "\n".join(lines)))
    assert (len(flow.time_s), flow.time_s[-1]) == (901, 19.98)


def test_many_broken_rows_of_a_ventilator_log_keep_their_time(tmp_path):
    lines = rows("{f:.3f}, 5.00").splitlines()
    lines[5:-5:10] = [", 5.00"] * 99
    flow = read_flow(saved(tmp_path, "\n".join(["BS, S:7,", *lines])))
    assert (len(flow.time_s), flow.time_s[-1]) == (901, 19.98)


def test_the_rest_after_expiration_shows_the_sign_where_the_phases_are_equal(tmp_path):
    breath = np.concatenate([30 * np.sin(np.linspace(0, 2 * np.pi, 150)), np.zeros(50)])
    path = write_columns(tmp_path / "a.csv", "time_s,Flow (L/s)", np.tile(breath, 6) / 60)
    assert "as its shape bears out" in read_flow(path).notes[0]
    with pytest.raises(InputError, match="inspiration is negative"):
        read_flow(write_columns(path, "time_s,Flow (L/s)", np.tile(breath, 6) / -60))


def test_the_sign_is_judged_where_there_is_breathing(tmp_path):
    late = np.concatenate([np.zeros(3500), quiet_breathing(600, rate_hz=10)]) / -60
    with pytest.raises(InputError, match="inspiration is negative"):
        read_flow(write_columns(tmp_path / "a.csv", "time_s,Flow (L/s)", late, rate_hz=10))


def test_a_channel_of_a_wav_file(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.column_stack([0 * FLOW, FLOW / 100]), 50)
    assert_is_the_flow(read_flow(FlowFile(tmp_path / "a.wav", channel=2, unit="100 L/min")), 0.01)
    with pytest.raises(InputError, match="choose one"):
        read_flow(tmp_path / "a.wav")


def test_labcharts_marks_give_the_sign_and_no_breath_spans_two_blocks(tmp_path):
    header = "Interval=\t0,02 s\nChannelTitle=\tEMG\tFlow\nRange=\t1 V\t2,0 L/s\n"
    lines = rows("{t}\t0\t{f}", -1 / 60).replace(".", ",").splitlines()
    for at in range(50, 1000, 200):
        lines[at] += "\t#* INSPI "
    path = saved(tmp_path, (header + "\n".join(lines[:890]) + "\n") * 2, "a.txt")
    pattern = analyze_flow(path)
    assert "inspiration is negative, as the file's marks show" in pattern.notes
    assert [round(each.volume_ml, -1) for each in pattern.breaths] == [500] * 8


def test_a_ventilator_log(tmp_path):
    lines = rows("{f:.3f}, 5.00").splitlines()
    lines[250:250] = ["BE", "\0\0BS, S:8,", ", 6.59"]
    flow = read_flow(saved(tmp_path, "\r\n".join(["2131-07-04-09-55-20.72", "\0BS, S:7,", *lines])))
    assert_is_the_flow(flow)
    assert flow.notes == ("1 broken row left out",)


@pytest.mark.parametrize(
    ("mark", "row"), [("BS; S:7;", "{f};5;"), ("BS\tS:7", "{f}\t5"), ('"BS"," S:7"', '"{f}","5"')]
)
def test_a_ventilator_log_that_a_spreadsheet_saved_again(tmp_path, mark, row):
    text = rows(row).replace(".", ",") if ";" in row else rows(row)
    assert_is_the_flow(read_flow(saved(tmp_path, f"{mark}\n{text}")))


def test_a_long_run_of_blanks_does_not_hang_the_reading(tmp_path):
    table = f"Room{' ' * 120_000}3\ntime_s,flow_l_min\n" + rows("{t},{f}")
    assert_is_the_flow(read_flow(saved(tmp_path, table)))
    export = "Interval=\t0.02 s\nChannelTitle=\tFlow\nUnitName=\tL/min\n1\n2" + "\t" * 10**6 + "x"
    with pytest.raises(InputError, match="more cells than columns"):
        read_flow(saved(tmp_path, export))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("factor", [1e-160, 1e-300])
def test_a_vanishing_flow_has_no_breaths_and_no_underflow(tmp_path, factor):
    pattern = analyze_flow(saved(tmp_path, "time_s,flow_l_min\n" + rows("{t},{f}", factor)))
    assert not pattern.breaths


@pytest.mark.parametrize("delimiter", [";", "\t", "|", " "])
@pytest.mark.parametrize("form", ["{f:,.0f}", "{f:,g}"])
@pytest.mark.parametrize("marks", [",.", ".,"])
def test_thousands_are_not_read_as_decimals_with_any_delimiter(tmp_path, delimiter, form, marks):
    lines = rows("{t};" + form, 50).splitlines()
    lines[7] = "0.14;1,030"
    text = "\n".join(["time_s;flow_ml_s", *lines]).replace(";", delimiter)
    text = text.translate(str.maketrans(",.", marks))
    flow = read_flow(FlowFile(saved(tmp_path, text), inspiration="positive"))
    assert flow.flow_l_min[7] == pytest.approx(1030 * 0.06)
    assert flow.flow_l_min[8:] == pytest.approx(3 * FLOW[8:], abs=0.04)


def test_one_clear_decimal_comma_settles_the_whole_column(tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "_CHUNK_CHARACTERS", 10)
    flow = read_flow(saved(tmp_path, "time_s;flow_l_min\n0;100\n1;1,250\n2;120\n3;0,5\n"))
    assert flow.flow_l_min.tolist() == [100, 1.25, 120, 0.5]


@pytest.mark.parametrize("value", ["2,512", "2.512"])
@pytest.mark.parametrize("lost", ["-999", "-9999"])
def test_a_mark_for_a_lost_sample_does_not_suggest_thousands(tmp_path, value, lost):
    text = "time_s;flow (L/s)\n" + rows("{t};" + value) + f"20;{lost}\n"
    assert set(read_flow(saved(tmp_path, text)).flow_l_min) == {2.512 * 60}


@pytest.mark.parametrize("cell", ["1_000", "infinity", "1e19", "0x10", "1.2.3"])
def test_what_is_no_plain_number_is_refused_with_its_line(tmp_path, cell):
    with pytest.raises(InputError, match="line 1002: expected a plain number"):
        read_flow(saved(tmp_path, "time_s,flow_l_min\n" + rows("{t},{f}") + f"20,{cell}\n"))


@pytest.mark.parametrize("size", range(1, 40, 3))
def test_quoted_line_breaks_and_unclosed_quotes_at_any_chunk_boundary(tmp_path, monkeypatch, size):
    monkeypatch.setattr(cells, "_CHUNK_CHARACTERS", size)
    heading = "time_s,flow_l_min,note,more\n"
    assert_is_the_flow(read_flow(saved(tmp_path, heading + rows('{t},{f},"a\nb","c\nd"'))))
    with pytest.raises(InputError, match="never closed"):
        read_flow(saved(tmp_path, heading + '0,1,\n0,1,"open\n' + rows("{t},{f},")))


@pytest.mark.parametrize("whole", ["999", "255"])
def test_the_times_show_that_a_point_is_a_decimal_one(tmp_path, whole):
    text = "time_s,flow_l_min\n0.02,1.027\n0.04,2.500\n0.06," + whole + "\n0.08,1.100\n"
    assert read_flow(saved(tmp_path, text)).flow_l_min[:2].tolist() == [1.027, 2.5]


def test_a_quotation_mark_inside_a_note_does_not_upset_later_notes(tmp_path):
    text = 'time_s,flow_l_min,note\n-0.02,0,6" tube\n' + rows('{t},{f},"a\nb"')
    assert read_flow(saved(tmp_path, text)).flow_l_min[1:].tolist() == FLOW.tolist()


def test_an_unclosed_quotation_mark_in_a_long_file_is_named_with_its_line(tmp_path):
    text = "time_s,flow_l_min,note\n" + rows("{t},{f},") + '20,1,"open\n' + "21,1,\n" * 50_000
    with pytest.raises(InputError, match="line 1002: a quotation mark is never closed"):
        read_flow(saved(tmp_path, text))
