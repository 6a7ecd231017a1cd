"""Draws names in any script with the machine's fonts, or spells them in Latin letters."""

import re
import unicodedata
import zlib
from functools import lru_cache
from itertools import groupby
from pathlib import Path

import matplotlib
from anyascii import anyascii
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, findfont, findSystemFonts, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.patheffects import Normal
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, FixedLocator

# Before 3.11, Matplotlib sets one glyph after another, from left to right.
CAN_SHAPE = matplotlib.__version_info__ >= (3, 11)

# The scripts of India and Sri Lanka, Tibetan, Burmese and Khmer.
_NEEDS_SHAPING = re.compile("[\u0900-\u0dff\u0f00-\u109f\u1780-\u17ff]")
_VARIATION_SELECTORS = re.compile("[\ufe00-\ufe0f\U000e0100-\U000e01ef]")
_LEFT_TO_RIGHT_MARK = "\u200e"
_UNDRAWN = "\0"
_MOST_SPELT_LETTERS = 24
_UNUSUAL_STYLE = re.compile("bold|black|light|thin|medium|italic|oblique|condensed|mono|serif")


def fit_fonts(figure: Figure) -> None:
    """Leaves no text in the figure with a character that its fonts lack."""
    for axis in figure.findobj(Axis):
        # A tick takes its text from the formatter again at each drawing.
        if isinstance(axis.get_major_locator(), FixedLocator):
            labels = axis.get_majorticklabels()
            if any([_fit(each) for each in labels]):  # noqa: C419, each must be fitted
                axis.set_major_formatter(FixedFormatter([each.get_text() for each in labels]))
    for text in figure.findobj(Text):
        _fit(text)


def _fit(text: Text) -> bool:
    """Returns whether the words changed."""
    given = text.get_text()
    if given.isascii():
        return False
    # macOS keeps Korean names as separate letters, which few fonts put together.
    words = unicodedata.normalize("NFC", _VARIATION_SELECTORS.sub("", given))
    own_font = findfont(text.get_fontproperties())
    parts: list[str] = []
    fonts: set[str] = set()
    for _, characters in groupby(words, _kind_of):
        run = "".join(characters)
        found = _fonts_for(run, own_font)
        parts.append(_UNDRAWN * len(run) if found is None else run)
        fonts.update(found or ())
    families = [_family_of(each, text.get_fontweight()) for each in sorted(fonts, key=_preference)]
    if families:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    # One bracket for a whole name, with the spaces inside it.
    gaps = re.finditer(f"{_UNDRAWN}([ _\u200d-]*{_UNDRAWN})*", "".join(parts))
    for start, end in reversed([each.span() for each in gaps]):
        words = words[:start] + _spelt(words[start:end]) + words[end:]
    words = "\n".join(map(_left_to_right, words.split("\n")))
    if any(unicodedata.category(each) in ("Mn", "Mc", "Cf") for each in words):
        # As outlines: a PDF's text gets the wrong glyphs and widths where characters combine.
        text.set_path_effects([Normal()])
    text.set_text(words)
    return text.get_text() != given


def _kind_of(character: str) -> str:
    """A word is drawn or spelt as a whole, whatever becomes of an emoji beside it."""
    if character.isascii() or character == _LEFT_TO_RIGHT_MARK:
        return "ASCII"
    return "symbol" if unicodedata.category(character)[0] in "SPZ" else "word"


def _fonts_for(run: str, own_font: str) -> tuple[str, ...] | None:
    """The files of the other fonts that it needs. None if it cannot be drawn."""
    if run.isascii():
        return ()
    if not CAN_SHAPE and (_NEEDS_SHAPING.search(run) or _has_right_to_left(run)):
        return None
    missing = frozenset(run) - _drawn_by(own_font, frozenset(run))
    # Not Matplotlib's own list, which is of the day on which it made its cache.
    return _covering(missing, frozenset(findSystemFonts())) if missing else ()


@lru_cache(maxsize=1024)
def _covering(characters: frozenset[str], installed: frozenset[str]) -> tuple[str, ...] | None:
    """One font for them all if there is one, so that a word keeps one style."""
    needed, missing = [], characters
    for path in sorted(installed, key=_preference):
        drawn = _drawn_by(path, characters)
        if drawn == characters:
            return (path,)
        if drawn & missing:
            needed.append(path)
            missing -= drawn
    return None if missing else tuple(needed)


def _preference(path: str) -> tuple[bool, int, bool, str]:
    """Plain sans-serif first. Unifont has nearly every character, but as coarse pixels."""
    name = Path(path).name.lower()
    return "unifont" in name, len(_UNUSUAL_STYLE.findall(name)), "sans" not in name, path


def _drawn_by(path: str, characters: frozenset[str]) -> frozenset[str]:
    try:
        font = FT2Font(path)
        # The Last Resort font has a box for every character.
        if not font.scalable or "lastresort" in font.family_name.lower().replace(" ", ""):
            return frozenset()
        return frozenset(each for each in characters if _has_glyph(font, each))
    except (OSError, RuntimeError, ValueError):
        return frozenset()  # damaged, or of bitmaps alone


def _has_glyph(font: FT2Font, character: str) -> bool:
    if not font.get_char_index(ord(character)):
        return False
    if unicodedata.category(character) in ("Zs", "Cf"):
        return True
    # A font of coloured emoji may have empty outlines, and Matplotlib draws only those.
    font.set_size(12, 72)
    font.load_char(ord(character))
    return len(font.get_path()[0]) > 0


def _family_of(path: str, weight: str | int) -> str:
    """A name for this very file, at the text's weight: Matplotlib warns of any other weight."""
    name = f"{FT2Font(path).family_name} {zlib.crc32(path.encode(errors='replace')):08x}"
    entry = FontEntry(fname=path, name=name, weight=weight, size="scalable")
    if entry not in fontManager.ttflist:
        fontManager.ttflist.append(entry)
    return name


def _spelt(run: str) -> str:
    """Such as [LiMing 3f2a]. Different names can sound the same, so a checksum follows."""
    if run.isspace():
        return " "
    letters = re.sub(r"[^\w'-]+", " ", anyascii(run)).replace("_", " ").strip()
    checksum = f"{zlib.crc32(run.encode(errors='surrogatepass')) & 0xFFFF:04x}"
    return f"[{letters[:_MOST_SPELT_LETTERS]} {checksum}]" if letters else f"[{checksum}]"


def _has_right_to_left(text: str) -> bool:
    return any(unicodedata.bidirectional(each) in ("R", "AL") for each in text)


def _left_to_right(line: str) -> str:
    """Keeps a name in Arabic or Hebrew from turning the sentence, or the figure after it, round."""
    if not _has_right_to_left(line):
        return line
    bare = line.replace(_LEFT_TO_RIGHT_MARK, "")
    return re.sub(r"^|(?=[:,;] | \()", _LEFT_TO_RIGHT_MARK, bare)
