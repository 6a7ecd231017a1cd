"""What this server gives, as FHIR R4 resources."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from lungwatch.analysis.report import Figure, Report
from lungwatch.presentation import wording
from lungwatch.triage.corrections import POOR
from lungwatch.triage.entries import Answers, RelieverTest, Spirometry
from lungwatch_host.db.entries import StoredEntry
from lungwatch_host.db.patients import Patient
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.db.revisions import Revision
from lungwatch_host.presentation import entry_wording
from lungwatch_host.timestamps import Interval

Resource = dict[str, Any]

MEDIA_TYPE = "application/fhir+json"
_LOINC = "http://loinc.org"
_SNOMED = "http://snomed.info/sct"
_UCUM = "http://unitsofmeasure.org"
_HL7 = "http://terminology.hl7.org/CodeSystem/"
_OWN = "urn:lungwatch:"
_PROFILES = "http://hl7.org/fhir/StructureDefinition/"
_CAPABILITIES_CHANGED = "2027-01-02"
_ISSUE_TYPES = {
    400: "invalid",
    401: "login",
    403: "forbidden",
    404: "not-found",
    405: "not-supported",
    406: "not-supported",
    415: "not-supported",
    503: "transient",
}
_RATES: dict[str, Figure] = {"rate": "rate_per_min", "heart-rate": "heart_rate_per_min"}
_SNOMED_CODES = {
    "normal": "48348007",
    "wheeze": "56018004",
    "crackles": "48409008",
}


class Coding(NamedTuple):
    system: str
    code: str


@dataclass(frozen=True)
class Kind:
    """What every Observation of one kind has, and a search can ask for."""

    title: str
    codings: tuple[Coding, ...]
    category: str = "exam"
    profile: str | None = None

    @property
    def category_coding(self) -> Coding:
        return Coding(f"{_HL7}observation-category", self.category)


def _loinc(title: str, *codes: str, vital_sign: str | None = None) -> Kind:
    codings = tuple(Coding(_LOINC, each) for each in codes)
    return Kind(title, codings, "vital-signs" if vital_sign else "exam", vital_sign)


def _local(title: str, code: str, category: str = "exam") -> Kind:
    return Kind(title, (Coding(f"{_OWN}observation", code),), category)


# The names end the Observations' ids, and the index of revisions stores those of entries.
READING_KINDS = {
    "rate": _loinc("Respiratory rate", "9279-1", vital_sign="resprate"),
    "sounds": _loinc("Breath sounds", "80319-7"),
    "ie": _loinc("I:E ratio", "75931-6"),
    "change": _local("Change from baseline", "change-score"),
    "heart-rate": _loinc("Heart rate", "8867-4", vital_sign="heartrate"),
    "coughs": _local("Coughs in the recording", "cough-count"),
    "volume": Kind("Tidal volume", (Coding(_SNOMED, "13621006"),)),
}
ENTRY_KINDS = {
    "worried": _local("Worried", "worried", "survey"),
    "breathlessness": _local("Breathlessness", "breathlessness", "survey"),
    "night-waking": _local("Woke at night", "night-waking", "survey"),
    "cough": _local("Cough and sputum", "cough", "survey"),
    "reliever-puffs": _local("Reliever puffs in 24 hours", "reliever-puffs", "survey"),
    # The profile needs the general code. The second adds that it is by pulse oximetry.
    "saturation": _loinc("Oxygen saturation", "2708-6", "59408-5", vital_sign="oxygensat"),
    "temperature": _loinc("Body temperature", "8310-5", vital_sign="bodytemp"),
    "peak-flow": _loinc("Peak flow, by a peak flow meter", "19935-6"),
    "fev1": _loinc("FEV1", "20150-9"),
    "fvc": _loinc("FVC", "19868-9"),
    "pef": _loinc("Peak expiratory flow", "33452-4"),
    "reliever-test": _local("Response to the reliever, by the device", "reliever-test"),
    "percent-of-best": _local("Peak flow, % of personal best", "percent-of-best"),
}
KINDS = READING_KINDS | ENTRY_KINDS


def capability_statement(base: str, search_parameters: Mapping[str, Mapping[str, str]]) -> Resource:
    """`search_parameters` gives each parameter's type, by the type of resource and its name."""
    resources: dict[str, Resource] = {
        resource_type: {
            "type": resource_type,
            "interaction": [{"code": "read"}, {"code": "search-type"}],
            "searchParam": [{"name": name, "type": kind} for name, kind in parameters.items()],
        }
        for resource_type, parameters in search_parameters.items()
    }
    resources["Observation"] |= {
        "supportedProfile": [_PROFILES + each.profile for each in KINDS.values() if each.profile],
        "versioning": "versioned",
        "readHistory": False,
    }
    security = {"description": "Send an administrator's API token as `Authorization: Bearer`."}
    return {
        "resourceType": "CapabilityStatement",
        "name": "Lungwatch",
        "status": "active",
        "date": _CAPABILITIES_CHANGED,
        "kind": "instance",
        "software": {"name": "Lungwatch"},
        "implementation": {"description": wording.NOTICE, "url": base},
        "fhirVersion": "4.0.1",
        "format": ["json", MEDIA_TYPE],
        "rest": [{"mode": "server", "security": security, "resource": list(resources.values())}],
    }


