"""Clinical policy: patients, their care and their alerts. The queries are in `db`.

From a reading to an alert:

    filing.py                  stores each reading and entry once, and hands it to triage
    alerts/triage.py           runs the shared rule (lungwatch.triage) for the patient
    alerts/alert_state.py      decides which concerns alert, and which are new or worse
    alerts/replay.py           runs the rule again after a late reading or a correction
    alerts/replay_input.py     puts the readings and entries in order for that
    alerts/lifecycle.py        raises, worsens and ends the alert: see `apply_assessment`
    alerts/webhook_events.py   queues each of those steps for the webhook
    alerts/concern_wording.py  puts its reasons into words
    notifications/             tells whoever is on duty, until someone acknowledges it
    worklist.py                ranks the patients for the nurse
    alerts/alert_actions.py    is what the nurse then does: acknowledge, snooze or close

The rest:

    care.py, limits.py         changes to a patient's care, and a clinician's limits for them
    plans/                     the care plan, the key of the patient's page, and messages
    baseline_readings.py       making a baseline from readings
    baseline_versions.py       sending it to the device
    baseline_review.py         which baselines are due for renewal, and which are proposed
    flares.py                  an alert's readings as the patient's obstructed prototype
    held_*.py                  readings whose patient is in doubt
    consent.py, audio.py       consent to keep sound, and taking the sound in
    report.py                  the clinic report
    erasure.py, merging.py     erasing a patient, and merging two records of one
    accounts.py, logins.py     the staff's accounts and sessions, with passwords.py,
                               lockout.py and second_factor.py
    exchange/, patient_lists/  files for other systems, and lists of patients to enrol
"""
