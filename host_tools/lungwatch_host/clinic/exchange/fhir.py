"""A reading as FHIR R4 Observations."""

from datetime import UTC, datetime
from typing import Any

from lungwatch.analysis.report import Report
from lungwatch_host.db.patients import Patient
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.presentation import wording

Resource = dict[str, Any]

_LOINC, _SNOMED, _UCUM = "http://loinc.org", "http://snomed.info/sct", "http://unitsofmeasure.org"
_HL7, _OWN = "http://terminology.hl7.org/CodeSystem/", "urn:lungwatch:"
_SOUNDS = {
    "normal": "48348007",
    "wheeze": "56018004",
    "rhonchi": "24612001",
    "stridor": "70407001",
    "crackles": "48409008",
}


def patient_resource(patient: Patient) -> Resource:
    optional = {
        "identifier": patient.reference and [{"value": patient.reference}],
        "birthDate": patient.born and patient.born.isoformat(),
        "telecom": patient.phone and [{"system": "phone", "value": patient.phone}],
    }
    resource = {"resourceType": "Patient", "id": patient.id, "name": [{"text": patient.name}]}
    return resource | {key: value for key, value in optional.items() if value}


def observations_of(patient_id: str, stored: StoredReading) -> list[Resource]:
    reading, report = stored.bare, stored.report
    absent = _absent("unknown" if report.quality.usable else "error", report)
    unpaced = _absent("not-applicable", report, "paced") if reading.paced_per_min else absent
    unscored = (
        absent if reading.baseline_version else _absent("not-performed", report, "no baseline")
    )
    rate = {"value": report.rate_per_min, "unit": "breaths/min", "system": _UCUM, "code": "/min"}
    ratio = {"numerator": {"value": report.ie_ratio}, "denominator": {"value": 1}}
    parts = {
        "rate": {
            "code": _concept(_LOINC, "9279-1", "Respiratory rate"),
            "category": [_concept(f"{_HL7}observation-category", "vital-signs")],
            "meta": {"profile": ["http://hl7.org/fhir/StructureDefinition/resprate"]},
            **({"valueQuantity": rate} if report.rate_per_min else unpaced),
        },
        "sounds": {"code": _concept(_LOINC, "80319-7", "Breath sounds"), **_sounds(stored)},
        "ie": {
            "code": _concept(_LOINC, "75931-6", "I:E ratio"),
            **({"valueRatio": ratio} if report.ie_ratio else unpaced),
        },
        "change": {
            "code": _concept(f"{_OWN}observation", "change-score", "Change from baseline"),
            "referenceRange": [{"text": "changed at 1 or more"}],
            **({"valueQuantity": {"value": report.change.score}} if report.change else unscored),
        },
    }
    # An estimate is left out: a record system would show it as a measurement.
    if (flow := report.flow) and flow.source == "measured" and flow.tidal_volume_ml:
        volume = {"value": flow.tidal_volume_ml, "unit": "mL", "system": _UCUM, "code": "mL"}
        parts["volume"] = {
            "code": _concept(_SNOMED, "13621006", "Tidal volume"),
            "valueQuantity": volume,
        }
    return [_observation(patient_id, stored, name, part) for name, part in parts.items()]


def _observation(patient_id: str, stored: StoredReading, name: str, part: Resource) -> Resource:
    reading = stored.bare
    start, end = (
        datetime.fromtimestamp(x, UTC).isoformat("T", "seconds")
        for x in vars(stored.taken).values()
    )
    when = (
        {"effectiveDateTime": end}
        if start == end
        else {"effectivePeriod": {"start": start, "end": end}}
    )
    resource: Resource = {
        "resourceType": "Observation",
        "id": f"{stored.number}-{name}",
        "identifier": [{"system": f"{_OWN}reading", "value": f"{reading.id}/{name}"}],
        # No clinician has verified it.
        "status": "preliminary",
        "category": [_concept(f"{_HL7}observation-category", "exam")],
        "subject": {"reference": f"Patient/{patient_id}"},
        **when,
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


def _sounds(stored: StoredReading) -> Resource:
    report = stored.bare.report
    finding = stored.correction or report.finding
    by_whom: Resource = (
        {"status": "corrected", "method": {"text": "A clinician, listening"}}
        if stored.correction
        else {}
    )
    if finding in (None, "poor"):
        return by_whom | _absent("error", report, "too poor to judge")
    sounds = {
        each.sound.removesuffix("_and_crackle") for each in report.phases if not stored.correction
    }
    continuous = sorted(sounds & {"wheeze", "rhonchi", "stridor"}) or ["wheeze"]
    heard = {
        "continuous": continuous,
        "discontinuous": ["crackles"],
        "both": [*continuous, "crackles"],
    }
    concepts = [_concept(_SNOMED, _SOUNDS[each]) for each in heard.get(finding, ["normal"])]
    words = wording.FINDINGS[finding] if stored.correction else wording.describe_finding(report)
    if not stored.correction and wording.is_doubtful(report):
        by_whom = {
            "interpretation": [_concept(f"{_HL7}v3-ObservationInterpretation", "E", "equivocal")]
        }
    if len(concepts) == 1:
        return by_whom | {"valueCodeableConcept": concepts[0] | {"text": words}}
    # The codes of one concept must all mean the same.
    components = [
        {"code": _concept(_LOINC, "80319-7"), "valueCodeableConcept": x} for x in concepts
    ]
    return by_whom | {"valueCodeableConcept": {"text": words}, "component": components}


def _absent(code: str, report: Report, words: str = "not measured") -> Resource:
    words = ", ".join(filter(str.strip, report.quality.reasons)) or words
    return {"dataAbsentReason": _concept(f"{_HL7}data-absent-reason", code, words)}


def _concept(system: str, code: str, text: str = "") -> Resource:
    return {"coding": [{"system": system, "code": code}]} | ({"text": text} if text else {})