def operation_outcome(http_status: int, words: str, severity: str = "error") -> Resource:
    code = _ISSUE_TYPES.get(http_status, "processing")
    issue = {"severity": severity, "code": code, "diagnostics": words}
    return {"resourceType": "OperationOutcome", "issue": [issue]}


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


def merged_patient_resource(old_id: str, patient_id: str) -> Resource:
    link = {"other": {"reference": f"Patient/{patient_id}"}, "type": "replaced-by"}
    return {"resourceType": "Patient", "id": old_id, "active": False, "link": [link]}


def observations_of(row: Revision) -> dict[str, Resource]:
    """By the names of their kinds. A correction changes neither which there are nor their order."""
    stored, patient = row.stored, {"reference": f"Patient/{row.patient_id}"}
    shared: Resource = {"subject": patient, **_effective_time(stored.taken)}
    if isinstance(stored, StoredEntry):
        source, own_id, is_simulated = "entry", stored.entry.id, stored.entry.simulated
        parts = _entry_parts(stored)
        # This is how FHIR marks what a patient reported.
        shared["performer"] = [patient]
    else:
        reading = stored.bare
        source, own_id, is_simulated = "reading", reading.id, reading.report.simulated
        parts = _corrected_parts(stored)
        shared["method"] = {"text": f"Lungwatch model {reading.report.model_version}"}
        if reading.placement.site:
            shared["bodySite"] = {"text": reading.placement.site}
    meta: Resource = {
        "versionId": str(row.revision),
        "lastUpdated": row.updated.isoformat("T", "milliseconds").replace("+00:00", "Z"),
    }
    if is_simulated:
        meta["security"] = [{"system": f"{_HL7}v3-ActReason", "code": "HTEST"}]

    observations = {}
    for name, part in parts.items():
        kind = KINDS[name]
        observations[name] = {
            "resourceType": "Observation",
            "id": f"{row.key}-{name}",
            "meta": meta | {"profile": [_PROFILES + kind.profile]} if kind.profile else meta,
            "identifier": [{"system": f"{_OWN}{source}", "value": f"{own_id}/{name}"}],
            # No clinician has verified it.
            "status": "preliminary",
            "category": [_concept(*kind.category_coding)],
            "code": {"coding": [each._asdict() for each in kind.codings], "text": kind.title},
            **shared,
            "note": [{"text": wording.NOTICE}],
            **part,
        }
    return observations


def entry_contents(stored: StoredEntry) -> list[str]:
    """The names of its Observations."""
    return list(_entry_parts(stored))


