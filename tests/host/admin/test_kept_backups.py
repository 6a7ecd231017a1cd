"""Which dated backups `--keep` deletes."""

from tests.processes import in_process


def test_backups_dated_in_the_future_push_out_no_real_one(tmp_path, clinic):
    (folder := tmp_path / "backups").mkdir()
    years = (2001, 2002, 2003, 2997, 2998, 2999)
    files = [folder / f"lungwatch-{year}0101T000000Z.zip.age" for year in years]
    for file in files:
        file.touch()
    said = in_process("clinic", "backup", folder, "--keep", 3, "--clinic", clinic.folder)
    assert [file.exists() for file in files] == [False, True, True, True, True, True]
    assert "3 backup(s), from lungwatch-2997" in said
