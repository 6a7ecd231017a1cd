"""A reading or an entry as FHIR R4 Observations."""

from datetime import UTC, datetime
from typing import Any

from lungwatch.analysis.report import Report
from lungwatch.triage.corrections import POOR
from lungwatch.triage.entries import Answers, RelieverTest, Spirometry
from lungwatch_host.db.entries import StoredEntry
from lungwatch_host.db.patients import Patient
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.presentation import entry_wording, wording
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


def entry_observations(patient_id: str, stored: StoredEntry) -> list[Resource]:
    """The patient is their performer, which is how FHIR marks what a patient reported."""
    entry, content = stored.entry, stored.entry.content
    parts = _answers(content.answers) if content.answers else {}
    if content.spirometry:
        parts = _spirometry(content.spirometry)
    if content.reliever_test:
        parts = {"reliever-test": _reliever_test(content.reliever_test)}
    if content.percent_of_best is not None:
        share = _quantity(content.percent_of_best, "%")
        parts["percent-of-best"] = _own("percent-of-best", "Peak flow, % of personal best") | share
    patient = {"reference": f"Patient/{patient_id}"}
    resources = [
        {
            "resourceType": "Observation",
            "id": f"entry-{stored.number}-{name}",
            "identifier": [{"system": f"{_OWN}entry", "value": f"{entry.id}/{name}"}],
            "status": "preliminary",
            "category": [_concept(f"{_HL7}observation-category", "exam")],
            "subject": patient,
            "performer": [patient],
            **_effective_time(stored.taken),
            "note": [{"text": wording.NOTICE}],
            **part,
        }
        for name, part in parts.items()
    ]
    return [_as_test_data(each) if entry.simulated else each for each in resources]


def _answers(answers: Answers) -> dict[str, Resource]:
    """A question that was not answered gives nothing."""
    questions = {
        "worried": ("Worried", answers.is_worried),
        "breathlessness": ("Breathlessness", answers.breathlessness),
        "night-waking": ("Woke at night", answers.woke_at_night),
        "cough": ("Cough and sputum", answers.cough),
        "reliever-puffs": ("Reliever puffs in 24 hours", answers.reliever_puffs),
    }
    survey = {"category": [_concept(f"{_HL7}observation-category", "survey")]}
    parts = {
        name: _own(name, title) | survey | _answer(name, answer)
        for name, (title, answer) in questions.items()
        if answer is not None
    }
    if answers.saturation_percent is not None:
        part = _vital_sign("2708-6", "Oxygen saturation", "oxygensat")
        # The profile needs the general code. This one adds that it is by pulse oximetry.
        part["code"]["coding"].append({"system": _LOINC, "code": "59408-5"})
        parts["saturation"] = part | _quantity(answers.saturation_percent, "%")
    if answers.temperature_c is not None:
        part = _vital_sign("8310-5", "Body temperature", "bodytemp")
        parts["temperature"] = part | _quantity(answers.temperature_c, "Cel")
    if answers.peak_flow_l_min is not None:
        code = _concept(_LOINC, "19935-6", "Peak flow, by a peak flow meter")
        parts["peak-flow"] = {"code": code, **_quantity(answers.peak_flow_l_min, "L/min")}
    return parts


def _answer(name: str, answer: bool | int | str) -> Resource:
    if isinstance(answer, bool):
        return {"valueBoolean": answer}
    if isinstance(answer, int):
        return _quantity(answer, "{puff}")
    return {"valueCodeableConcept": _concept(f"{_OWN}{name}", answer.replace(" ", "-"), answer)}


def _spirometry(figures: Spirometry) -> dict[str, Resource]:
    measured = {
        "fev1": ("20150-9", "FEV1", figures.fev1_l, "L"),
        "fvc": ("19868-9", "FVC", figures.fvc_l, "L"),
        "peak-flow": ("33452-4", "Peak expiratory flow", figures.pef_l_s, "L/s"),
    }
    method = {"text": f"Home spirometry: {entry_wording.describe_blows(figures)}"}
    absent = {"dataAbsentReason": _concept(f"{_HL7}data-absent-reason", "error", "no blow gave it")}
    return {
        name: {"code": _concept(_LOINC, code, title), "method": method}
        | (absent if value is None else _quantity(value, unit))
        for name, (code, title, value, unit) in measured.items()
    }


def _reliever_test(test: RelieverTest) -> Resource:
    part = _own("reliever-test", "Response to the reliever, by the device")
    if test.verdict:
        part |= _answer("reliever-test", test.verdict)
    else:
        part["dataAbsentReason"] = _concept(f"{_HL7}data-absent-reason", "not-performed")
    silent_chest = _own("silent-chest", "May be a silent chest")
    components = [silent_chest | {"valueBoolean": True}] if test.may_be_silent_chest else []
    if test.feeling:
        components.append(_own("feeling", "By their own word") | _answer("feeling", test.feeling))
    if components:
        part["component"] = components
    part["derivedFrom"] = [
        {"identifier": {"system": f"{_OWN}reading", "value": f"{id_}/sounds"}}
        for id_ in (test.before_id, test.after_id)
        if id_ is not None
    ]
    return part


def _own(code: str, title: str) -> Resource:
    return {"code": _concept(f"{_OWN}observation", code, title)}


def _quantity(value: float, unit: str) -> Resource:
    return {"valueQuantity": {"value": value, "unit": unit, "system": _UCUM, "code": unit}}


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
    return _as_test_data(resource) if reading.report.simulated else resource


def _as_test_data(resource: Resource) -> Resource:
    test_data = {"system": f"{_HL7}v3-ActReason", "code": "HTEST"}
    return resource | {"meta": resource.get("meta", {}) | {"security": [test_data]}}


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