def _corrected_parts(stored: StoredReading) -> dict[str, Resource]:
    parts = _reading_parts(stored, stored.bare.report, None)
    if not stored.correction:
        return parts
    corrected = _reading_parts(stored, stored.report, stored.correction)
    for name, part in parts.items():
        new = corrected.get(name) or _absent("error", stored.report)
        has_lost_extremes = "note" in part and "note" not in new
        if name == "sounds":
            parts[name] = new | {
                "status": "corrected",
                "method": {"text": "A clinician, listening"},
            }
        elif has_lost_extremes or ("dataAbsentReason" not in part and new != part):
            is_withdrawn = "dataAbsentReason" in new
            parts[name] = new | {"status": "entered-in-error" if is_withdrawn else "corrected"}
    return parts


def _reading_parts(
    stored: StoredReading, report: Report, correction: str | None
) -> dict[str, Resource]:
    reading = stored.bare
    # Why a value is missing, where it is.
    absent = _absent("unknown" if report.quality.usable else "error", report)
    no_timing = _absent("not-applicable", report, "paced") if reading.paced_per_min else absent
    no_score = (
        absent if reading.baseline_version else _absent("not-performed", report, "no baseline")
    )
    rate, pulse = _per_minute(report, "rate_per_min"), _per_minute(report, "heart_rate_per_min")
    coughs = {"value": report.coughs, "unit": "coughs", "system": _UCUM, "code": "{coughs}"}
    ie_ratio = _value_or_bound(report, "ie_ratio")
    ratio = {"numerator": ie_ratio, "denominator": {"value": 1}}
    parts: dict[str, Resource] = {
        "rate": {"valueQuantity": rate} if rate else no_timing,
        "sounds": _sounds(reading.report, correction),
        "ie": {"valueRatio": ratio} if ie_ratio else no_timing,
        "change": {
            "referenceRange": [{"text": "changed at 1 or more"}],
            **({"valueQuantity": {"value": report.change.score}} if report.change else no_score),
        },
        "heart-rate": {"valueQuantity": pulse} if pulse else absent,
        "coughs": absent if report.coughs is None else {"valueQuantity": coughs},
    }
    for name, figure in _RATES.items():
        if report.extremes_of(figure):
            unsteadiness = {"text": wording.describe_figure(report, figure)}
            parts[name] = parts[name] | {"note": [unsteadiness, {"text": wording.NOTICE}]}
    if states := wording.nearest_states(report.change):
        code = _concept(f"{_OWN}observation", "nearest-state", "Nearest of the patient's states")
        parts["change"]["component"] = [{"code": code, "valueString": " or ".join(states)}]
    # An estimate is left out: a record system would show it as a measurement.
    flow = report.flow
    if flow and flow.source == "measured" and flow.tidal_volume_ml:
        parts["volume"] = _quantity(flow.tidal_volume_ml, "mL")
    return parts


def _per_minute(report: Report, figure: Figure) -> Resource | None:
    unit = "breaths/min" if figure == "rate_per_min" else "beats/min"
    quantity = _value_or_bound(report, figure)
    return quantity and quantity | {"unit": unit, "system": _UCUM, "code": "/min"}


def _value_or_bound(report: Report, figure: Figure) -> Resource | None:
    """A figure that is past its range is given as its bound, with a comparator."""
    value, bound = report.value_or_bound(figure), report.bound_on(figure)
    if not value:
        return None
    quantity: Resource = {"value": value}
    if bound:
        quantity["comparator"] = ">=" if bound.side == "at least" else "<="
    return quantity


def _entry_parts(stored: StoredEntry) -> dict[str, Resource]:
    content = stored.entry.content
    parts = _answers(content.answers) if content.answers else {}
    if content.spirometry:
        parts = _spirometry(content.spirometry)
    if content.reliever_test:
        parts = {"reliever-test": _reliever_test(content.reliever_test)}
    if content.percent_of_best is not None:
        parts["percent-of-best"] = _quantity(content.percent_of_best, "%")
    return parts


