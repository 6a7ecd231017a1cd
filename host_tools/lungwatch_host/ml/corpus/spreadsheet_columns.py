"""Which columns of a spreadsheet of labels hold the file, the person and the finding."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from lungwatch.errors import InputError
from lungwatch.files.sound.folders import is_named_as_sound
from lungwatch_host.ml.corpus.file_names import NotFoundError, RecordingIndex, person_key
from lungwatch_host.ml.corpus.finding_words import MEANINGS, NO, YES, Label, label_of
from lungwatch_host.spreadsheets.rows import Row

_MAX_HEADING_WORDS = 5
_SAMPLED_ROWS = 200  # whose cells choose between columns
_FILE = re.compile(
    r"\b((sound|audio|wav)?file(name|path)?|path|rec(ord(ing)?)?|reading|audio|wav|sound|clip|memo"
    r"|sample|track)s?\b"
)
_PERSON = re.compile(
    r"(study )?(person|patient|subject|participant|child|volunteer|individual|proband|pt|subj|pid)"
    r"( ?s)? ?(?P<kind>id|identifier|no|nr|num|number|code|name|initials)?|who|mrn|pseudonym"
)
_FILE_OR_PERSON = re.compile(r"((study|case) ?)?(id|code)|name|case|initials")
# From the surest to the least sure. Columns of yes and no come before the last.
_FINDING = (
    re.compile(r"\b(findings?|auscultation)\b|\bnormal (or |vs )?abnormal\b"),
    re.compile(r"\b(labels?|class(ification)?|sounds?|annotation|truth|heard)\b"),
    re.compile(r"\b(diagnosis|dx|result|status|category|type|condition|outcome|assessment)\b"),
)
_NO_FINDING = re.compile(r"\b(quality|device|model|predict\w*|lungwatch|heart|file\w*|id)\b")
_ABOUT_A_SOUND = (
    "(is|has|any|present|heard|sounds?|lungs?|chest|breath(ing)?|on|to|auscultation|findings?)"
)
_TICKED = re.compile(
    rf"({_ABOUT_A_SOUND} )*(?P<word>{'|'.join(MEANINGS)})( {_ABOUT_A_SOUND})*( y(es)? no?)?"
)
# Under such a heading, yes or 1 may mean that nothing was heard.
_SAYS_WELL = re.compile(
    rf"\b({'|'.join(word for word, meaning in MEANINGS.items() if meaning == 'normal')}"
    r"|no|not|without|free|absent|ok|okay|good|fine|well)\b"
)
_YES_NO = re.compile(r"\by(es)?\W+(or )?no?\b")
_ONE_IS_NO = re.compile(
    r"\b(1 ?[=:] ?(no|absent)|0 ?[=:] ?(yes|present)|(no|absent) ?[=:] ?1|(yes|present) ?[=:] ?0)\b"
)
_ANSWERS = frozenset({"yes", "y", "true", "no", "n", "false", "1", "1.0", "1,0", "0", "0.0", "0,0"})
_TICKS = YES | {"1", "1.0", "1,0", "x", "+", "\N{CHECK MARK}"}
_CROSSES = NO | {"0", "0.0", "0,0", "absent"}
_OUR_HEADINGS = ({"model_version"}, {"usable", "reasons"}, {"finding", "abnormal", "rate_per_min"})


@dataclass(frozen=True)
class FindingColumns:
    """One column of words, or a column of yes and no for each sound."""

    places: dict[int, str | None]  # with the word that a yes there stands for
    in_doubt: frozenset[int] = (
        frozenset()
    )  # where yes and no, or 1 and 0, could be either way round

    def label_in(self, row: Row) -> Label:
        clauses = []
        for at, word in self.places.items():
            cell = row.cells.get(at, "")
            if at in self.in_doubt and cell.casefold() in _ANSWERS:
                raise InputError(
                    f"in its column, {cell!r} could mean normal or abnormal; "
                    "write normal, wheeze, crackles, both or abnormal"
                )
            if word and cell.casefold() in _TICKS:
                cell = word
            elif word and cell.casefold() in _CROSSES:
                cell = "abnormal" if MEANINGS[word] == "normal" else f"no {word}"
            if cell:
                clauses.append(cell)
        return label_of("; ".join(clauses))

    def label_or_none(self, row: Row) -> Label | None:
        with suppress(InputError):
            return self.label_in(row)
        return None


@dataclass(frozen=True)
class Columns:
    file: int
    person: int
    finding: FindingColumns


def count_headings(row: Row) -> int:
    """How many of the file, the person and the finding it would head."""
    roles = [found for heading in _headings(row).values() if (found := _roles_of(heading))]
    return min(len(roles), len(set().union(*roles)))


def is_our_table(top: Row) -> bool:
    """Whether Lungwatch wrote it, so that its findings are a model's own."""
    return any(each <= set(top.cells.values()) for each in _OUR_HEADINGS)


