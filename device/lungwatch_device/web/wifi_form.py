"""Putting the device on Wi-Fi. The password is asked for last, so no screen has to carry it."""

from lungwatch.errors import InputError
from lungwatch.protocol.wifi import check_name, check_password, countries, country_code
from lungwatch_device.language import _
from lungwatch_device.network.wifi import Network
from lungwatch_device.web.exchange import JoinWifi, UseWifiScreen
from lungwatch_device.web.request_context import RequestContext, Screen


def status(context: RequestContext) -> Screen | str:
    if not (wifi := context.snapshot.wifi):
        return "/"
    values = {"country": wifi.country and _country_name(wifi.country)}
    return Screen("/wifi", "wifi.html", values, (wifi.mode, wifi.failure))


def look(context: RequestContext) -> str:
    context.ask(UseWifiScreen())
    return "/wifi/networks"


def networks(context: RequestContext) -> Screen | str:
    return Screen("/wifi/networks", "wifi_networks.html") if context.snapshot.wifi else "/"


def start(context: RequestContext) -> Screen | str:
    """For a network that is not in the list."""
    return _question("name") if context.snapshot.wifi else "/"


def answer(context: RequestContext) -> Screen | str:
    context.ask(UseWifiScreen())
    wifi, fields = context.snapshot.wifi, context.fields
    if wifi is None:
        return "/"
    if wifi.mode == "joining":  # as when a phone repeats a request that got no answer
        return "/wifi"
    name, country, go = fields.get("name", ""), fields.get("country", "").strip(), fields.get("go")
    # A phone's keyboard adds a space after a word, but a name may also end in one.
    in_range = {each.name: each for each in context.snapshot.networks}
    network = in_range.get(name) or in_range.get(name.strip())
    name = network.name if network else name
    if refusal := _name_refusal(name, network):
        return _question("name", name, error=refusal)
    if go == "country" or not (country or wifi.country):
        return _question("country", name, country or wifi.country or "")
    try:
        country = country and country_code(country)
    except InputError:
        return _question("country", name, error=_("That is not a country that the device knows."))
    if go not in ("password", "join"):
        return _question("warning", name, country or wifi.country or "")
    if go == "password":
        return _question("password", name, country, network)
    password = fields.get("password", "")
    if refusal := _password_refusal(password, network):
        return _question("password", name, country, network, refusal)
    if not context.ask(JoinWifi(name, password, country or None)):
        context.notice = _("The device could not start on that network. Try again.")
    return "/wifi"


def _question(
    at: str, name: str = "", country: str = "", network: Network | None = None, error: str = ""
) -> Screen:
    values = {
        "at": at,
        "name": name,
        "country": country,
        "country_name": _country_name(country),
        "countries": countries(),
        "network": network,
        "errors": {at: error} if error else {},
    }
    return Screen("/wifi/join", "wifi_join.html", values, variant=at, is_form=True)


def _country_name(code: str) -> str:
    return countries().get(code, code)


def _name_refusal(name: str, network: Network | None) -> str | None:
    if network is None:
        try:
            check_name(name)
        except InputError:
            return _("A network's name has 1 to 32 letters. Copy it from the router's label.")
    elif network.security == "unsupported":
        return _("The device cannot use that network's kind of security. Use another, or a cable.")
    return None


def _password_refusal(password: str, network: Network | None) -> str | None:
    if not password and network and network.security != "open":
        return _("This network needs a password.")
    try:
        check_password(password)
    except InputError:
        return _("A Wi-Fi password has 8 to 63 characters. Type it again.")
    return None
