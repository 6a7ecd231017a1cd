"""The JSON Schemas in docs/schemas, from the types that decode the messages.

Run: python -m tests.schemas
"""

import json
from pathlib import Path

import msgspec

from lungwatch.protocol import care_plan, messages, orders, pieces
from lungwatch.protocol.updates import bundle, trust

FOLDER = Path(__file__).parents[1] / "docs/schemas"
FORMATS = (
    *(messages.READING, messages.STATUS, messages.AUDIO, messages.OFFLINE, messages.CONFIRMATION),
    *(bundle.BUNDLE, trust.ROOTS, messages.CARE, orders.ORDERS, orders.SETTINGS, orders.RENEWAL),
    *(pieces.AUDIO_PIECE, pieces.UPDATE_PIECE),
    *(messages.ENTRY, care_plan.CARE_PLAN, care_plan.NOTICES),
)


def schema_text(form):
    schema = msgspec.json.schema(form.content)
    own = schema["$defs"].pop(schema.pop("$ref").rpartition("/")[2])
    envelope = {"kind": {"const": form.kind}, "format": {"const": form.version}}
    own["properties"] = envelope | own["properties"]
    own["required"] = [*envelope, *own["required"]]
    whole = {"$schema": "https://json-schema.org/draft/2020-12/schema", **own, **schema}
    # Python's anchors are not JSON Schema's.
    return json.dumps(whole, indent=1).replace(r"\\A", "^").replace(r"\\Z", "$") + "\n"


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for each in FORMATS:
        (FOLDER / f"{each.kind}.json").write_text(schema_text(each))