def _answers(answers: Answers) -> dict[str, Resource]:
    """A question that was not answered gives nothing."""
    questions = {
        "worried": answers.is_worried,
        "breathlessness": answers.breathlessness,
        "night-waking": answers.woke_at_night,
        "cough": answers.cough,
    }
    figures = {
        "reliever-puffs": (answers.reliever_puffs, "{puff}"),
        "saturation": (answers.saturation_percent, "%"),
        "temperature": (answers.temperature_c, "Cel"),
        "peak-flow": (answers.peak_flow_l_min, "L/min"),
    }
    return {name: _answer(name, x) for name, x in questions.items() if x is not None} | {
        name: _quantity(value, unit) for name, (value, unit) in figures.items() if value is not None
    }


def _answer(name: str, answer: bool | str) -> Resource:
    if isinstance(answer, bool):
        return {"valueBoolean": answer}
    return {"valueCodeableConcept": _concept(f"{_OWN}{name}", answer.replace(" ", "-"), answer)}


def _spirometry(figures: Spirometry) -> dict[str, Resource]:
    measured = {
        "fev1": (figures.fev1_l, "L"),
        "fvc": (figures.fvc_l, "L"),
        "pef": (figures.pef_l_s, "L/s"),
    }
    method = {"text": f"Home spirometry: {entry_wording.describe_blows(figures)}"}
    absent = {"dataAbsentReason": _concept(f"{_HL7}data-absent-reason", "error", "no blow gave it")}
    return {
        name: {"method": method} | (absent if value is None else _quantity(value, unit))
        for name, (value, unit) in measured.items()
    }


def _reliever_test(test: RelieverTest) -> Resource:
    part: Resource = {}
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


def _effective_time(taken: Interval) -> Resource:
    start = datetime.fromtimestamp(taken.earliest_s // 1, UTC).isoformat()
    end = datetime.fromtimestamp(taken.latest_s // 1, UTC).isoformat()
    if start == end:
        return {"effectiveDateTime": end}
    return {"effectivePeriod": {"start": start, "end": end}}


def _sounds(report: Report, correction: str | None) -> Resource:
    finding = correction or report.finding
    if finding is None or finding == POOR:
        return _absent("error", report, "too poor to judge")

    part: Resource = {}
    if correction:
        words = wording.FINDINGS[finding]
    else:
        words = wording.describe_finding(report)
        if wording.is_doubtful(report):
            equivocal = _concept(f"{_HL7}v3-ObservationInterpretation", "E", "equivocal")
            part["interpretation"] = [equivocal]
    sounds_by_finding = {
        "normal": ["normal"],
        "continuous": ["wheeze"],
        "discontinuous": ["crackles"],
        "both": ["wheeze", "crackles"],
    }
    concepts = [_concept(_SNOMED, _SNOMED_CODES[each]) for each in sounds_by_finding[finding]]
    if len(concepts) == 1:
        return part | {"valueCodeableConcept": concepts[0] | {"text": words}}
    # The codes of one concept must all mean the same, so each sound is a component. Beside a
    # value, R4's rule obs-7 forbids a component to have the Observation's own code.
    components = [
        _own("sound-heard", "A sound that was heard") | {"valueCodeableConcept": each}
        for each in concepts
    ]
    return part | {"valueCodeableConcept": {"text": words}, "component": components}


def _absent(code: str, report: Report, words: str = "not measured") -> Resource:
    words = ", ".join(filter(str.strip, report.quality.reasons)) or words
    return {"dataAbsentReason": _concept(f"{_HL7}data-absent-reason", code, words)}


def _concept(system: str, code: str, text: str = "") -> Resource:
    concept: Resource = {"coding": [{"system": system, "code": code}]}
    if text:
        concept["text"] = text
    return concept
