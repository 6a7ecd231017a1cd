from lungwatch_host.admin.backup_keys import make_recovery_key


def test_an_administrator_is_urged_to_make_a_recovery_key_until_there_is_one(clinic, admin):
    assert "lungwatch clinic recovery-key" in admin.words("/admin")
    make_recovery_key(clinic.folder, print)
    assert "recovery-key" not in admin.words("/admin")
