import re
import time

import pytest
from fastapi import APIRouter

from lungwatch_host.clinic import logins
from lungwatch_host.db import tables
from lungwatch_host.web.app import create_app
from tests.host.web.ward import CALM, MARKUP, WHEEZY, Browser, page_of, words_in
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import in_process

OPEN_TO_ALL = {("GET", "/login"), ("POST", "/login"), ("GET", "/login/{secret}")}
OPEN_TO_ALL |= {("GET", "/fhir/metadata")}
NEW_PASSWORD = "a few unrelated words"


def route_table(routes):
    return ((method, route.path) for method, route in routes_in(routes))


def routes_in(routes):
    """Included routers are walked too. Anything else that answers must be the static files."""
    for route in routes:
        if hasattr(route, "methods"):
            yield from ((method, route) for method in route.methods)
        elif inner := getattr(route, "original_router", None):
            yield from routes_in(inner.routes)
        else:
            assert route.path == "/static"


def requests_of(ward):
    assignment = ward.patient("Simulated 01", *[WHEEZY] * 3)
    table = set(route_table(ward.app.routes))
    assert {("GET", "/live"), ("GET", "/patients/{patient_id}/readings/{number}/sound.wav")} < table
    for method, path in sorted(table - OPEN_TO_ALL):
        yield (
            method,
            path.format(
                patient_id=assignment.patient_id, observation_id="1-rate", number=1, name="nurse"
            ),
        )


def test_every_route_needs_a_login(ward, nurse):
    requests = list(requests_of(ward))
    stranger, before = Browser(ward.app), ward.rows("audit")
    with ward.database.writing() as db:
        link = logins.start_session(db, "link", "nurse", time.time())
    for method, path in requests:
        for headers in ({}, {"Cookie": f"lungwatch={link}"}, {"Authorization": f"Bearer {link}"}):
            assert stranger.request(method, path, headers=headers).status_code == 401, path
        answer = stranger.request(method, path, headers={"Accept": "text/html"})
        assert "Simulated" not in answer.text
    assert ward.rows("audit") == before


def test_every_form_needs_its_logins_token_and_its_own_site(ward, nurse, admin):
    own, others = (re.search(r'"csrf" value="(\w+)', x.get("/").text)[1] for x in (admin, nurse))
    forms = [path for method, path in requests_of(ward) if method == "POST"]
    for path in forms:
        assert [admin.post(path, data=x).status_code for x in ({}, {"csrf": others})] == [403] * 2
    for headers in ({"Sec-Fetch-Site": "cross-site"}, {"Origin": "http://127.0.0.1:1"}):
        for path in (*forms, "/login"):
            assert admin.post(path, data={"csrf": own}, headers=headers).status_code == 403


def test_a_clinician_cannot_administer_and_a_token_only_reads_the_api(ward, nurse, admin):
    admin.submit("/admin", "/admin/tokens", label="records")
    program, bearer = Browser(ward.app), {"Authorization": f"Bearer {admin.secret()}"}
    token = re.search(r'"csrf" value="(\w+)', nurse.get("/").text)[1]
    for method, path in requests_of(ward):
        is_api = path.startswith(("/api/", "/fhir/"))
        assert (program.request(method, path, headers=bearer).status_code != 401) == is_api
        if path.startswith(("/admin", "/fleet/")):
            assert nurse.request(method, path, data={"csrf": token}).status_code == 403
    (digest,) = (row.digest for row in ward.rows("passes") if row.kind == "token")
    admin.submit("/admin", "/admin/tokens/end", token=digest)
    assert program.get("/api/v1/patients", headers=bearer).status_code == 401


def test_health_needs_a_token_unless_it_is_asked_for_on_this_machine(clinic):
    router = APIRouter()
    router.get("/health")(lambda: "ok")
    monitor = Browser(create_app(clinic, lambda: True, router))
    assert monitor.get("/health").status_code == 200
    assert monitor.get("/health", headers={"X-Forwarded-For": "127.0.0.2"}).status_code == 401
    assert monitor.get("/health", headers={"Host": "elsewhere.invalid"}).status_code == 400


@ON_BOTH_ENGINES
def test_failed_logins_are_limited_whether_or_not_the_user_exists(ward):
    password, browser = ward.user_with_password(), Browser(ward.app)

    def attempt(name, word):
        return browser.post("/login", data={"name": name, "password": word}).status_code

    for name in ("nurse", "a\0password in the wrong box"):
        assert [attempt(name, "wrong") for _ in range(6)] == [*[401] * 5, 429]
    assert attempt("NURSE", password) == 429
    with ward.database.writing() as db:
        db.execute(tables.failed_logins.update().values(failed_s=time.time() - 901))
    assert attempt(" Nurse", password) == 200
    assert "wrong box" not in str(ward.rows("audit"))
    assert ward.rows("users")[0].password_hash.startswith("$argon2id$")


