"""R4's invariants for what we give, with the expressions of the package hl7.fhir.r4.core 4.0.1."""

from functools import cache

import fhirpathpy
from fhir.resources.R4B import get_fhir_model_class
from fhirpathpy.models import models

HL7_PROFILES = "http://hl7.org/fhir/StructureDefinition/"
# Each is its key, the elements that it is about, and what must hold of each of them.
INVARIANTS = {
    "Observation": [
        ("obs-3", "referenceRange", "low.exists() or high.exists() or text.exists()"),
        ("obs-6", "$this", "dataAbsentReason.empty() or value.empty()"),
        (
            "obs-7",
            "$this",
            "value.empty() or "
            "component.code.where(coding.intersect(%resource.code.coding).exists()).empty()",
        ),
        ("qty-3", "value.ofType(Quantity)", "code.empty() or system.exists()"),
        (
            "rat-1",
            "value.ofType(Ratio)",
            "(numerator.empty() xor denominator.exists()) "
            "and (numerator.exists() or extension.exists())",
        ),
        ("per-1", "effective.ofType(Period)", "start <= end"),
    ],
    "vital sign": [
        ("vs-1", "effectiveDateTime", "toString().length() >= 8"),
        (
            "vs-2",
            "$this",
            "(component.empty() and hasMember.empty()) "
            "implies (dataAbsentReason.exists() or value.exists())",
        ),
        ("vs-3", "component", "value.exists() or dataAbsentReason.exists()"),
        # These are the profile's cardinalities.
        ("category", "$this", "category.coding.where(code = 'vital-signs').count() = 1"),
        ("required", "$this", "subject.exists() and effective.exists()"),
        (
            "value",
            "value",
            "value.exists() and unit.exists() and system = 'http://unitsofmeasure.org'",
        ),
    ],
    "Bundle": [
        ("bdl-1", "$this", "total.empty() or (type = 'searchset') or (type = 'history')"),
        ("bdl-2", "$this", "entry.search.empty() or (type = 'searchset')"),
        (
            "bdl-3",
            "entry",
            "request.exists() = (%resource.type = 'batch' or %resource.type = 'transaction' "
            "or %resource.type = 'history')",
        ),
        (
            "bdl-4",
            "entry",
            "response.exists() = (%resource.type = 'batch-response' "
            "or %resource.type = 'transaction-response' or %resource.type = 'history')",
        ),
        ("bdl-5", "entry", "resource.exists() or request.exists() or response.exists()"),
        (
            "bdl-7",
            "$this",
            "(type = 'history') or "
            "entry.where(fullUrl.exists()).select(fullUrl&resource.meta.versionId).isDistinct()",
        ),
        ("bdl-8", "entry", "fullUrl.contains('/_history/').not()"),
        ("bdl-9 to bdl-12 do not apply", "$this", "type != 'document' and type != 'message'"),
    ],
    "CapabilityStatement": [
        ("cpb-0", "$this", "name.matches('[A-Z]([A-Za-z0-9_]){0,254}')"),
        ("cpb-1", "$this", "rest.exists() or messaging.exists() or document.exists()"),
        ("cpb-2", "$this", "(description.count() + software.count() + implementation.count()) > 0"),
        ("cpb-3", "$this", "messaging.endpoint.empty() or kind = 'instance'"),
        ("cpb-7", "$this", "document.select(profile&mode).isDistinct()"),
        ("cpb-9", "rest", "resource.select(type).isDistinct()"),
        ("cpb-12", "rest.resource", "searchParam.select(name).isDistinct()"),
        ("cpb-14", "$this", "(kind != 'instance') or implementation.exists()"),
        ("cpb-15 and cpb-16 do not apply", "$this", "kind = 'instance'"),
    ],
    "Patient": [("cpt-2", "telecom", "value.empty() or system.exists()")],
    "OperationOutcome": [],
}
# The LOINC code and the unit that each profile demands.
VITAL_SIGNS = {
    "resprate": ("9279-1", "/min"),
    "heartrate": ("8867-4", "/min"),
    "oxygensat": ("2708-6", "%"),
    "bodytemp": ("8310-5", "Cel"),
}


def broken_rules(resource):
    """Of a Bundle's resources too."""
    resource_type = resource["resourceType"]
    get_fhir_model_class(resource_type).model_validate(resource)
    rules = list(INVARIANTS[resource_type])
    for profile in resource.get("meta", {}).get("profile", ()):
        code, unit = VITAL_SIGNS[profile.removeprefix(HL7_PROFILES)]
        coded = f"coding.where(system = 'http://loinc.org' and code = '{code}').count() = 1"
        rules += [*INVARIANTS["vital sign"], ("code", "code", coded)]
        rules.append(("unit", "value", f"code = '{unit}'"))
    broken = [
        key
        for key, elements, expression in rules
        if _compiled(f"{resource_type}.select({elements}).all({expression})")(
            resource, {"resource": resource}
        )
        != [True]
    ]
    if _has_empty_element(resource):
        broken.append("ele-1")
    return broken + [
        x for each in resource.get("entry", ()) for x in broken_rules(each["resource"])
    ]


@cache
def _compiled(expression):
    return fhirpathpy.compile(expression, models["r4"])


def _has_empty_element(element):
    if isinstance(element, dict | list):
        children = element.values() if isinstance(element, dict) else element
        return not element or any(map(_has_empty_element, children))
    return element is None or not str(element).strip()
