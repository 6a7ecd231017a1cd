"""The tables as they are now. Times are Unix seconds.

A new database is made from these. A change here needs a migration for the existing ones.
"""

from contextlib import suppress

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Connection,
    Date,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
    UniqueConstraint,
    event,
    false,
    text,
    true,
)
from sqlalchemy.exc import DBAPIError

FORMAT = 14  # the latest migration's revision

# SQLite can only alter constraints that have names.
metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
    }
)

_PENDING = text("ended_s IS NULL OR acknowledged_s IS NULL")
_WAITING = text("message IS NOT NULL")
# SQLite numbers rows by itself only in a column of type INTEGER, which has 64 bits there.
_INT64 = BigInteger().with_variant(Integer, "sqlite")

patients = Table(
    "patients",
    metadata,
    Column("id", String(64), primary_key=True),
    Column("name", Text, nullable=False),
    Column("born", Date),
    Column("alert_state", LargeBinary),  # what the alert rule remembers
    Column("reference", Text),  # in the clinic's own records
    Column("phone", Text),
    Column("searchable", Text, nullable=False, server_default=""),
    Column("paused_until_s", Double),
    Column("discharged_s", Double),
    # From `alert_state`, so that the worklist is ranked without decoding anything.
    Column("flags", Text),  # words, with spaces between
    Column("latest_s", Double),
    # A clinician's limits. Where one is None, that of the patient's age holds.
    Column("slow_per_min", Integer),
    Column("fast_per_min", Integer),
    Column("wheeze_percent", Integer),
    Column("limits_set_s", Double),
    # When time alone may next raise an alert.
    Column("triage_due_s", Double, nullable=False, server_default="0"),
    # More of a clinician's limits. They stand last, where a migration adds them.
    Column("slow_pulse_per_min", Integer),
    Column("fast_pulse_per_min", Integer),
    # What their baselines need, as words. A periodic job works it out again when it is asked to.
    Column("baseline_flags", Text),
    Column("needs_baseline_review", Boolean, nullable=False, server_default=true()),
    Index("patients_for_baseline_review", "needs_baseline_review", "id"),
    Index("patients_by_reference", "reference"),
    Index("patients_by_triage_due", "triage_due_s"),
)
# A record that was merged into `patient_id`, with the details that it had.
merged_patients = Table(
    "merged_patients",
    metadata,
    Column("id", String(64), primary_key=True),
    Column("patient_id", ForeignKey("patients.id"), nullable=False),
    Column("name", Text, nullable=False),
    Column("born", Date),
    Column("reference", Text),
    Column("phone", Text),
    Column("last_consent_s", Double, nullable=False),  # of either record, before the merge
)
devices = Table(
    "devices",
    metadata,
    Column("id", String(64), primary_key=True),
    Column("last_heard_s", Double),
    Column("status", LargeBinary),  # the last status message
    Column("offline", Text),  # why it left the broker, until it is heard again
    Column("assigned_ms", BigInteger, nullable=False, server_default="0"),  # or last released
    Column("restored_ms", BigInteger, nullable=False, server_default="0"),
    Column("revoked_s", Double),
    Column("wanted_model", String(64)),  # None for the one built in
    Column("equipment", LargeBinary),  # as its provisioning file described it
    Column("is_due", Boolean, nullable=False, server_default=false()),  # may need an update
    Column("running_model", Text),  # from `status`, to notice a change without decoding it
    Index("devices_due", "is_due"),
)
assignments = Table(
    "assignments",
    metadata,
    Column("id", String(64), primary_key=True),
    Column("patient_id", ForeignKey("patients.id"), nullable=False),
    Column("device_id", ForeignKey("devices.id"), nullable=False),
    Column("started_s", Double, nullable=False),
    Column("ended_s", Double),
    Index("assignments_by_device", "device_id"),
    Index("assignments_by_patient", "patient_id"),
)
baselines = Table(
    "baselines",
    metadata,
    Column("assignment_id", ForeignKey("assignments.id"), primary_key=True),
    Column("version", Integer, primary_key=True, autoincrement=False),
    Column("created_s", Double, nullable=False),
    Column("content", LargeBinary, nullable=False),
    Column("site", Text),
    Column("sensor", Text),
    Column("standing", Text, nullable=False, server_default="provisional"),
    # It has the recordings of the one that it replaced, so it is no renewal.
    Column("keeps_recordings", Boolean, nullable=False, server_default=false()),
    Column("flare_alert", Integer),  # the alert whose readings are its obstructed prototype
    Index("baselines_by_standing", "assignment_id", "version", "standing"),
)
alerts = Table(
    "alerts",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("patient_id", ForeignKey("patients.id"), nullable=False),
    Column("raised_s", Double, nullable=False),
    Column("began_s", Double, nullable=False),
    Column("ended_s", Double),
    Column("reasons", LargeBinary, nullable=False),  # JSON: each concern's peak and latest
    Column("urgency", Integer, nullable=False, server_default="0"),
    Column("acknowledged_s", Double),
    Column("snoozed_until_s", Double),
    Column("outcome", Text),  # if a person closed it
    Column("level", Text, nullable=False, server_default="review"),
    # The time of the last reading that raised it or made it worse.
    Column("news_s", Double, nullable=False, server_default="0"),
    # While it is unacknowledged: since when. Then or in a snooze: whether it has been urgent since.
    Column("waiting_since_s", Double, nullable=False, server_default="0"),
    Column("waiting_level", Text, nullable=False, server_default="review"),
    Column("nurse", String(64)),  # the user to whom it is given
    Column("given_s", Double),  # None if they took it themselves
    Index("alerts_by_patient", "patient_id"),
    Index("alerts_pending", "patient_id", sqlite_where=_PENDING, postgresql_where=_PENDING),
)
# One row each time that a person answers an alert that was new.
acknowledgements = Table(
    "acknowledgements",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("patient_id", ForeignKey("patients.id"), nullable=False),
    Column("alert_number", ForeignKey("alerts.number"), nullable=False),
    Column("level", Text, nullable=False),
    Column("since_s", Double, nullable=False),
    Column("acknowledged_s", Double, nullable=False),
)
# One for each outbox. A device whose card was replaced counts from 1 again, in a new stream.
streams = Table(
    "streams",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("assignment_id", ForeignKey("assignments.id"), nullable=False),
    Column("id", String(64), nullable=False),
    # Added to a device's sequence numbers, once a card restored from a copy has reused some.
    Column("sequence_offset", Integer, nullable=False, server_default="0"),
    UniqueConstraint("assignment_id", "id"),
)
readings = Table(
    "readings",
    metadata,
    Column("number", _INT64, primary_key=True),
    Column("stream_number", ForeignKey("streams.number"), nullable=False),
    Column("id", String(64), nullable=False),
    Column("sequence", Integer, nullable=False),
    Column("received_s", Double, nullable=False),
    Column("earliest_s", Double, nullable=False),
    Column("latest_s", Double, nullable=False),
    Column("message", LargeBinary, nullable=False),  # as it arrived, unknown keys included
    # The change score, as corrected, so that the worklist's trends decode no message.
    # An upgrade fills it in only as far back as those reach.
    Column("score", Double),
    UniqueConstraint("stream_number", "id"),
    Index("readings_in_order", "stream_number", "sequence"),
    Index("readings_by_time", "stream_number", "latest_s", "score"),
)
# What patients entered at home. Their order among the readings is in their messages.
entries = Table(
    "entries",
    metadata,
    Column("number", _INT64, primary_key=True),
    Column("stream_number", ForeignKey("streams.number"), nullable=False),
    Column("id", String(64), nullable=False),
    Column("received_s", Double, nullable=False),
    Column("earliest_s", Double, nullable=False),
    Column("latest_s", Double, nullable=False),
    Column("message", LargeBinary, nullable=False),  # as it arrived, unknown keys included
    UniqueConstraint("stream_number", "id"),
    Index("entries_by_time", "stream_number", "latest_s"),
)
# The index for other systems' searches: a row for each reading or entry. See `revisions.py`.
revisions = Table(
    "revisions",
    metadata,
    Column("number", _INT64, primary_key=True),
    Column("key", String(24), nullable=False, unique=True),  # begins its Observations' ids
    Column("stream_number", ForeignKey("streams.number"), nullable=False),
    Column("reading_number", ForeignKey("readings.number"), unique=True),
    Column("entry_number", ForeignKey("entries.number"), unique=True),
    Column("contents", Text),  # of an entry: the names of its Observations, between spaces
    Column("earliest_s", Double, nullable=False),
    Column("latest_s", Double, nullable=False),
    Column("changed_s", Double, nullable=False),
    Column("revision", BigInteger),  # None from a change until the next search
    Column("is_settled", Boolean, nullable=False),  # every lower reading, or entry, is listed
    Index("revisions_by_stream", "stream_number", "revision"),
    Index("revisions_by_time", "latest_s"),
    Index("revisions_in_order", "revision"),
)
# One row. It outlasts an erasure, so that no revision is given twice.
last_revision = Table(
    "last_revision",
    metadata,
    Column("id", String(64), primary_key=True),
    Column("revision", BigInteger, nullable=False),
)
# A patient's newest row is in force.
care_plans = Table(
    "care_plans",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("patient_id", ForeignKey("patients.id"), nullable=False),
    Column("saved_s", Double, nullable=False),
    Column("author", Text, nullable=False),
    Column("content", LargeBinary, nullable=False),
    Column("diagnosis", Text),  # from `content`, for the worklist's filter
    Index("care_plans_by_patient", "patient_id"),
)
# An assignment's newest row is what its device should run.
plan_versions = Table(
    "plan_versions",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("assignment_id", ForeignKey("assignments.id"), nullable=False),
    Column("version", BigInteger, nullable=False),
    Column("name", Text),
    Column("page_key", Text, info={"is_secret": True}),  # only while it is in force
    Column("page_key_digest", String(64), info={"is_secret": True}),
    Index("plan_versions_by_assignment", "assignment_id"),
)
nurse_messages = Table(
    "nurse_messages",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("assignment_id", ForeignKey("assignments.id"), nullable=False),
    Column("id", String(64), nullable=False),
    Column("written_s", Double, nullable=False),
    Column("author", Text, nullable=False),
    Column("text", Text, nullable=False),
    Column("version", BigInteger, nullable=False),
    Column("read_s", Double),
    Column("is_read_time_known", Boolean),
    Index("nurse_messages_by_assignment", "assignment_id"),
)
# The latest messages, and what a person has seen, as the device should hold them.
notices = Table(
    "notices",
    metadata,
    Column("assignment_id", ForeignKey("assignments.id"), primary_key=True),
    Column("version", BigInteger, nullable=False),
    Column("name", Text),
    Column("content", LargeBinary, nullable=False),
)
# One row each time that consent is given or withdrawn. The newest is in force.
consents = Table(
    "consents",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("patient_id", ForeignKey("patients.id"), nullable=False),
    Column("recorded_s", Double, nullable=False),
    Column("audio", Boolean, nullable=False),
    Column("note", Text, nullable=False),
    Index("consents_by_patient", "patient_id"),
)
audio = Table(
    "audio",
    metadata,
    Column("reading_number", ForeignKey("readings.number"), primary_key=True),
    Column("received_s", Double, nullable=False),
    Column("flac", LargeBinary, nullable=False),
    Index("audio_by_age", "received_s"),
)
# Sound that is still arriving, of at most one reading for each patient.
audio_pieces = Table(
    "audio_pieces",
    metadata,
    Column("reading_number", ForeignKey("readings.number"), primary_key=True),
    Column("start", Integer, primary_key=True, autoincrement=False),
    Column("received_s", Double, nullable=False),
    Column("flac", LargeBinary, nullable=False),
)
# Dead letters: messages that could not be taken in.
dead_letters = Table(
    "set_aside",
    metadata,
    Column("digest", String(64), primary_key=True),
    Column("topic", Text, nullable=False),
    Column("received_s", Double, nullable=False),
    Column("reason", Text, nullable=False),
    Column("message", LargeBinary, nullable=False),
    Column("device_id", Text),
    Column("assignment_id", String(64)),  # the one that the message names
    Column("is_newer", Boolean, nullable=False, server_default=false()),  # for a later release
    Index("set_aside_by_device", "device_id"),
)
# All that remains of an erased patient, so that their late readings are known and dropped.
erased = Table(
    "erased",
    metadata,
    Column("assignment_id", String(64), primary_key=True),
    Column("device_id", String(64), nullable=False),
    Index("erased_by_device", "device_id"),
)
# The next three name no patient, and outlast an erasure. db/ has a module for each.
cards = Table(
    "cards",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("device_id", ForeignKey("devices.id"), nullable=False),
    Column("stream_id", String(64), nullable=False),
    Column("first_s", Double, nullable=False),
    Column("last_s", Double, nullable=False),
    Column("vouched_s", Double, nullable=False, server_default="0"),
    UniqueConstraint("device_id", "stream_id"),
)
handovers = Table(
    "handovers",
    metadata,
    Column("id", String(64), primary_key=True),  # of the assignment that ended
    Column("device_id", String(64), nullable=False),
    Column("ended_s", Double, nullable=False),
    Column("confirmed_s", Double),
    Column("has_backlog", Boolean, nullable=False),
    Column("has_returned", Boolean, nullable=False),
    Column("inbox_until_s", Double),
    Index("handovers_by_device", "device_id"),
)
held_readings = Table(
    "held_readings",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("device_id", ForeignKey("devices.id"), nullable=False),
    Column("reading_id", String(64), nullable=False),
    Column("claimed_id", String(64), nullable=False),  # the assignment that it names
    Column("stream_id", String(64), nullable=False),
    Column("reason", Text, nullable=False),
    Column("received_s", Double, nullable=False),
    Column("earliest_s", Double, nullable=False),
    Column("latest_s", Double, nullable=False),
    Column("is_concerning", Boolean, nullable=False),
    Column("message", LargeBinary),  # None once it is assigned or discarded
    UniqueConstraint("device_id", "reading_id"),
    Index("held_readings_waiting", "device_id", sqlite_where=_WAITING, postgresql_where=_WAITING),
)
certificates = Table(
    "certificates",
    metadata,
    Column("serial", String(40), primary_key=True),  # in hexadecimal
    Column("holder", Text, nullable=False),  # its common name
    Column("pem", Text),  # None if it is known only from what a device reported
    Column("expires_s", Double, nullable=False),
    Column("revoked_s", Double),
    Index("certificates_by_holder", "holder"),
)
# An assignment's newest row is in force.
settings = Table(
    "settings",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("assignment_id", ForeignKey("assignments.id"), nullable=False),
    Column("created_s", Double, nullable=False),
    Column("content", LargeBinary, nullable=False),
    Index("settings_by_assignment", "assignment_id"),
)
models = Table(
    "models",
    metadata,
    Column("version", String(64), primary_key=True),
    Column("content", LargeBinary, nullable=False),
    Column("self_test", LargeBinary, nullable=False),
)
rollouts = Table(
    "rollouts",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("model_version", ForeignKey("models.version"), nullable=False),
    Column("started_s", Double, nullable=False),
    Column("trial_size", Integer, nullable=False),
    Column("state", Text, nullable=False),
    Column("reason", Text),  # why it halted
)
# One row for each device that a rollout has sent its model to.
rollout_offers = Table(
    "offers",
    metadata,
    Column("rollout_number", ForeignKey("rollouts.number"), primary_key=True),
    Column("device_id", ForeignKey("devices.id"), primary_key=True),
    Column("is_trial", Boolean, nullable=False),
    Column("offered_s", Double, nullable=False),
    Column("previous_model", String(64)),
    Column("outcome", Text, nullable=False),
    Column("reason", Text),
)
# Each running worker's lease.
workers = Table(
    "workers",
    metadata,
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("token", String(32), nullable=False),
    Column("heard_s", Double, nullable=False),
)
users = Table(
    "users",
    metadata,
    Column("name", String(64), primary_key=True),
    Column("role", Text, nullable=False),
    Column("password_hash", Text, nullable=False),
    Column("must_change", Boolean, nullable=False, server_default=false()),
    Column("is_disabled", Boolean, nullable=False, server_default=false()),
)
# Sessions: logins, one-time links and API tokens. Only the digest of a secret is stored.
sessions = Table(
    "passes",
    metadata,
    Column("digest", String(64), primary_key=True),
    Column("kind", Text, nullable=False),
    Column("user_name", ForeignKey("users.name"), nullable=False),
    Column("label", Text, nullable=False),
    Column("used_s", Double, nullable=False),
    Column("expires_s", Double, nullable=False),
    Column("link_used_s", Double),  # if a one-time link began this login
    Column("new_totp_key", Text),  # while this login is setting up a second factor
)
second_factors = Table(
    "second_factors",
    metadata,
    Column("user_name", ForeignKey("users.name"), primary_key=True),
    Column("key", Text, nullable=False),
    Column("used_step", BigInteger, nullable=False),
    Column("wrong_codes", Integer, nullable=False),
)
recovery_codes = Table(
    "recovery_codes",
    metadata,
    Column("digest", String(64), primary_key=True),
    Column("user_name", ForeignKey("users.name"), nullable=False),
)
failed_logins = Table(
    "failed_logins",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("name_digest", String(64), nullable=False),  # it may be a password in the wrong box
    Column("address", Text, nullable=False),
    Column("failed_s", Double, nullable=False),
    Column("is_known_browser", Boolean, nullable=False, server_default=false()),
)
# It outlasts an erasure, so it holds no name and no note.
audit = Table(
    "audit",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("time_s", Double, nullable=False),
    Column("actor", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("subject", String(64)),  # a patient's id
    Index("audit_by_subject", "subject"),
)
notes = Table(
    "notes",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("patient_id", ForeignKey("patients.id"), nullable=False),
    Column("alert_number", ForeignKey("alerts.number")),
    Column("written_s", Double, nullable=False),
    Column("author", Text, nullable=False),
    Column("deed", Text, nullable=False),  # such as "acknowledged it"; empty for a plain note
    Column("text", Text, nullable=False),
    Index("notes_by_patient", "patient_id"),
)
# A reading's newest row is in force.
corrections = Table(
    "corrections",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("reading_number", ForeignKey("readings.number"), nullable=False),
    Column("written_s", Double, nullable=False),
    Column("author", Text, nullable=False),
    Column("finding", Text),  # None takes a correction back
    Column("note", Text, nullable=False),
    Index("corrections_by_reading", "reading_number"),
)
webhooks = Table(
    "webhooks",
    metadata,
    Column("url", Text, primary_key=True),
    Column("secret", Text, nullable=False),
    Column("gone_s", Double),  # when it answered 410
    Column("busy_until_s", Double),  # by its Retry-After
)
# The webhook's queue of events.
webhook_queue = Table(
    "deliveries",
    metadata,
    Column("id", String(64), primary_key=True),
    Column("patient_id", ForeignKey("patients.id")),
    Column("created_s", Double, nullable=False),
    Column("event", LargeBinary, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("due_s", Double),  # None once it is delivered or given up
    Column("error", Text),  # of the last attempt
    Column("told_alert", Integer),  # its alert's number, if it went out after a restored backup
    Column("resent_s", Double),  # when a person last had it sent again
    Column("test_url", Text),  # where a test goes, which need not be the saved address
    Index("deliveries_due", "due_s"),
)
# The rota, the mail server and the heartbeat, each a document.
clinic_settings = Table(
    "clinic_settings",
    metadata,
    Column("name", String(64), primary_key=True),
    Column("content", LargeBinary, nullable=False),
)
# Where staff are told, and how far the telling has come at each place.
addresses = Table(
    "addresses",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("user_name", ForeignKey("users.name"), nullable=False),
    Column("target", Text, nullable=False),  # an e-mail address, or an Apprise URL
    Column("label", Text, nullable=False),
    Column("gets_digest", Boolean, nullable=False),
    Column("digest_s", Double, nullable=False),  # when it last had one
    Column("test_s", Double),  # when a test was asked for, until it has been tried
    Column("told", LargeBinary, nullable=False),  # JSON: see `Address.told`
    Column("attempts", Integer, nullable=False, server_default="0"),
    Column("tried_s", Double, nullable=False, server_default="0"),
    Column("is_sending", Boolean, nullable=False, server_default=false()),
    Column("failures", Integer, nullable=False, server_default="0"),  # in a row
    Column("failing_since_s", Double),
    Column("error", Text),
)
# The messages that staff were sent. They name no patient.
notifications = Table(
    "notifications",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("address_number", ForeignKey("addresses.number"), nullable=False),
    Column("sent_s", Double, nullable=False),
    Column("is_urgent", Boolean, nullable=False),
    Column("title", Text, nullable=False),
    Column("body", Text, nullable=False),
    Index("notifications_by_time", "sent_s"),
)


@event.listens_for(metadata, "after_create")
def _choose_postgres_compression(_: MetaData, db: Connection, **__: object) -> None:
    if db.dialect.name != "postgresql":
        return
    # EXTERNAL turns compression off. FLAC gains nothing from it, and on a reading the default
    # method takes longer than all the rest of storing it.
    db.execute(text("ALTER TABLE audio ALTER flac SET STORAGE EXTERNAL"))
    db.execute(text("ALTER TABLE readings ALTER message SET STORAGE EXTERNAL"))
    # LZ4 is fast enough, but not every server has it.
    with suppress(DBAPIError), db.begin_nested():
        db.execute(text("ALTER TABLE readings ALTER message SET COMPRESSION lz4"))
        db.execute(text("ALTER TABLE readings ALTER message SET STORAGE MAIN"))
