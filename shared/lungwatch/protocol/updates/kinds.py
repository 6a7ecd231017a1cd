"""Each kind of update: where it travels and is kept, how it is read, and how it is tested."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

import msgspec

from lungwatch.analysis import front_end
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.baseline.placement import Placement
from lungwatch.baseline.stored import BASELINE as BASELINE_FILE
from lungwatch.baseline.stored import BaselineContent
from lungwatch.errors import InputError
from lungwatch.files.model_file import decode_model
from lungwatch.protocol import messages, orders
from lungwatch.protocol.updates import self_test
from lungwatch.protocol.updates.bundle import Opened

SELF_TEST = "self-test"
BUILT_IN_MODEL = b"null"

_Content = TypeVar("_Content")


@dataclass(frozen=True)
class UpdateKind(Generic[_Content]):
    name: str
    stem: str  # of its topic and its stored file
    is_the_patients: bool  # and so ends with the assignment
    # What a damaged file falls back on. An earlier patient, or earlier consent, must not return.
    spare: Literal["previous", "copy", None]
    read: Callable[[Opened], _Content]
    name_of: Callable[[_Content], str | None] = lambda _: None
    test: Callable[[_Content, Opened], None] = lambda *_: None

    @property
    def leaf(self) -> str:
        return f"down/{self.stem}"

    def target(self, device_id: str, assignment_id: str) -> str:
        return "/".join([device_id, *[assignment_id] * self.is_the_patients, f"{self.name}.json"])


@dataclass(frozen=True)
class SignedBaseline:
    version: int
    created_ms: int  # tells two baselines apart if a restored host gave both one version
    content: BaselineContent
    earlier: dict[int, BaselineContent]  # by version: those in use for other sites or sensors

    def fitting(self, placement: Placement) -> tuple[int, BaselineContent] | tuple[None, None]:
        in_use = [(self.version, self.content), *self.earlier.items()]
        for version, content in in_use:
            if (content.placement, content.front_end_version) == (placement, front_end.VERSION):
                return version, content
        return None, None


@dataclass(frozen=True)
class _Custom:
    created_ms: messages.Milliseconds  # a status repeats it


def _read_baseline(opened: Opened) -> SignedBaseline:
    baseline = BASELINE_FILE.decode(opened.content)
    baseline.check_front_end()
    try:
        created_ms = msgspec.convert(opened.custom, _Custom).created_ms
    except msgspec.ValidationError:
        raise InputError("the bundle does not say when its baseline was made") from None
    numbered = {k: v for k, v in opened.beside.items() if re.fullmatch("[0-9]{1,15}", k)}
    earlier = {int(k): BASELINE_FILE.decode(v) for k, v in numbered.items()}
    if (highest := max([opened.version, *earlier])) > messages.HIGHEST_COUNT:
        raise InputError(f"a baseline's version is up to {messages.HIGHEST_COUNT}, got {highest}")
    return SignedBaseline(opened.version, created_ms, baseline, earlier)


def _test_baseline(signed: SignedBaseline, opened: Opened) -> None:
    # An older host sends no vectors.
    if SELF_TEST in opened.beside:
        in_order = [*(signed.earlier[number] for number in sorted(signed.earlier)), signed.content]
        test = self_test.BASELINE_TEST.decode(opened.beside[SELF_TEST])
        self_test.check_baselines(in_order, test)


def _read_model(opened: Opened) -> SoundModel | None:
    return None if opened.content == BUILT_IN_MODEL else decode_model(opened.content)


def _test_model(model: SoundModel | None, opened: Opened) -> None:
    if model is None:
        return
    if SELF_TEST not in opened.beside:
        raise InputError("the model has no self-test")
    self_test.check_model(model, self_test.MODEL_TEST.decode(opened.beside[SELF_TEST]))


BASELINE = UpdateKind("baseline", "bundle", True, "previous", _read_baseline, test=_test_baseline)
CARE = UpdateKind("care", "care", True, None, lambda opened: messages.CARE.decode(opened.content))
SETTINGS: UpdateKind[orders.Adjustments] = UpdateKind(
    "settings",
    "settings",
    True,
    "previous",
    lambda opened: orders.SETTINGS.decode(opened.content).adjust,
    lambda adjustments: adjustments.name,
)
MODEL: UpdateKind[SoundModel | None] = UpdateKind(
    "model",
    "model",
    False,
    "previous",
    _read_model,
    lambda model: model.version if model else None,
    _test_model,
)
ORDERS: UpdateKind[orders.Orders] = UpdateKind(
    "orders",
    "orders",
    False,
    "copy",
    lambda opened: orders.ORDERS.decode(opened.content),
    lambda content: content.name,
)
RENEWAL = UpdateKind(
    "renewal", "renewal", False, None, lambda opened: orders.RENEWAL.decode(opened.content)
)
ALL: tuple[UpdateKind[Any], ...] = (ORDERS, CARE, BASELINE, SETTINGS, MODEL, RENEWAL)