def find_columns(top: Row, rows: Sequence[Row], recordings: RecordingIndex) -> Columns:
    headings, rows = _headings(top), rows[:_SAMPLED_ROWS]
    file = _file_column(headings, rows, recordings)
    others = {at: heading for at, heading in headings.items() if at != file}
    if is_our_table(top):
        others = {at: heading for at, heading in others.items() if heading != "abnormal"}
    finding = _finding_columns(top, others, rows)
    # Where each file is named for its person, one column is both.
    if _PERSON.fullmatch(headings[file]):
        return Columns(file, file, finding)
    return Columns(file, _person_column(top, others, rows), finding)


def _headings(row: Row) -> dict[int, str]:
    """In small letters, with single spaces, and without remarks in brackets."""
    headings = {}
    for at, cell in row.cells.items():
        spaced = re.sub(r"\(.*?\)|\[.*?\]", "", re.sub("(?<=[a-z])(?=[A-Z])", " ", cell[:100]))
        words = re.findall(r"[^\W_]+", spaced.casefold())
        if len(words) <= _MAX_HEADING_WORDS and not is_named_as_sound(Path(cell)):
            headings[at] = " ".join(words)
    return headings


def _roles_of(heading: str) -> set[str]:
    is_either = _FILE_OR_PERSON.fullmatch(heading)
    found = {
        "file": is_either or _FILE.search(heading),
        "person": is_either or _PERSON.fullmatch(heading),
        "finding": _ticked_word(heading) or any(each.search(heading) for each in _FINDING),
    }
    return {role for role, is_found in found.items() if is_found}


def _ticked_word(heading: str) -> str | None:
    ticked = _TICKED.fullmatch(heading)
    return ticked["word"] if ticked else None


def _is_in_doubt(heading: str, word: str | None, cells: set[str]) -> bool:
    """As under "No added sounds" or "Wheeze (1 = no)", or among codes that count from 1."""
    text = _YES_NO.sub("", heading[:200].casefold().replace("_", " "))
    if word is None:
        return bool(_SAYS_WELL.search(text))
    numbers = {cell.removesuffix(".0") for cell in cells}
    # A key in its own words, such as "Normal (1 = abnormal)".
    keyed = re.findall(r"\b([01]) ?[=:] ?((?:ab)?normal)", text)
    is_one_normal = MEANINGS[word] == "normal"
    is_reversed = any(
        ((code == "1") == (says == "normal")) != is_one_normal for code, says in keyed
    )
    return is_reversed or bool(_ONE_IS_NO.search(text)) or ("2" in numbers and "0" not in numbers)


