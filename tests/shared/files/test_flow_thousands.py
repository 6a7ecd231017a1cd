import numpy as np
import pytest

from lungwatch import FlowFile, InputError
from lungwatch.files.flow_logs import read_flow
from tests.flow_data import quiet_breathing

ML_S = (quiet_breathing(12, 20, 1400) / 0.06).round()
TIME_S = np.arange(len(ML_S)) / 50
SPACES = ["\N{NO-BREAK SPACE}", "\N{NARROW NO-BREAK SPACE}", "\N{THIN SPACE}", " "]
APOSTROPHES = ["'", "\N{RIGHT SINGLE QUOTATION MARK}"]
STYLES = [(",", "."), (".", ","), *((x, y) for x in SPACES + APOSTROPHES for y in ".,")]


def written(values, decimals, group=",", decimal="."):
    marks = str.maketrans({",": group, ".": decimal})
    return [f"{each:,.{decimals}f}".translate(marks) for each in values]


def read(tmp_path, heading, *columns, delimiter=";", quote="", **options):
    rows = (delimiter.join(f"{quote}{x}{quote}" for x in row) for row in zip(*columns, strict=True))
    (tmp_path / "a.csv").write_text("\n".join([heading.replace(";", delimiter), *rows, ""]))
    return read_flow(FlowFile(tmp_path / "a.csv", inspiration="positive", **options))


def assert_is(flow, ml_s=ML_S, time_s=TIME_S):
    assert flow.flow_l_min == pytest.approx(0.06 * ml_s)
    assert flow.time_s == pytest.approx(time_s)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("decimals", [0, 1, 3])
@pytest.mark.parametrize(("delimiter", "quote"), [(";", ""), (",", '"')])
def test_every_separator_in_the_flow(tmp_path, style, decimals, delimiter, quote):
    columns = written(TIME_S, 2, *style), written(ML_S, decimals, *style)
    assert_is(read(tmp_path, "time_s;Flow (mL/s)", *columns, delimiter=delimiter, quote=quote))


@pytest.mark.parametrize("style", STYLES)
def test_every_separator_in_whole_milliseconds_and_the_flow(tmp_path, style):
    columns = written(1000 * TIME_S, 0, *style), written(ML_S, 0, *style)
    assert_is(read(tmp_path, "time_ms;Flow (mL/s)", *columns, delimiter="\t"))


@pytest.mark.parametrize("style", STYLES[:3])
@pytest.mark.parametrize("start_ms", [5000, 995_000, 3_600_000])
def test_times_that_are_all_over_a_thousand(tmp_path, style, start_ms):
    times = written(start_ms + 1000 * TIME_S, 0, *style)
    flow = read(tmp_path, "time_ms;Flow (mL/s)", times, written(ML_S, 0, ""))
    assert_is(flow, time_s=TIME_S + start_ms / 1000)


@pytest.mark.parametrize("mark", ",.")
def test_the_same_mark_is_decimal_in_the_times_and_groups_the_flow(tmp_path, mark):
    columns = written(TIME_S, 2, "", mark), written(ML_S, 0, mark)
    assert_is(read(tmp_path, "time_s;Flow (mL/s)", *columns))


@pytest.mark.parametrize("style", STYLES[:3])
def test_one_row_over_a_thousand_late_in_a_long_file(tmp_path, style):
    ml_s = np.tile((ML_S * 990 / ML_S.max()).round(), 20)
    ml_s[-600 + ML_S.argmax()] = 1002
    time_s = np.arange(len(ml_s)) / 50
    columns = written(time_s, 2, *style), written(ml_s, 0, *style)
    assert_is(read(tmp_path, "time_s;Flow (mL/s)", *columns), ml_s, time_s)


