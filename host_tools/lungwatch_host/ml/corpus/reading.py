"""Walks a folder, and labels each recording by a spreadsheet, its name or the files beside it."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from lungwatch.errors import InputError, naming, printable
from lungwatch.files.sound.folders import could_be_a_recording, walk_files
from lungwatch_host.ml.corpus import by_name, tracks, without_lung_labels
from lungwatch_host.ml.corpus.copies import without_copies
from lungwatch_host.ml.corpus.corrections import read_correction
from lungwatch_host.ml.corpus.file_names import RecordingIndex
from lungwatch_host.ml.corpus.finding_words import Label
from lungwatch_host.ml.corpus.icbhi import icbhi_person, read_icbhi, read_icbhi_cycle
from lungwatch_host.ml.corpus.label_files import LabelFiles
from lungwatch_host.ml.corpus.labels import Corpus, Labelled, Skipped
from lungwatch_host.ml.corpus.skipping import describe_skipped
from lungwatch_host.ml.corpus.spreadsheet import (
    PassedOver,
    Spreadsheet,
    find_spreadsheet,
    read_spreadsheet,
)
from lungwatch_host.ml.corpus.sprsound import read_sprsound, sprsound_person

_LOSSLESS_SUFFIXES = (".flac", ".wav")
_AUDACITY_PROJECT = ".aup3"
_OR_SPREADSHEET = "or a spreadsheet of file, person and finding"


class _UnlabelledError(InputError):
    """Nothing beside the recording, or in its name, gives it a label."""


def read_corpus(source: Path, labels: Path | None = None) -> Corpus:
    """Every sound file comes back, as a recording or as skipped with its reason.

    `source` is a folder, or a spreadsheet of file, person and finding with the recordings under
    its own folder. `labels` is such a spreadsheet for a folder; without it, one that lies in the
    folder is used. Raises InputError if no recording is labelled. Sound is not analysed here, so
    a recording may yet prove to be damaged.
    """
    is_spreadsheet = os.path.isfile(source)  # noqa: PTH113, unlike Path's it never raises
    if is_spreadsheet and labels:
        raise InputError(f"{printable(source)}: with --labels, give the folder of recordings")
    folder, labels = (source.parent, source) if is_spreadsheet else (source, labels)
    skipped: list[Skipped] = []
    paths = list(_files_in(folder, skipped))
    sounds = list(filter(could_be_a_recording, paths))
    index = RecordingIndex(folder, sounds)
    sheet: Spreadsheet | None
    passed_over = PassedOver()
    if labels:
        sheet = read_spreadsheet(labels, index, may_lead_out=is_spreadsheet)
    else:
        sheet = find_spreadsheet(folder, paths, index, passed_over)

    files = LabelFiles()
    listed = _read_listed(sheet, files) if sheet else []
    if sheet:
        named = {*sheet.listed, *(each.path for each in sheet.skipped)}
        sounds = [path for path in sounds if path not in named]
        skipped = [*sheet.skipped, *skipped]
    if sheet and is_spreadsheet:
        skipped += [Skipped(path, _no_row_in(sheet)) for path in sounds]
        sounds = []
    others = _read_unlisted(sounds, folder, files, sheet, skipped)

    notes = [*passed_over.with_headings, *(sheet.notes if sheet else ())]
    if skipped and not sheet:  # any table might have been meant to label those
        notes += passed_over.others
    corpus = Corpus((*listed, *others), tuple(skipped), tuple(notes))
    same_people = [*_shared_people(listed, others), *(_patients(listed, sheet) if sheet else ())]
    corpus = without_copies(corpus, same_people)
    if not corpus.recordings:
        with naming(source):
            raise InputError(_explain_no_labels(corpus.skipped, [] if sheet else notes))
    return corpus


def sound_files(folder: Path, skipped: list[Skipped]) -> Iterator[Path]:
    """At any depth, in the order of their names. What cannot be read is added to `skipped`."""
    return filter(could_be_a_recording, _files_in(folder, skipped))


def public_person(path: Path) -> str | None:
    """Only for the public sets in which every recording has a name of its own."""
    readers = (sprsound_person, icbhi_person, by_name.kauh_person, by_name.hf_lung_person)
    return next(filter(None, (read(path) for read in readers)), None)


def _files_in(folder: Path, skipped: list[Skipped]) -> Iterator[Path]:
    def note(error: OSError) -> None:
        skipped.append(_unreadable(Path(error.filename), error))

    with naming(folder):
        os.scandir(folder).close()
    for path in walk_files(folder, note):
        if path.suffix.lower() == _AUDACITY_PROJECT:
            skipped.append(Skipped(path, "an Audacity project; export its sound and its labels"))
        else:
            yield path


def _read_listed(sheet: Spreadsheet, files: LabelFiles) -> list[Labelled]:
    """Adds to the spreadsheet's own notes, and to what it skipped."""
    recordings = []
    for path, row in sorted(sheet.listed.items()):
        person, track = f"spreadsheet/{row.person}", None
        try:
            if file := files.beside(path, ".txt"):
                track = read_icbhi(path, files) or tracks.read_audacity(path, file, person)
        except tracks.UncheckedError:
            pass  # a model's own labels add nothing to the row
        except (InputError, OSError) as error:
            sheet.notes.append(f"{printable(path)}: only its row is used: {printable(error)}")
        try:
            labels = _with_track(Labelled(path, "spreadsheet", person), row.label, track)
            recordings.append(_as_picked(labels, files))
        except (InputError, OSError) as error:
            sheet.skipped.append(Skipped(path, sheet.about_row(row.row, error)))
    return recordings


