"""A reading as FHIR R4 Observations."""

from datetime import UTC, datetime
from typing import Any

from lungwatch.analysis.report import Report
from lungwatch.triage.corrections import POOR
from lungwatch_host.db.patients import Patient
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.presentation import wording
from lungwatch_host.timestamps import Interval

Resource = dict[str, Any]

_LOINC = "http://loinc.org"
_SNOMED = "http://snomed.info/sct"
_UCUM = "http://unitsofmeasure.org"
_HL7 = "http://terminology.hl7.org/CodeSystem/"
_OWN = "urn:lungwatch:"
_SNOMED_CODES = {
    "normal": "48348007",
    "wheeze": "56018004",
    "rhonchi": "24612001",
    "stridor": "70407001",
    "crackles": "48409008",
}


def patient_resource(patient: Patient) -> Resource:
    resource: Resource = {
        "resourceType": "Patient",
        "id": patient.id,
        "name": [{"text": patient.name}],
    }
    if patient.reference:
        resource["identifier"] = [{"value": patient.reference}]
    if patient.born:
        resource["birthDate"] = patient.born.isoformat()
    if patient.phone:
        resource["telecom"] = [{"system": "phone", "value": patient.phone}]
    return resource


def observations_of(patient_id: str, stored: StoredReading) -> list[Resource]:
    reading, report = stored.bare, stored.report
    # Why a value is missing, where it is.
    absent = _absent("unknown" if report.quality.usable else "error", report)
    no_timing = _absent("not-applicable", report, "paced") if reading.paced_per_min else absent
    no_score = (
        absent if reading.baseline_version else _absent("not-performed", report, "no baseline")
    )
    rate = {"value": report.rate_per_min, "unit": "breaths/min", "system": _UCUM, "code": "/min"}
    pulse = {**rate, "value": report.heart_rate_per_min, "unit": "beats/min"}
    coughs = {"value": report.coughs, "unit": "coughs", "system": _UCUM, "code": "{coughs}"}
    ratio = {"numerator": {"value": report.ie_ratio}, "denominator": {"value": 1}}
    parts = {
        "rate": {
            **_vital_sign("9279-1", "Respiratory rate", "resprate"),
            **({"valueQuantity": rate} if report.rate_per_min else no_timing),
        },
        "sounds": {"code": _concept(_LOINC, "80319-7", "Breath sounds"), **_sounds(stored)},
        "ie": {
            "code": _concept(_LOINC, "75931-6", "I:E ratio"),
            **({"valueRatio": ratio} if report.ie_ratio else no_timing),
        },
        "change": {
            "code": _concept(f"{_OWN}observation", "change-score", "Change from baseline"),
            "referenceRange": [{"text": "changed at 1 or more"}],
            **({"valueQuantity": {"value": report.change.score}} if report.change else no_score),
        },
        "heart-rate": {
            **_vital_sign("8867-4", "Heart rate", "heartrate"),
            **({"valueQuantity": pulse} if report.heart_rate_per_min else absent),
        },
        "coughs": {
            "code": _concept(f"{_OWN}observation", "cough-count", "Coughs in the recording"),
            **(absent if report.coughs is None else {"valueQuantity": coughs}),
        },
    }
    if states := wording.nearest_states(report.change):
        code = _concept(f"{_OWN}observation", "nearest-state", "Nearest of the patient's states")
        parts["change"]["component"] = [{"code": code, "valueString": " or ".join(states)}]
    # An estimate is left out: a record system would show it as a measurement.
    flow = report.flow
    if flow and flow.source == "measured" and flow.tidal_volume_ml:
        volume = {"value": flow.tidal_volume_ml, "unit": "mL", "system": _UCUM, "code": "mL"}
        parts["volume"] = {
            "code": _concept(_SNOMED, "13621006", "Tidal volume"),
            "valueQuantity": volume,
        }
    return [_observation(patient_id, stored, name, part) for name, part in parts.items()]


