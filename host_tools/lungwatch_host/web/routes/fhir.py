"""FHIR R4: a patient, and their readings as Observations."""

from bisect import bisect_right
from itertools import accumulate
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import JSONResponse

from lungwatch_host.clinic.exchange.fhir import observations_of, patient_resource
from lungwatch_host.db import readings
from lungwatch_host.web.access import Caller
from lungwatch_host.web.routes.parameters import Cursor


class _Fhir(JSONResponse):
    media_type = "application/fhir+json"


routes = APIRouter(prefix="/fhir", tags=["FHIR R4"], default_response_class=_Fhir)
_OF_ONE_READING = 4


@routes.get("/Patient/{patient_id}")
def read_patient(visit: Caller, patient_id: str) -> Response:
    with visit.reading() as db:
        patient = visit.patient(db, patient_id)
    visit.saw("their details, as FHIR", patient_id)
    return _Fhir(patient_resource(patient))


@routes.get("/Observation")
def search_observations(
    visit: Caller,
    patient: str,
    after: Cursor = 0,
    count: Annotated[int, Query(alias="_count", ge=_OF_ONE_READING, le=2000)] = 400,
) -> Response:
    """A searchset Bundle, in the order of arrival. Follow its `next` link."""
    limit, url = count // _OF_ONE_READING, visit.request.url
    if unknown := set(visit.request.query_params) - {"patient", "after", "_count", "_format"}:
        raise HTTPException(400, f"This server cannot search by {', '.join(sorted(unknown))}")
    with visit.reading() as db:
        patient_id = visit.patient(db, patient.removeprefix("Patient/")).id
        found = readings.arrived_after(db, patient_id, after, limit + 1)
    visit.saw("their readings, as FHIR", patient_id)
    # Flow adds an Observation. A reading is never parted between pages.
    of_each = [observations_of(patient_id, stored) for stored in found[:limit]]
    limit = max(bisect_right(list(accumulate(map(len, of_each))), count), 1)
    links = [{"relation": "self", "url": str(url)}]
    if len(found) > limit:
        following = url.include_query_params(after=found[limit - 1].number)
        links.append({"relation": "next", "url": str(following)})
    entries = [
        {
            "fullUrl": f"{url.replace(query='')}/{each['id']}",
            "resource": each,
            "search": {"mode": "match"},
        }
        for observations in of_each[:limit]
        for each in observations
    ]
    bundle = {"resourceType": "Bundle", "type": "searchset", "link": links}
    return _Fhir(bundle | ({"entry": entries} if entries else {}))
