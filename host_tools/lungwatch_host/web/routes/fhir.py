"""FHIR R4: a patient, and their readings and entries as Observations."""

from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import JSONResponse

from lungwatch_host.clinic.exchange.fhir import (
    entry_observations,
    observations_of,
    patient_resource,
)
from lungwatch_host.db import entries, readings
from lungwatch_host.web.access import ApiClient
from lungwatch_host.web.routes.parameters import Cursor


class _FhirResponse(JSONResponse):
    media_type = "application/fhir+json"


router = APIRouter(prefix="/fhir", tags=["FHIR R4"], default_response_class=_FhirResponse)
_MIN_OBSERVATIONS_OF_A_READING = 6
_PARAMETERS = {"patient", "performer", "after", "skip", "_count", "_format"}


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
    performer: Annotated[str | None, Query(description="The patient, for their entries")] = None,
    after: Cursor = 0,
    skip: Annotated[int, Query(ge=0, le=100, description="Set by the `next` link")] = 0,
    count: Annotated[int, Query(alias="_count", ge=4, le=2000)] = 400,
) -> Response:
    """A searchset Bundle, in the order of arrival. Follow its `next` link.

    It holds the patient's readings, or with `performer`, what they entered themselves.
    """
    url = context.request.url
    if unknown := set(context.request.query_params) - _PARAMETERS:
        raise HTTPException(400, f"This server cannot search by {', '.join(sorted(unknown))}")
    max_readings = max(count // _MIN_OBSERVATIONS_OF_A_READING, 1)
    with context.reading() as db:
        patient_id = context.patient_or_404(db, patient.removeprefix("Patient/")).id
        found: Sequence[readings.StoredReading | entries.StoredEntry]
        if performer is None:
            found = readings.arrived_after(db, patient_id, after, max_readings + 1)
        elif performer.removeprefix("Patient/") == patient_id:
            found = entries.arrived_after(db, patient_id, after, max_readings + 1)
        else:
            raise HTTPException(400, "The performer can only be the patient")
    context.audit_view(f"their {'entries' if performer else 'readings'}, as FHIR", patient_id)

    # A reading is split between pages only if it is larger than a page.
    observations: list[dict[str, Any]] = []
    readings_given = 0
    for stored in found[:max_readings]:
        if isinstance(stored, entries.StoredEntry):
            of_reading = entry_observations(patient_id, stored)[skip:]
        else:
            of_reading = observations_of(patient_id, stored)[skip:]
        if len(observations) + len(of_reading) > count:
            if not observations:
                observations, skip = of_reading[:count], skip + count
            break
        observations += of_reading
        readings_given += 1
        after, skip = stored.number, 0

    links = [{"relation": "self", "url": str(url)}]
    if readings_given < len(found):
        next_url = url.include_query_params(after=after, skip=skip)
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
