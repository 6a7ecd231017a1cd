import io
import logging
import unicodedata
from pathlib import Path

import numpy as np
import pytest
from matplotlib.font_manager import findfont, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.image import imread
from matplotlib.text import Text

import lungwatch
from lungwatch.presentation.plots import fonts
from lungwatch.presentation.plots.figures import new_figure
from lungwatch.presentation.wording import short_name
from tests.samples import recording_file

FOLDER = Path("/usr/share/fonts/truetype")
CJK = FOLDER / "wqy/wqy-microhei.ttc"
HINDI = FOLDER / "lohit-devanagari/Lohit-Devanagari.ttf"
NAMES = ["李明", "黎明", "たなか", "김민준", "محمد", "שלום", "किताब", "น้ำผึ้ง", "🫁", "🦊", "a$x^$b"]

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def no_complaints(caplog):
    yield
    logged = [each for each in caplog.get_records("call") if each.levelno >= logging.WARNING]
    assert [each.getMessage() for each in logged if "findfont" in each.getMessage()] == []


@pytest.fixture
def no_fonts(monkeypatch):
    monkeypatch.setattr(fonts, "findSystemFonts", list)


@pytest.fixture
def new_fonts(monkeypatch):
    """Installed after Matplotlib made its list."""
    if not (CJK.exists() and HINDI.exists()):
        pytest.skip("needs fonts-wqy-microhei and fonts-lohit-deva")
    known = [each for each in fontManager.ttflist if not Path(each.fname).is_relative_to(FOLDER)]
    monkeypatch.setattr(fontManager, "ttflist", known)
    fontManager._findfont_cached.cache_clear()


def saved(figure, kind="png"):
    picture = io.BytesIO()
    figure.savefig(picture, format=kind, dpi=50)
    return picture.getvalue()


def drawn(name, **style):
    figure = new_figure(4, 1)
    text = figure.text(0.05, 0.6, name, parse_math=False, size=20, **style)
    return text, imread(io.BytesIO(saved(figure)))


def assert_has_every_glyph(figure):
    for text in figure.findobj(Text):
        faces = []
        for family in text.get_fontfamily() if not text.get_text().isascii() else ():
            properties = text.get_fontproperties().copy()
            properties.set_family(family)
            faces.append(FT2Font(findfont(properties, fallback_to_default=False)))
        for character in (each for each in text.get_text() if not each.isascii()):
            assert any(each.get_char_index(ord(character)) for each in faces), text


@pytest.mark.parametrize("installed", ["no_fonts", "new_fonts"])
@pytest.mark.parametrize("kind", ["png", "svg", "pdf"])
def test_no_name_is_drawn_as_boxes_or_like_another(request, installed, kind):
    request.getfixturevalue(installed)
    figure = new_figure(8, 4)
    axes = figure.subplots()
    axes.set_yticks(range(len(NAMES)), NAMES, parse_math=False)
    axes.set_title("李明 किताब", weight="bold")
    for _ in range(2):
        saved(figure, kind)
    assert_has_every_glyph(figure)
    labels = [each.get_text() for each in axes.get_yticklabels()]
    assert len(set(labels)) == len(NAMES)
    assert labels[-1] == "a$x^$b"


@pytest.mark.parametrize("name", ["李明", "たなか\u3000田中", "김민준"])
def test_an_installed_font_draws_the_name_itself(new_fonts, name):
    text, picture = drawn(unicodedata.normalize("NFD", name), weight="bold")
    assert text.get_text() == name
    assert not np.array_equal(picture, drawn(name[::-1], weight="bold")[1])


def test_with_no_font_a_name_is_spelt_and_namesakes_differ(no_fonts):
    one, other, emoji = (drawn(each)[0].get_text() for each in ("李明 2", "黎明 2", "🦊"))
    assert one.startswith("[LiMing ")
    assert other.startswith("[LiMing ")
    assert one.endswith("] 2")
    assert one != other
    assert emoji.startswith("[fox ")


def test_a_damaged_font_is_passed_over(tmp_path, monkeypatch):
    (tmp_path / "a.ttf").write_bytes(b"not a font")
    monkeypatch.setattr(fonts, "findSystemFonts", lambda: [str(tmp_path / "a.ttf")])
    assert drawn("李明")[0].get_text().startswith("[LiMing ")


def test_right_to_left_names_are_joined_and_leave_the_sentence_alone(no_fonts):
    text, picture = drawn("بب: 15")
    if fonts.CAN_SHAPE:
        # The joined forms, in the order of the page, under a left-to-right override.
        assert np.array_equal(picture, drawn("\u202d\ufe90\ufe91\u202c: 15")[1])
    else:
        assert text.get_text().startswith("[bb ")


def test_a_matplotlib_that_cannot_shape_spells_what_it_would_garble(new_fonts, monkeypatch):
    assert (drawn("किताब")[0].get_text() == "किताब") == fonts.CAN_SHAPE
    monkeypatch.setattr(fonts, "CAN_SHAPE", False)
    assert drawn("किताब")[0].get_text().startswith("[kitab ")
    assert drawn("שלום")[0].get_text().isascii()


def test_a_reports_and_a_baselines_names_reach_their_plots(tmp_path, new_fonts):
    path = recording_file(tmp_path / "李明\u3000$x^$.wav", duration_s=10)
    for result in (lungwatch.analyze(path), lungwatch.enrol(path, site="李明 $x^$")):
        figure = result.plot()
        saved(figure)
        assert_has_every_glyph(figure)
        assert any("李明" in x.get_text() and "$x^$" in x.get_text() for x in figure.findobj(Text))


def test_a_long_name_keeps_both_ends():
    assert short_name(f"{'李' * 50}2.wav") == f"{'李' * 19}...{'李' * 5}2.wav"