def _file_column(headings: dict[int, str], rows: Sequence[Row], recordings: RecordingIndex) -> int:
    def count_named(at: int) -> int:
        return sum(_names_a_recording(row.cells.get(at, ""), recordings) for row in rows)

    # A column of numbers can name files by chance, so "File name" comes before "Record".
    sure = [at for at, heading in headings.items() if re.search("file|path", heading)]
    likely = [at for at, heading in headings.items() if _FILE.search(heading)]
    possible = [at for at, heading in headings.items() if _FILE_OR_PERSON.fullmatch(heading)]
    people = [at for at, heading in headings.items() if _PERSON.fullmatch(heading)]
    for places in [sure, likely] if sure else [likely, possible, people]:
        if any(map(count_named, places)):
            return max(places, key=count_named)
    if not sure + likely:
        raise InputError("no column names the recordings; head one 'file'")
    return (sure + likely)[0]


def _names_a_recording(cell: str, recordings: RecordingIndex) -> bool:
    try:
        recordings.find(cell)
    except InputError as error:
        return not isinstance(error, NotFoundError)
    return True


def _person_column(top: Row, headings: dict[int, str], rows: Sequence[Row]) -> int:
    filled = {at: each for at, each in headings.items() if any(at in row.cells for row in rows)}
    named = {at: found for at, each in filled.items() if (found := _PERSON.fullmatch(each))}
    # Two people can share a name, so a number comes first.
    numbered = [at for at, found in named.items() if found["kind"] not in ("name", "initials")]
    possible = [at for at, each in filled.items() if _FILE_OR_PERSON.fullmatch(each)]
    places = numbered or list(named) or possible
    if not places:
        empty = [top.cells[at][:40] for at, each in headings.items() if _PERSON.fullmatch(each)]
        cause = "no column says whose each recording is; add one headed 'person'"
        if empty:
            cause = f"the column {empty[0]!r} is empty; say whose each recording is"
        raise InputError(f"{cause}, so that nobody is both learnt from and tested on")
    whole = [row for row in rows if all(at in row.cells for at in places)]
    people = {tuple(person_key(row.cells[at]) for at in places) for row in whole}
    if any(len(set(column)) < len(people) for column in zip(*people, strict=True)):
        raise _several(top, places, "person")
    return places[0]


def _finding_columns(top: Row, headings: dict[int, str], rows: Sequence[Row]) -> FindingColumns:
    allowed = {at: each for at, each in headings.items() if not _NO_FINDING.search(each)}
    ticked = {at: word for at, each in allowed.items() if (word := _ticked_word(each))}
    in_doubt = frozenset(
        at
        for at in allowed
        if _is_in_doubt(top.cells[at], ticked.get(at), {row.cells.get(at, "") for row in rows})
    )
    worded = {at: FindingColumns({at: None}, in_doubt) for at in allowed if at not in ticked}
    ranks = [[each for at, each in worded.items() if x.search(allowed[at])] for x in _FINDING]
    ranks.insert(-1, [FindingColumns(dict(ticked), in_doubt)] if ticked else [])
    if is_our_table(top):  # a column that was added to it comes before the model's own
        ours = [each for at, each in worded.items() if top.cells[at] == "finding"]
        ranks = [[each for each in rank if each not in ours] for rank in ranks] + [ours]
    for rank in ranks:
        labels = [[each.label_or_none(row) for row in rows] for each in rank]
        counts = [sum(label is not None for label in each) for each in labels]
        if not any(counts):
            continue
        best = counts.index(max(counts))
        for rival, own in zip(rank, labels, strict=True):
            if any(a and b and a != b for a, b in zip(own, labels[best], strict=True)):
                raise _several(top, sorted([*rank[best].places, *rival.places]), "finding")
        return rank[best]
    if not any(ranks):
        raise InputError("no column says what was heard; head one 'finding'")
    return next(rank[0] for rank in ranks if rank)


def _several(top: Row, places: Sequence[int], role: str) -> InputError:
    names = " and ".join(repr(top.cells[at][:40]) for at in places)
    return InputError(
        f"the columns {names} could each be the {role}, and they differ; rename all but one"
    )
