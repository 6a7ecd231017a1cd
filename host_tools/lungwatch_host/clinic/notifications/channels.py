"""Sending one message through Apprise, and checking an address before it is stored.

An Apprise URL holds secrets, and Apprise's own messages may quote them. So none of its text is
logged or shown: a failure is put into words of our own.
"""

import logging
import re
from functools import cache
from types import ModuleType
from typing import Any

from lungwatch.errors import InputError
from lungwatch.limits import MAX_ADDRESS_CHARACTERS
from lungwatch_host.db.addresses import Message
from lungwatch_host.db.clinic_settings import MailServer

_TIMEOUT_S = 20
_EMAIL = re.compile(r"[\w.+'=-]+@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)+", re.ASCII)
_SMTP_MODES = {"starttls": "starttls", "tls": "ssl", "none": "insecure"}
# Apprise can also run programs, write to the system's log and read key files, and each release
# adds services. So only these, which send over the network and nothing else, are allowed.
_SCHEMES_BY_KIND = {
    "e-mail": "mailto mailtos brevo mailgun o365 azure postmark sendgrid ses smtp2go sparkpost",
    "push": "bark barks gotify gotifys ntfy ntfys pbul pover prowl psafer psafers pushy spush",
    "text message": "46elks atalk bulksms burstsms clickatell clicksend d7sms gatewayapi httpsms "
    "infobip msgbird nexmo plivo seven sinch smseagle smseagles sns telnyx twilio voipms vonage",
    "chat": "discord gchat matrix matrixs mmost mmosts nctalk nctalks rocket rockets signal "
    "signals slack telegram tgram threema webex whatsapp workflow workflows zulip",
    "paging": "goalert goalerts ilert opsgenie pagerduty pagertree signl4 splunk victorops",
    "gateway": "apprise apprises form forms json jsons",
}
_KIND_BY_SCHEME = {x: kind for kind, schemes in _SCHEMES_BY_KIND.items() for x in schemes.split()}
# All but the last name a file or fetch a key. `optional` would report a failure as a success.
_REFUSED_OPTIONS = re.compile("template|attach|.*file|pgp.*|wkd|optional")
_CAUSES = {
    "Connection refused": "the server refused the connection",
    "timed out": "the server did not answer in time",
    "Name or service|name resolution|nodename": "the server's name was not found",
    "unreachable|No route": "the server cannot be reached",
    "CERTIFICATE_VERIFY": "the server's certificate is not trusted",
    r"STARTTLS extension|\[SSL": "the server does not offer that kind of encryption",
    r"\(53[045],|AUTH extension|error=40[13]": "the server refused the login",
    r"\([45]\d\d, b": "the mail server refused the sender, the recipient or the message",
}


def is_email(target: str) -> bool:
    return _EMAIL.fullmatch(target) is not None


def checked_label(target: str) -> str:
    """Raises unless messages may go there. Returns a name for it that holds no secret."""
    if len(target) > MAX_ADDRESS_CHARACTERS or not target.isprintable():
        raise InputError(f"an address is one line of up to {MAX_ADDRESS_CHARACTERS} characters")
    if is_email(target):
        return target
    arguments = _arguments_of_url(target)
    service = _service(arguments)
    return f"{service.service_name} ({_KIND_BY_SCHEME[arguments['schema']]})"


def send(target: str, mail_server: MailServer | None, message: Message) -> str | None:
    """Returns why it failed, if it did."""
    apprise = _apprise()
    try:
        is_mail = is_email(target)
        arguments = (
            _arguments_of_mail(target, mail_server) if is_mail else _arguments_of_url(target)
        )
        service = _service(arguments)
    except InputError as error:
        return str(error)
    # `dispatch` tries again, and it needs each attempt to end before its claim does.
    service.retry = 0
    service.socket_connect_timeout = service.socket_read_timeout = _TIMEOUT_S
    with apprise.Apprise(service, asset=service.asset).notify(
        message.body,
        message.title,
        apprise.NotifyType.FAILURE if message.is_urgent else apprise.NotifyType.INFO,
        body_format=apprise.NotifyFormat.TEXT,
        log_level=logging.DEBUG,
    ) as result:
        return None if result else describe_failure(" ".join(x.message for x in result.logs()))


def describe_failure(library_text: str) -> str:
    for pattern, words in _CAUSES.items():
        if re.search(pattern, library_text):
            return words
    if status := re.search(r"error=([1-5]\d\d)\b", library_text):
        return f"the service answered {status[1]}"
    return "the service did not take it"


def _arguments_of_mail(recipient: str, server: MailServer | None) -> dict[str, Any]:
    if server is None:
        raise InputError("the clinic has no mail server")
    return {
        "schema": "mailto",
        "host": server.sender.partition("@")[2],
        "smtp_host": server.host,
        "port": server.port,
        "secure_mode": _SMTP_MODES[server.security],
        "login": (server.user, server.password),
        "from_addr": f"Lungwatch <{server.sender}>",
        "targets": [recipient],
        "format": "text",
    }


def _arguments_of_url(url: str) -> dict[str, Any]:
    arguments: dict[str, Any] | None = _apprise().plugins.url_to_dict(url)
    if not arguments:
        raise InputError("an address is an e-mail address, or an Apprise URL such as ntfys://topic")
    if arguments["schema"] not in _KIND_BY_SCHEME:
        raise InputError(
            "that service is not allowed, since some of Apprise's act on this machine or read its "
            f"files. The allowed ones are {', '.join(sorted(_KIND_BY_SCHEME))}"
        )
    if any(_REFUSED_OPTIONS.fullmatch(name.lower()) for name in arguments.get("qsd", ())):
        raise InputError("an address may not name a file, a template or a key, or be `optional`")
    return arguments


def _service(arguments: dict[str, Any]) -> Any:
    apprise, login = _apprise(), arguments.pop("login", None)
    # With no time limit it sends in the caller's thread, and not in a pool that others wait for.
    asset = apprise.AppriseAsset(
        app_id="Lungwatch", image_url_mask="", image_url_logo="", service_timeout=0
    )
    service = apprise.Apprise.instantiate(arguments, asset=asset)
    if service is None:
        raise InputError("Apprise cannot use that address; check it against its service's pattern")
    if login:
        service.user, service.password = login  # as typed, since Apprise would decode a % in them
    return service


@cache
def _apprise() -> ModuleType:
    """It loads hundreds of plugins, which a clinic with no addresses need not wait for."""
    import apprise

    log = logging.getLogger("apprise")
    log.setLevel(logging.DEBUG)  # where it gives the cause
    log.addHandler(logging.NullHandler())
    log.propagate = False
    logging.getLogger("urllib3").setLevel(logging.CRITICAL)  # its warnings quote the URL
    return apprise
