"""Bundles: files with signed TUF targets metadata.

A bundle of baselines has the newest baseline's version. That of care is in Unix seconds, and the
others' in Unix milliseconds, kept above what the device reports. For a care plan or notices that is
the time of their last change, and for the rest the time of signing.
"""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

from securesystemslib.signer import Signer
from tuf.api.metadata import Metadata, TargetFile, Targets

from lungwatch.baseline.stored import BASELINE
from lungwatch.protocol.messages import CARE
from lungwatch.protocol.updates import kinds, self_test
from lungwatch.protocol.updates.bundle import BUNDLE, Bundle
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.fleet.versions import wanted_care

# A bundle is signed anew each time it is sent, so this only limits a replay.
_BUNDLE_LIFETIME = timedelta(days=7)


def sign_baselines(
    signer: Signer, assignment: Assignment, baselines: Mapping[int, bytes], created_s: float
) -> bytes:
    """`baselines` are those in use, by version. `created_s` is when the newest was made."""
    in_order = sorted(baselines)
    version = in_order[-1]
    test = self_test.baseline_test(BASELINE.decode(baselines[each]) for each in in_order)
    attachments = {str(each): baselines[each] for each in in_order[:-1]}
    attachments[kinds.SELF_TEST] = self_test.BASELINE_TEST.encode(test)
    target = kinds.BASELINE.target(assignment.device_id, assignment.id)
    # Canonical JSON has no floats.
    custom = {"created_ms": round(created_s * 1000)}
    return sign_bundle(signer, target, version, baselines[version], attachments, custom)


def sign_care(signer: Signer, assignment: Assignment, now_s: float) -> bytes:
    """Its version is the time, so it needs no counter that a restored backup would set back."""
    installed_version = assignment.status.care_version if assignment.status else 0
    version = max(int(now_s), installed_version + 1)
    target = kinds.CARE.target(assignment.device_id, assignment.id)
    return sign_bundle(signer, target, version, CARE.encode(wanted_care(assignment, now_s)))


def sign_bundle(
    signer: Signer,
    target: str,
    version: int,
    content: bytes,
    attachments: Mapping[str, bytes] | None = None,
    custom: object = None,
) -> bytes:
    files = {target: content}
    for suffix, data in (attachments or {}).items():
        files[f"{target}.{suffix}"] = data
    targets = Metadata(Targets(version, expires=datetime.now(UTC) + _BUNDLE_LIFETIME))
    for path, data in files.items():
        targets.signed.targets[path] = TargetFile.from_data(path, data, ["sha256"])
    if custom:
        targets.signed.targets[target].unrecognized_fields["custom"] = custom
    targets.sign(signer)
    texts = {path: data.decode() for path, data in files.items()}
    return BUNDLE.encode(Bundle(targets.to_bytes().decode(), texts))