@pytest.mark.parametrize(
    ("wanted", "to"), [("/fleet?q=a", "/fleet?q=a"), ("//elsewhere.invalid", "/"), ("/\\a", "/")]
)
def test_the_cookie_expires_is_hidden_from_scripts_and_leads_nowhere_else(ward, wanted, to):
    fields = {"name": "nurse", "password": ward.user_with_password(), "next": wanted}
    answer = Browser(ward.app).post("/login", data=fields, follow_redirects=False)
    assert answer.headers["location"] == to
    assert all(
        x in answer.headers["set-cookie"] for x in ("HttpOnly", "Max-Age=43200", "SameSite=lax")
    )
    assert answer.cookies["lungwatch"] not in str(ward.rows("passes"))
    assert "default-src 'none'" in answer.headers["content-security-policy"]


def test_a_login_ends_when_idle_when_old_and_on_logging_out(ward):
    def age(name, **columns):
        with ward.database.writing() as db:
            db.execute(tables.sessions.update().filter_by(user_name=name).values(columns))

    idle, old, gone = map(ward.user, ("idle", "old", "gone"))
    then_s = time.time() - 3500
    age("idle", used_s=then_s)
    assert idle.get("/live", headers={"X-Refresh": "idle"}).status_code == 200
    assert [row.used_s for row in ward.rows("passes") if row.user_name == "idle"] == [then_s]
    age("idle", used_s=then_s - 200)
    age("old", expires_s=time.time())
    cookie = {"Cookie": f"lungwatch={gone.cookies['lungwatch']}"}
    gone.submit("/", "/logout")
    answers = idle.get("/"), old.get("/"), gone.get("/", headers=cookie)
    assert [each.status_code for each in answers] == [401] * 3


def test_a_link_logs_in_once_and_opening_it_changes_nothing(ward):
    ward.user_with_password()
    path = in_process("users", "link", "nurse", "--clinic", ward.clinic.folder).partition("8000")[2]
    path, scanner, user = path.strip(), Browser(ward.app), Browser(ward.app)
    before = ward.rows("passes"), ward.rows("audit")
    assert [scanner.get(path).status_code for _ in range(2)] == [200, 200]
    assert (ward.rows("passes"), ward.rows("audit"), dict(scanner.cookies)) == (*before, {})
    assert user.use_link(path).url.path == "/account"
    again = scanner.post("/login", data={"link": path.rpartition("/")[2]})
    assert (scanner.get(path).status_code, again.status_code) == (401, 401)


@pytest.mark.parametrize("is_demo", [True, False])
def test_whoever_logs_out_of_the_demo_is_told_how_to_get_back(clinic, is_demo):
    words = Browser(create_app(clinic, lambda: True, is_demo=is_demo)).words("/login")
    assert ("stop the demo and start it again" in words) is is_demo


@ON_BOTH_ENGINES
def test_a_new_user_chooses_a_password_and_can_be_shut_out(ward, admin):
    admin.submit("/admin", "/admin/users", name="new", role="clinician")
    first, browser = admin.secret(), Browser(ward.app)
    assert first not in admin.get("/admin").text
    assert "Choose your own" in words_in(
        browser.post("/login", data={"name": "new", "password": first})
    )

    def change(old, new):
        return browser.submit("/account", password=old, new_password=new, new_password_again=new)

    assert "12 to 200 characters" in change(first, "short")
    assert "present password is wrong" in change("wrong", NEW_PASSWORD)
    assert "No patients yet" in change(first, NEW_PASSWORD)
    assert "no administrator" in admin.submit("/admin", "/admin/users/admin", do="clinician")
    admin.submit("/admin", "/admin/users/new", do="disable")
    again = browser.post("/login", data={"name": "new", "password": NEW_PASSWORD})
    assert (browser.get("/").status_code, again.status_code) == (401, 401)


@ON_BOTH_ENGINES
def test_the_trail_says_who_saw_and_changed_what_and_outlasts_an_erasure(ward, nurse, admin):
    assignment = ward.patient(MARKUP, CALM)
    for _ in range(3):
        nurse.get(page_of(assignment))
    nurse.submit(page_of(assignment, "/notes"), note="A private remark")
    trail = f"/admin/audit?patient={assignment.patient_id}"
    words = admin.words(trail)
    assert words.count(f"nurse saw their page {MARKUP}") == 1
    assert "nurse added a note" in words
    in_process("patients", "erase", assignment.patient_id, "--yes", "--clinic", ward.clinic.folder)
    assert "(terminal) erased them erased" in admin.words(trail)
    assert not re.search("Simulated|private", str([ward.rows(x) for x in ("audit", "notes")]))


@ON_BOTH_ENGINES
def test_odd_addresses_are_not_found(ward, nurse):
    own, other = ward.patient("Simulated 01"), ward.patient("Simulated 02", CALM)
    for path in (
        "/patients/' OR 1=1 --%00",
        page_of(own, "/readings/1"),
        page_of(other, "/readings/" + "9" * 30),
        page_of(other, "/readings/1/sound.wav"),
        page_of(other, "/readings?page=2"),
        page_of(other, "?days=0"),
    ):
        assert nurse.get(path).status_code == 404, path
    assert "Nobody matches" in nurse.words("/?q=%00%25_&state=%00")
