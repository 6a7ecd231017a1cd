"""The page's routes. Each function gives a screen, or the route of the one to show in its place."""

from collections.abc import Callable, Sequence

from lungwatch.protocol.messages import BareReading, Entry
from lungwatch.triage.concerns import sounds_in
from lungwatch.triage.entries import Answers
from lungwatch_device.language import _
from lungwatch_device.panel.interface import Record
from lungwatch_device.web import diary_form, exchange, plan_form, trends, wifi_form
from lungwatch_device.web.advice import advice_of
from lungwatch_device.web.exchange import Snapshot
from lungwatch_device.web.findings import age_groups
from lungwatch_device.web.request_context import RequestContext, Screen
from lungwatch_device.web.times import in_full

_SITTING_GAP_S = 600
_LISTED, _PRINTED = 30, 120  # of the latest records

_Handler = Callable[[RequestContext], Screen | str]


def show(context: RequestContext, route: str) -> Screen:
    if record := context.snapshot.record(route.removeprefix("/record/")):
        return _result(context, route, [record])
    return _followed(context, _SHOWN.get(route, _home))


def act(context: RequestContext, route: str) -> Screen:
    return _followed(context, _ACTIONS.get(route, _home))


def last_measured(snapshot: Snapshot) -> Record | None:
    """The latest record that the sensors had a part in."""
    measured = (
        x for x in snapshot.records[::-1] if not (isinstance(x, Entry) and x.content.answers)
    )
    return next(measured, None)


def _followed(context: RequestContext, handler: _Handler) -> Screen:
    screen = handler(context)
    return show(context, screen) if isinstance(screen, str) else screen


def _home(context: RequestContext) -> Screen:
    snapshot = context.snapshot
    if snapshot.turn and snapshot.is_guiding:
        instruction = snapshot.turn.instruction
        template = "blow.html" if instruction.is_of_blowing else "guide.html"
        return Screen("/", template, variant=(instruction.step, instruction.site_number))
    advice = advice_of(snapshot.triage)
    if not (snapshot.has_clinic or snapshot.age_group or (advice and advice.needs_help)):
        return Screen("/", "age.html")
    return Screen("/", "home.html", {"last": _most_telling(snapshot)}, advice and advice.urgency)


def _most_telling(snapshot: Snapshot) -> Record | None:
    """Of the last result: a calm site must not speak for one that was not."""
    last = last_measured(snapshot)
    if last is None or isinstance(last, Entry):
        return last

    def gravity(reading: BareReading) -> tuple[bool, bool]:
        finding = reading.report.finding
        return bool(sounds_in(finding)), finding is None

    return max(_last_sitting(snapshot), key=gravity)


def _last_result(context: RequestContext) -> Screen | str:
    last = last_measured(context.snapshot)
    if last is None:
        return "/"
    if isinstance(last, Entry):
        return _result(context, "/result", [last])
    return _result(context, "/result", _last_sitting(context.snapshot))


def _last_sitting(snapshot: Snapshot) -> list[BareReading]:
    """Each site's last attempt, and its last usable one too if that was earlier."""
    shown: list[BareReading] = []
    readings = [each for each in reversed(snapshot.records) if isinstance(each, BareReading)]
    later = readings[0].taken
    for reading in readings:
        taken, is_usable = reading.taken, reading.report.quality.usable
        if taken.boot_id != later.boot_id or later.monotonic_s - taken.monotonic_s > _SITTING_GAP_S:
            break
        here = [each.report.quality.usable for each in shown if each.placement == reading.placement]
        if not here or (is_usable and not any(here)):
            shown.append(reading)
        later = taken
    return shown


def _result(context: RequestContext, route: str, records: Sequence[Record]) -> Screen:
    snapshot, advice = context.snapshot, advice_of(context.snapshot.triage)
    # Today's advice must not seem to be about an old record.
    is_latest = route == "/result" or records[0] is snapshot.records[-1]
    values = {"records": records, "is_latest": is_latest}
    return Screen(route, "result.html", values, (records[0].id, advice and advice.urgency))


def _history(context: RequestContext) -> Screen:
    return Screen("/history", "history.html", _trend(context, _LISTED))


def _summary(context: RequestContext) -> Screen:
    return Screen("/summary", "summary.html", {**_trend(context, _PRINTED), "in_full": in_full})


def _trend(context: RequestContext, count: int) -> dict[str, object]:
    charts = list(trends.charts(context.snapshot, context.clock))
    return {
        "charts": charts,
        "days": trends.DAYS,
        "records": context.snapshot.records[::-1][:count],
    }


def _plain(name: str, is_owners: bool = False) -> _Handler:
    """`is_owners` marks a screen that only a device with no clinic has."""

    def handler(context: RequestContext) -> Screen | str:
        is_barred = is_owners and context.snapshot.has_clinic
        return "/" if is_barred else Screen(f"/{name}", f"{name}.html")

    return handler


def _press(context: RequestContext) -> str:
    fields = context.fields
    if not context.ask(exchange.Press(fields.get("turn", ""), fields.get("choice", ""))):
        context.notice = _("The device had already moved on. This is where it is now.")
    return "/"


def _mark_read(context: RequestContext) -> str:
    context.ask(exchange.MarkRead(context.fields.get("message", "")))
    return "/messages" if context.fields.get("from") == "messages" else "/"


def _set_age(context: RequestContext) -> str:
    for group in age_groups():
        if group == context.fields.get("age_group"):
            context.change(exchange.SetAgeGroup(group))
    return "/"


def _find_microphones(context: RequestContext) -> str:
    context.ask(exchange.FindMicrophones())
    return "/microphone"


def _set_microphone(context: RequestContext) -> str:
    context.change(exchange.SetMicrophone(context.fields.get("name", "")))
    return "/"


_SHOWN: dict[str, _Handler] = {
    "/result": _last_result,
    "/diary": diary_form.start,
    diary_form.UNSAVED: diary_form.resume,
    "/history": _history,
    "/summary": _summary,
    "/plan": _plain("plan"),
    "/plan/edit": plan_form.start,
    "/messages": _plain("messages"),
    "/age": _plain("age", is_owners=True),
    "/microphone": _plain("microphone", is_owners=True),
    "/wifi": wifi_form.status,
    "/wifi/networks": wifi_form.networks,
    "/wifi/join": wifi_form.start,
}
_ACTIONS: dict[str, _Handler] = {
    "/press": _press,
    "/worried": lambda context: context.enter(Answers(is_worried=True)),
    "/not-worried": lambda context: context.enter(Answers(is_worried=False)),
    "/diary": diary_form.answer,
    "/read": _mark_read,
    "/plan/edit": plan_form.save,
    "/age": _set_age,
    "/microphones": _find_microphones,
    "/microphone": _set_microphone,
    "/wifi/look": wifi_form.look,
    "/wifi/join": wifi_form.answer,
}
