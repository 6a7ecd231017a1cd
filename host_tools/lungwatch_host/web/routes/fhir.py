"""FHIR R4: a patient, and their readings as Observations."""

from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import JSONResponse

from lungwatch_host.clinic.exchange.fhir import observations_of, patient_resource
from lungwatch_host.db import readings
from lungwatch_host.web.access import ApiClient
from lungwatch_host.web.routes.parameters import Cursor


class _FhirResponse(JSONResponse):
    media_type = "application/fhir+json"


router = APIRouter(prefix="/fhir", tags=["FHIR R4"], default_response_class=_FhirResponse)
_MIN_OBSERVATIONS_OF_A_READING = 4


@router.get("/Patient/{patient_id}")
def read_patient(context: ApiClient, patient_id: str) -> Response:
    with context.reading() as db:
        patient = context.patient_or_404(db, patient_id)
    context.audit_view("their details, as FHIR", patient_id)
    return _FhirResponse(patient_resource(patient))


@router.get("/Observation")
def search_observations(
    context: ApiClient,
    patient: str,
    after: Cursor = 0,
    count: Annotated[int, Query(alias="_count", ge=_MIN_OBSERVATIONS_OF_A_READING, le=2000)] = 400,
) -> Response:
    """A searchset Bundle, in the order of arrival. Follow its `next` link."""
    url = context.request.url
    if unknown := set(context.request.query_params) - {"patient", "after", "_count", "_format"}:
        raise HTTPException(400, f"This server cannot search by {', '.join(sorted(unknown))}")
    max_readings = count // _MIN_OBSERVATIONS_OF_A_READING
    with context.reading() as db:
        patient_id = context.patient_or_404(db, patient.removeprefix("Patient/")).id
        found = readings.arrived_after(db, patient_id, after, max_readings + 1)
    context.audit_view("their readings, as FHIR", patient_id)

    # A reading is never split between pages, so the first is given even if it does not fit.
    observations: list[dict[str, Any]] = []
    readings_given = 0
    for stored in found[:max_readings]:
        of_reading = observations_of(patient_id, stored)
        if observations and len(observations) + len(of_reading) > count:
            break
        observations += of_reading
        readings_given += 1

    links = [{"relation": "self", "url": str(url)}]
    if readings_given < len(found):
        next_url = url.include_query_params(after=found[readings_given - 1].number)
        links.append({"relation": "next", "url": str(next_url)})
    bundle: dict[str, Any] = {"resourceType": "Bundle", "type": "searchset", "link": links}
    if observations:
        bundle["entry"] = [
            {
                "fullUrl": f"{url.replace(query='')}/{observation['id']}",
                "resource": observation,
                "search": {"mode": "match"},
            }
            for observation in observations
        ]
    return _FhirResponse(bundle)