def _vital_sign(loinc_code: str, name: str, profile: str) -> Resource:
    return {
        "code": _concept(_LOINC, loinc_code, name),
        "category": [_concept(f"{_HL7}observation-category", "vital-signs")],
        "meta": {"profile": [f"http://hl7.org/fhir/StructureDefinition/{profile}"]},
    }


def _observation(patient_id: str, stored: StoredReading, name: str, part: Resource) -> Resource:
    reading = stored.bare
    resource: Resource = {
        "resourceType": "Observation",
        "id": f"{stored.number}-{name}",
        "identifier": [{"system": f"{_OWN}reading", "value": f"{reading.id}/{name}"}],
        # No clinician has verified it.
        "status": "preliminary",
        "category": [_concept(f"{_HL7}observation-category", "exam")],
        "subject": {"reference": f"Patient/{patient_id}"},
        **_effective_time(stored.taken),
        "method": {"text": f"Lungwatch model {reading.report.model_version}"},
        "note": [{"text": wording.NOTICE}],
        **part,
    }
    if reading.placement.site:
        resource["bodySite"] = {"text": reading.placement.site}
    if reading.report.simulated:
        test_data = {"system": f"{_HL7}v3-ActReason", "code": "HTEST"}
        resource["meta"] = resource.get("meta", {}) | {"security": [test_data]}
    return resource


def _effective_time(taken: Interval) -> Resource:
    start = datetime.fromtimestamp(taken.earliest_s, UTC).isoformat("T", "seconds")
    end = datetime.fromtimestamp(taken.latest_s, UTC).isoformat("T", "seconds")
    if start == end:
        return {"effectiveDateTime": end}
    return {"effectivePeriod": {"start": start, "end": end}}


def _sounds(stored: StoredReading) -> Resource:
    report = stored.bare.report
    finding = stored.correction or report.finding
    part: Resource = {}
    if stored.correction:
        part = {"status": "corrected", "method": {"text": "A clinician, listening"}}
    if finding is None or finding == POOR:
        return part | _absent("error", report, "too poor to judge")

    if stored.correction:
        words, continuous = wording.FINDINGS[finding], ["wheeze"]
    else:
        words, continuous = wording.describe_finding(report), _continuous_sounds(report)
        if wording.is_doubtful(report):
            equivocal = _concept(f"{_HL7}v3-ObservationInterpretation", "E", "equivocal")
            part["interpretation"] = [equivocal]
    sounds_by_finding = {
        "normal": ["normal"],
        "continuous": continuous,
        "discontinuous": ["crackles"],
        "both": [*continuous, "crackles"],
    }
    concepts = [_concept(_SNOMED, _SNOMED_CODES[each]) for each in sounds_by_finding[finding]]
    if len(concepts) == 1:
        return part | {"valueCodeableConcept": concepts[0] | {"text": words}}
    # The codes of one concept must all mean the same, so each sound is a component.
    components = [
        {"code": _concept(_LOINC, "80319-7"), "valueCodeableConcept": each} for each in concepts
    ]
    return part | {"valueCodeableConcept": {"text": words}, "component": components}


def _continuous_sounds(report: Report) -> list[str]:
    """Those that its phases name, or else wheeze."""
    in_phases = {each.sound.removesuffix("_and_crackle") for each in report.phases}
    return sorted(in_phases & {"wheeze", "rhonchi", "stridor"}) or ["wheeze"]


def _absent(code: str, report: Report, words: str = "not measured") -> Resource:
    words = ", ".join(filter(str.strip, report.quality.reasons)) or words
    return {"dataAbsentReason": _concept(f"{_HL7}data-absent-reason", code, words)}


def _concept(system: str, code: str, text: str = "") -> Resource:
    concept: Resource = {"coding": [{"system": system, "code": code}]}
    if text:
        concept["text"] = text
    return concept
