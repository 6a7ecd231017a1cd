"""A user's file is Unicode or one code page. Our own formats are UTF-8."""

from dataclasses import dataclass

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lungwatch import InputError
from lungwatch.files.documents import Format
from lungwatch.files.text import Decoded, check_code_page, decode, decode_text

LETTERS = {
    "windows-1252": "ë Éñü ÀÉÎÕÜ Œ Š ß °µ",
    "windows-1250": "Łęką řá Żółć Šť",
    "windows-1251": "Я Ёж",
    "macintosh": "Éñü è",
    "shift_jis": "山田",
}
FORMS = ["{}", "Name\n{}\n", "{0};{0};;;;\n", "# coding: latin-1\n{}", "\f°{}", "{0}\n" * 900]


@pytest.mark.parametrize("code_page", LETTERS)
@pytest.mark.parametrize("form", FORMS, ids=range(len(FORMS)))
def test_short_files_are_neither_garbled_nor_refused(code_page, form):
    for word in LETTERS[code_page].split():
        text = form.format(word)
        assert decode(text.encode(code_page), code_page) == Decoded(text, is_unicode=False)
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-32"):
            assert decode(text.encode(encoding), code_page) == Decoded(text, is_unicode=True)


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0\r\ufeff")).filter(str.strip))
def test_utf_8_is_never_read_as_the_code_page(text):
    assert decode_text(text.encode()) == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_long_file_with_one_accent_at_its_end(encoding):
    text = "0.02,1.5\n" * 1_200_000 + "é"  # over 10 MB, where the library decodes lazily
    is_same = decode_text(text.encode(encoding)) == text
    assert is_same


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_line_endings_and_padding(encoding):
    assert decode("a\r\nb\rc\0\0".encode(encoding), padding="\0").text == "a\nb\nc"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (" \r\n".encode("utf-16"), "empty"),
        (b"a\0b", "not a text file"),
        (b"a\x81", "not a text file in UTF-8, UTF-16 with a byte order mark, or windows-1252"),
        ("ab".encode("utf-16")[:-1], "not a text file"),
    ],
)
def test_what_is_not_text_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        decode_text(data)


def test_an_unknown_code_page_is_refused():
    with pytest.raises(InputError, match="unknown encoding 'excel'"):
        check_code_page("excel")


@dataclass
class Note:
    text: str


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_only_a_document_that_people_edit_may_be_in_another_encoding(tmp_path, encoding):
    ours = Format("note", 1, Note, is_user_edited=False)
    edited = Format("note", 1, Note, is_user_edited=True)
    text, path = ours.encode(Note("é")).decode(), tmp_path / "a.json"
    path.write_text(text, encoding)
    assert edited.read(path) == ours.decode(text.encode("utf-8-sig")) == Note("é")
    with pytest.raises(InputError, match="not a text file in UTF-8"):
        ours.read(path)
    with pytest.raises(InputError, match="not a text file in UTF-8"):
        edited.decode(path.read_bytes())
