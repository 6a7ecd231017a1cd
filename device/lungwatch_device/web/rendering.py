"""The templates, with everything escaped, and what they can all use."""

import re
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from lungwatch_device.language import _, ngettext
from lungwatch_device.panel import blow_words, words
from lungwatch_device.web import body, findings, times
from lungwatch_device.web.advice import advice_of
from lungwatch_device.web.request_context import RequestContext

_RIGHT_TO_LEFT = ("ar", "fa", "he", "ur")


def _dialled(number: str) -> str:
    """In "+44 (0)20", the 0 is only for calls without the country's code."""
    return re.sub(r"[^0-9+]", "", number.replace("(0)", "") if "+" in number else number)


_templates = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    auto_reload=False,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.globals.update(
    _=_, ngettext=ngettext, words=words, blow_words=blow_words, body=body, findings=findings
)
_templates.filters.update(
    dialled=_dialled,
    sentence=words.as_sentence,
)


def render(template: str, context: RequestContext, **values: object) -> str:
    snapshot, plan = context.snapshot, context.snapshot.plan
    return _templates.get_template(template).render(
        state=snapshot,
        plan=plan,
        clock=context.clock,
        advice=advice_of(snapshot.triage),
        is_watched=times.is_watched(plan, context.clock.now),
        hours=times.watched_hours(plan),
        **values,
    )


def render_shell(language: str) -> str:
    """It is public, so it holds nothing of the patient."""
    direction = "rtl" if language.partition("_")[0] in _RIGHT_TO_LEFT else "ltr"
    shell = _templates.get_template("shell.html")
    return shell.render(language=language.replace("_", "-"), direction=direction)