@pytest.mark.parametrize("style", STYLES[:2])
def test_a_square_wave_with_no_values_near_a_thousand(tmp_path, style):
    ml_s = 1200 * np.sign(ML_S)
    columns = written(TIME_S, 2, *style), written(ml_s, 0, *style)
    assert_is(read(tmp_path, "time_s;Flow (mL/s)", *columns), ml_s)


@pytest.mark.parametrize("mark", ",.")
def test_the_unit_tells_where_every_cell_could_be_either(tmp_path, mark):
    ml_s, options = np.where(ML_S > 0, 1250, -1125), {"rate_hz": 50}
    for heading in ("Flow (mL/s)", "Flow (L/s)"):
        assert_is(read(tmp_path, heading, written(ml_s, 0, mark), **options), ml_s)
    assert_is(read(tmp_path, "Flow", written(ml_s, 0, mark), unit="mL/s", **options), ml_s)


@pytest.mark.parametrize("delimiter", ", ")
@pytest.mark.parametrize("more", [[], ["5.5"], [""]])
def test_a_separator_that_is_also_the_delimiter(tmp_path, delimiter, more):
    more = [x or ("" if delimiter == "," else "ok") for x in more]
    columns = written(TIME_S, 2), written(ML_S, 0, delimiter), *([x] * len(ML_S) for x in more)
    heading = "time_s;flow_ml_s" + ";other" * len(more)
    assert_is(read(tmp_path, heading, *columns, delimiter=delimiter))


@pytest.mark.parametrize(
    ("heading", "rows"),
    [
        ("time_ms,flow_ml_s", ["0,5", "20,6", "1,120,500"]),
        ("time_s,flow_ml_s,note", ["0.0,950", "0.1,980", "0.2,1,027"]),
        ("time_s;flow_ml_s", ["0.0;3", "0.1;2", "0.2;1,027", "0.3;-2.5", "0.4;400"]),
        ("n;flow_ml_s", ["1;950", "2;1.027"]),
    ],
)
def test_where_the_file_cannot_tell_the_cause_and_the_way_out_are_named(tmp_path, heading, rows):
    (tmp_path / "a.csv").write_text("\n".join([heading, *rows, ""]))
    with pytest.raises(InputError, match=r"line [34]: .*save it without thousands separators"):
        read_flow(tmp_path / "a.csv")


def test_thousands_in_brackets_for_negative(tmp_path):
    cells = [f"({x[1:]})" if x[0] == "-" else x for x in written(ML_S, 0)]
    assert_is(read(tmp_path, "time_s;Flow (mL/s)", written(TIME_S, 2), cells))


def test_one_stray_decimal_does_not_turn_thousands_into_ones(tmp_path):
    cells = written(ML_S, 0)
    cells[3] = "0,5"
    with pytest.raises(InputError, match="may be thousands"):
        read(tmp_path, "time_s;Flow (mL/s)", written(TIME_S, 2), cells)


@pytest.mark.parametrize(
    ("stated", "decimal", "rate_hz"),
    [
        ("1.000", ",", 1000),
        ("2,500", ".", 2500),
        ("10,000", ".", 10_000),
        ("1'000", ".", 1000),
        ("10\N{NO-BREAK SPACE}000", ",", 10_000),
        ("1,000.0", ".", 1000),
        ("50,000", ",", 50),
        ("50.000", ".", 50),
    ],
)
def test_a_rate_in_the_title(tmp_path, stated, decimal, rate_hz):
    heading = f"Sampling rate: {stated} Hz\nFlow (mL/s)"
    flow = read(tmp_path, heading, written(ML_S, 1, "", decimal))
    assert_is(flow, time_s=np.arange(len(ML_S)) / rate_hz)


def test_a_rate_that_may_be_either_is_asked_for(tmp_path):
    arguments = "Sampling rate: 50,000 Hz\nFlow (mL/s)", written(ML_S, 0, "")
    with pytest.raises(InputError, match=r"may be thousands.*--rate"):
        read(tmp_path, *arguments)
    assert_is(read(tmp_path, *arguments, rate_hz=50))
