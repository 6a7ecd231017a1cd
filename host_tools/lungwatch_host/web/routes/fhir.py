"""FHIR R4's RESTful API: patients, and their readings and entries as Observations."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from email.utils import format_datetime
from urllib.parse import urlencode, urlsplit

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import JSONResponse

from lungwatch.errors import InputError, printable
from lungwatch_host.clinic.exchange import fhir, fhir_search
from lungwatch_host.clinic.exchange.changes import searching
from lungwatch_host.clinic.exchange.fhir import Resource
from lungwatch_host.clinic.exchange.fhir_search import CURSOR, SEARCH_PARAMETERS, Page, Parameters
from lungwatch_host.db import merged_patients, revisions
from lungwatch_host.db.database import DatabaseError
from lungwatch_host.web.access import ApiClient, PostedForm
from lungwatch_host.web.app_state import app_state_of
from lungwatch_host.web.form_guard import needs_no_guard

_JSON_FORMATS = ("json", "application/json", fhir.MEDIA_TYPE)
_OF_THE_FORMAT = ("_format", "_pretty")
_FORM = "application/x-www-form-urlencoded"
_SAW_OBSERVATIONS = "their readings and entries, as FHIR"


class _FhirResponse(JSONResponse):
    media_type = fhir.MEDIA_TYPE


def _require_json(request: Request) -> None:
    wanted = request.query_params.get("_format", "json").partition(";")[0].replace(" ", "+")
    if wanted not in _JSON_FORMATS:
        raise HTTPException(406, "This server speaks only JSON")


def _router() -> APIRouter:
    return APIRouter(
        prefix="/fhir",
        tags=["FHIR R4"],
        default_response_class=_FhirResponse,
        dependencies=[Depends(_require_json)],
    )


def _described(resource_type: str) -> dict[str, object]:
    """For OpenAPI, which cannot see parameters that the route parses itself."""
    names = [*SEARCH_PARAMETERS[resource_type], *fhir_search.CONTROLS[resource_type]]
    return {"parameters": [{"name": x, "in": "query", "schema": {"type": "string"}} for x in names]}


# A client reads the CapabilityStatement to learn how to log in. It says nothing of the clinic.
router, public_router = _router(), _router()


@public_router.get("/metadata")
def read_capabilities(request: Request) -> Response:
    return _FhirResponse(fhir.capability_statement(_base(request), SEARCH_PARAMETERS))


@router.get("/Patient/{patient_id}")
def read_patient(context: ApiClient, patient_id: str) -> Response:
    with context.reading() as db:
        for merged in merged_patients.find_merged(db, id=patient_id):
            return _FhirResponse(fhir.merged_patient_resource(merged.id, merged.patient_id))
        patient = context.patient_or_404(db, patient_id)
    context.audit_view("their details, as FHIR", patient_id)
    return _FhirResponse(fhir.patient_resource(patient))


@router.get("/Patient", openapi_extra=_described("Patient"))
@router.post("/Patient/_search", include_in_schema=False)
@needs_no_guard("it only reads")
def search_patients(context: ApiClient, form: PostedForm) -> Response:
    """A searchset Bundle. /fhir/metadata lists the parameters."""
    parameters = _parameters(context.request, form)
    with _refusing_bad_searches(), context.reading() as db:
        page = fhir_search.patient_page(db, parameters)
    context.audit_views("their details, as FHIR", [each["id"] for each in page.resources])
    return _bundle(context.request, "Patient", parameters, page)


@router.get("/Observation/{observation_id}")
def read_observation(context: ApiClient, observation_id: str) -> Response:
    key, _, name = printable(observation_id).partition("-")
    with context.reading() as db:
        patient_ids = revisions.patients_with_keys(db, [key])
    with searching(context.clinic, patient_ids) as db:
        rows = revisions.find(db, revisions.Query(patient_ids, [key]), None, 1)
    observation = fhir.observations_of(rows[0]).get(name) if rows else None
    if observation is None:
        raise HTTPException(404, "There is no such Observation")
    context.audit_view(_SAW_OBSERVATIONS, rows[0].patient_id)
    headers = {
        "ETag": f'W/"{rows[0].revision}"',
        "Last-Modified": format_datetime(rows[0].updated, usegmt=True),
    }
    return _FhirResponse(observation, headers=headers)


@router.get("/Observation", openapi_extra=_described("Observation"))
@router.post("/Observation/_search", include_in_schema=False)
@needs_no_guard("it only reads")
def search_observations(context: ApiClient, form: PostedForm) -> Response:
    """A searchset Bundle. Follow its `next` link. /fhir/metadata lists the parameters."""
    parameters, base = _parameters(context.request, form), _base(context.request)
    with _refusing_bad_searches():
        search = fhir_search.parse_observation_search(parameters, base, context.now_s)
    with context.reading() as db:
        fhir_search.resolve_patients(db, search)
    with searching(context.clinic, search.query.patient_ids) as db:
        page = fhir_search.observation_page(db, search)
    subjects = {each["subject"]["reference"].removeprefix("Patient/") for each in page.resources}
    context.audit_views(_SAW_OBSERVATIONS, sorted(subjects))
    return _bundle(context.request, "Observation", parameters, page)


def _parameters(request: Request, form: PostedForm) -> Parameters:
    has_body = int(request.headers.get("content-length", 0)) > 0
    is_form = request.headers.get("content-type", "").startswith(_FORM)
    if has_body and not (is_form and request.method == "POST"):
        raise HTTPException(415, f"A search's body is posted as {_FORM}")
    given = [*request.query_params.multi_items(), *form.multi_items()]
    return [(name, str(value)) for name, value in given if name not in _OF_THE_FORMAT]


@contextmanager
def _refusing_bad_searches() -> Iterator[None]:
    try:
        yield
    except DatabaseError:
        raise
    except InputError as error:
        raise HTTPException(400, str(error)) from None


def _base(request: Request) -> str:
    """The address by which the client reached this server, which may be a proxy's."""
    public = app_state_of(request).clinic.config.dashboard_url
    is_proxied = "x-forwarded-for" in request.headers
    if public and (is_proxied or request.url.hostname == urlsplit(public).hostname):
        return f"{public.rstrip('/')}/fhir"
    return f"{request.base_url}fhir"


def _bundle(request: Request, resource_type: str, parameters: Parameters, page: Page) -> Response:
    address = f"{_base(request)}/{resource_type}"
    links = {"self": parameters}
    if page.next_cursor:
        links["next"] = [*(x for x in parameters if x[0] != CURSOR), (CURSOR, page.next_cursor)]
    bundle: Resource = {"resourceType": "Bundle", "type": "searchset"}
    if not page.next_cursor and CURSOR not in dict(parameters):
        bundle["total"] = len(page.resources)
    bundle["link"] = [
        {"relation": relation, "url": f"{address}?{urlencode(query)}".removesuffix("?")}
        for relation, query in links.items()
    ]
    entries = [
        {"fullUrl": f"{address}/{each['id']}", "resource": each, "search": {"mode": "match"}}
        for each in page.resources
    ]
    if page.warnings:
        outcome = fhir.operation_outcome(404, ". ".join(page.warnings), "warning")
        entries.append(
            {"fullUrl": uuid.uuid4().urn, "resource": outcome, "search": {"mode": "outcome"}}
        )
    return _FhirResponse(bundle | {"entry": entries} if entries else bundle)
