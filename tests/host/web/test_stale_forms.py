"""A page that was left open, while a colleague or the patient changed something."""

from lungwatch_host.web.form_guard import is_exempt
from tests.host.web.test_access import routes_in


def test_every_form_has_the_guard_or_says_why_it_needs_none(ward):
    routes = [route for method, route in routes_in(ward.app.routes) if method != "GET"]
    assert len(routes) > 25
    for route in routes:
        is_guarded = "check_unchanged" in route.endpoint.__code__.co_names
        assert is_guarded != is_exempt(route.endpoint), route.path