def _as_picked(labels: Labelled, files: LabelFiles) -> Labelled:
    """A clinic's reading that is labelled again is still one that was picked, and its patient's."""
    if correction := read_correction(labels.path, files):
        return replace(labels, dataset=correction.dataset, person=correction.person)
    return labels


def _with_track(labels: Labelled, label: Label | None, track: Labelled | None) -> Labelled:
    """A track may mark only some of what the row names, but nothing that the row rules out."""
    marked: Label | None = None
    if track:
        marked = "poor" if track.is_poor else track.finding
        labels = replace(labels, events=track.events)
    if label is None or (label == "abnormal" and marked not in (None, "normal", "poor")):
        label = marked
    if label is None and not labels.events:
        raise InputError("the finding is missing")
    is_part = label != "poor" and (marked == "normal" or (label == "both" and marked != "poor"))
    if marked not in (None, label) and not is_part:
        raise InputError(f"it says {label}, and {printable(labels.path.stem)}.txt says {marked}")
    return replace(labels, is_poor=True) if label == "poor" else replace(labels, finding=label)


def _read_unlisted(
    paths: Sequence[Path],
    folder: Path,
    files: LabelFiles,
    sheet: Spreadsheet | None,
    skipped: list[Skipped],
) -> list[Labelled]:
    """By the labels beside each, or in its name."""
    kept: dict[tuple[Path | None, str], Labelled] = {}
    # Of one recording in two formats, the lossless is kept.
    for path in sorted(paths, key=lambda path: path.suffix.lower() not in _LOSSLESS_SUFFIXES):
        try:
            each = _read_labels(path, folder, files)
        except _UnlabelledError as error:
            skipped.append(Skipped(path, _no_row_in(sheet) if sheet else str(error)))
        except InputError as error:
            skipped.append(Skipped(path, str(error)))
        except OSError as error:
            skipped.append(_unreadable(path, error))
        else:
            # Its folder's name could make a second person of one who is in the spreadsheet.
            if sheet and each.person.startswith("audacity/"):
                skipped.append(Skipped(path, f"{_no_row_in(sheet)} to say whose it is"))
                continue
            # A publisher's name, met again in any folder, is a copy.
            place = None if public_person(path) else path.parent
            first = kept.setdefault((place, path.stem.casefold()), each)
            if first is not each:
                reason = f"the same recording as {printable(first.path.relative_to(folder))}"
                skipped.append(Skipped(path, reason))
    return list(kept.values())


def _no_row_in(sheet: Spreadsheet) -> str:
    return f"no row in {printable(sheet.path.name)}"


def _shared_people(listed: Sequence[Labelled], others: Sequence[Labelled]) -> list[list[str]]:
    """A public set's person keeps to one fold, though the spreadsheet gives them another name."""
    people = {each.person for each in others}
    pairs = ((each.person, public_person(each.path)) for each in listed)
    return [[own, public] for own, public in pairs if public and public in people]


def _patients(listed: Sequence[Labelled], sheet: Spreadsheet) -> list[list[str]]:
    """Those whom the spreadsheet gives one name, though a clinic has another for some files."""
    people = defaultdict(set)
    for each in listed:
        people[sheet.listed[each.path].person].add(each.person)
    return [sorted(each) for each in people.values()]


def _read_labels(path: Path, root: Path, files: LabelFiles) -> Labelled:
    if found := read_icbhi(path, files):
        return found
    unchecked = None
    # Someone who labels a public recording again means their own labels to count.
    if file := files.beside(path, ".txt"):
        try:
            return _as_picked(tracks.read_audacity(path, file, _person(path, root)), files)
        except tracks.UncheckedError as error:
            unchecked = error
    found = (
        read_correction(path, files)
        or read_sprsound(path, files)
        or tracks.read_hf_lung(path, files)
        or tracks.read_respanno(path, files)
        or without_lung_labels.read_circor(path, files)
        or _from_name(path)
    )
    if found:
        return found
    if sprsound_person(path):
        expected = f"{path.stem}.json beside it, or in a sibling folder"
    elif by_name.hf_lung_person(path):
        expected = f"{path.stem}_label.txt beside it"
    else:
        expected = f"{path.stem}.txt beside it, {_OR_SPREADSHEET}"
    if unchecked:
        raise unchecked
    raise _UnlabelledError(f"no labels (expected {printable(expected)})")


def _from_name(path: Path) -> Labelled | None:
    return (
        read_icbhi_cycle(path)
        or by_name.read_kauh(path)
        or by_name.read_manikin(path)
        or by_name.read_hf_lung_clip(path)
        or by_name.read_rrujo(path)
        or without_lung_labels.read_copd(path)
        or without_lung_labels.read_room_sound(path)
    )


def _person(path: Path, root: Path) -> str:
    """Who is heard in a recording with Audacity labels.

    A public recording keeps its publisher's person. In doubt, recordings count as one person's:
    two people taken for one cost a little data, and one taken for two flatters every score.
    """
    if person := public_person(path):
        return person
    if named := by_name.read_manikin(path) or by_name.read_rrujo(path):
        return named.person
    top, *below = path.relative_to(root).parts
    return f"audacity/{(top if below else path.stem.split('_')[0]).casefold()}"


def _unreadable(path: Path, error: OSError) -> Skipped:
    return Skipped(path, str(error.strerror or error).lower())


def _explain_no_labels(skipped: Sequence[Skipped], passed_over: Sequence[str]) -> str:
    if not skipped:
        return "no labelled recordings: it holds no sound file"
    cause = "; ".join(passed_over[:3]) or describe_skipped(skipped)
    hint = ". If the spreadsheet is in another folder, name it with --labels"
    return f"no labelled recordings: {cause}{hint if _OR_SPREADSHEET in cause else ''}"
