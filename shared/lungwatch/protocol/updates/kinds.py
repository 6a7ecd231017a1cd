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
from lungwatch.protocol import care_plan, messages, orders
from lungwatch.protocol.updates import self_test
from lungwatch.protocol.updates.bundle import VerifiedBundle

SELF_TEST = "self-test"
BUILT_IN_MODEL = b"null"

_Content = TypeVar("_Content")


@dataclass(frozen=True)
class UpdateKind(Generic[_Content]):
    name: str
    stem: str  # of its topic and its stored file
    is_per_patient: bool  # and so ends with the assignment
    # What a damaged file falls back on. An earlier patient, or earlier consent, must not return.
    fallback: Literal["previous", "copy", None]
    read: Callable[[VerifiedBundle], _Content]
    name_of: Callable[[_Content], str | None] = lambda _: None
    test: Callable[[_Content, VerifiedBundle], None] = lambda *_: None

    @property
    def leaf(self) -> str:
        return f"down/{self.stem}"

    def target(self, device_id: str, assignment_id: str) -> str:
        """The file's path in a bundle, which addresses it to one device or one patient."""
        if self.is_per_patient:
            return f"{device_id}/{assignment_id}/{self.name}.json"
        return f"{device_id}/{self.name}.json"


@dataclass(frozen=True)
class SignedBaseline:
    version: int
    created_ms: int  # tells two baselines apart if a restored host gave both one version
    content: BaselineContent
    earlier: dict[int, BaselineContent]  # by version: those in use for other sites or sensors

    @property
    def contents(self) -> list[BaselineContent]:
        return [self.content, *self.earlier.values()]

    def fitting(self, placement: Placement) -> tuple[int, BaselineContent] | tuple[None, None]:
        """The version and content of the baseline for that site and sensor, if there is one."""
        for version, content in [(self.version, self.content), *self.earlier.items()]:
            if content.placement == placement and content.front_end_version == front_end.VERSION:
                return version, content
        return None, None


@dataclass(frozen=True)
class _BaselineMetadata:
    created_ms: messages.Milliseconds  # a status repeats it


def _read_baseline(verified: VerifiedBundle) -> SignedBaseline:
    baseline = BASELINE_FILE.decode(verified.content)
    baseline.check_front_end()
    try:
        created_ms = msgspec.convert(verified.custom, _BaselineMetadata).created_ms
    except msgspec.ValidationError:
        raise InputError("the bundle does not say when its baseline was made") from None
    earlier = {
        int(suffix): BASELINE_FILE.decode(content)
        for suffix, content in verified.attachments.items()
        if re.fullmatch("[0-9]{1,15}", suffix)
    }
    highest = max([verified.version, *earlier])
    if highest > messages.HIGHEST_COUNT:
        raise InputError(f"a baseline's version is up to {messages.HIGHEST_COUNT}, got {highest}")
    return SignedBaseline(verified.version, created_ms, baseline, earlier)


def _test_baseline(signed: SignedBaseline, verified: VerifiedBundle) -> None:
    if SELF_TEST not in verified.attachments:
        raise InputError("the baseline has no self-test")
    earlier = [signed.earlier[version] for version in sorted(signed.earlier)]
    test = self_test.BASELINE_TEST.decode(verified.attachments[SELF_TEST])
    self_test.check_baselines([*earlier, signed.content], test)


def _read_model(verified: VerifiedBundle) -> SoundModel | None:
    return None if verified.content == BUILT_IN_MODEL else decode_model(verified.content)


def _test_model(model: SoundModel | None, verified: VerifiedBundle) -> None:
    if model is None:
        return
    if SELF_TEST not in verified.attachments:
        raise InputError("the model has no self-test")
    self_test.check_model(model, self_test.MODEL_TEST.decode(verified.attachments[SELF_TEST]))


BASELINE = UpdateKind(
    name="baseline",
    stem="bundle",
    is_per_patient=True,
    fallback="previous",
    read=_read_baseline,
    test=_test_baseline,
)
CARE = UpdateKind(
    name="care",
    stem="care",
    is_per_patient=True,
    fallback=None,
    read=lambda verified: messages.CARE.decode(verified.content),
)
SETTINGS: UpdateKind[orders.Adjustments] = UpdateKind(
    name="settings",
    stem="settings",
    is_per_patient=True,
    fallback="previous",
    read=lambda verified: orders.SETTINGS.decode(verified.content).adjust,
    name_of=lambda adjustments: adjustments.name,
)
PLAN: UpdateKind[care_plan.CarePlan] = UpdateKind(
    name="plan",
    stem="plan",
    is_per_patient=True,
    fallback="copy",
    read=lambda verified: care_plan.CARE_PLAN.decode(verified.content),
    name_of=lambda plan: plan.name,
)
NOTICES: UpdateKind[care_plan.Notices] = UpdateKind(
    name="notices",
    stem="notices",
    is_per_patient=True,
    fallback=None,
    read=lambda verified: care_plan.NOTICES.decode(verified.content),
    name_of=lambda notices: notices.name,
)
MODEL: UpdateKind[SoundModel | None] = UpdateKind(
    name="model",
    stem="model",
    is_per_patient=False,
    fallback="previous",
    read=_read_model,
    name_of=lambda model: model.version if model else None,
    test=_test_model,
)
ORDERS: UpdateKind[orders.Orders] = UpdateKind(
    name="orders",
    stem="orders",
    is_per_patient=False,
    fallback="copy",
    read=lambda verified: orders.ORDERS.decode(verified.content),
    name_of=lambda content: content.name,
)
RENEWAL = UpdateKind(
    name="renewal",
    stem="renewal",
    is_per_patient=False,
    fallback=None,
    read=lambda verified: orders.RENEWAL.decode(verified.content),
)
ALL: tuple[UpdateKind[Any], ...] = (ORDERS, CARE, PLAN, NOTICES, BASELINE, SETTINGS, MODEL, RENEWAL)
