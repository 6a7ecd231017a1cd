"""What `lungwatch demo --check` must print, wherever it is installed."""

from tests.processes import json_lines, succeed


def three_real_recordings(corpus):
    as_saved = corpus / "as_saved/40490865_8.4_1_p1_1884.wav"
    others = sorted((corpus / "sprsound").glob("40490865_*.flac"))[-2:]
    return [as_saved, *others]


def assert_demo_agrees_with_analyze(lungwatch, files, **options):
    first, *rest = files
    stored = json_lines(succeed(lungwatch, "demo", *files, "--check", **options))
    succeed(lungwatch, "enrol", first, "--force", **options)
    expected = json_lines(
        succeed(lungwatch, "analyze", "--json", first, **options)
        + succeed(lungwatch, "analyze", "--json", "--baseline", "baseline.json", *rest, **options)
    )
    for reading, report in zip(stored, expected, strict=True):
        del report["file"]
        assert "file" not in reading
        assert {key: reading[key] for key in report} == report
    assert [reading["baseline_version"] for reading in stored] == [None, 1, 1]
    assert all(reading["change"]["score"] > 0 for reading in stored[1:])
    assert len({reading["reading_id"] for reading in stored}) == 3
