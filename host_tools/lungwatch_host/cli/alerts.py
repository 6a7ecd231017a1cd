"""lungwatch alerts"""

import time
from typing import Annotated

import typer

from lungwatch.errors import InputError, printable
from lungwatch.extras import needing_extra
from lungwatch_host.cli.opening import DEFAULT_FOLDER, FolderOption, open_clinic
from lungwatch_host.presentation.times import describe_episode


def alerts(
    with_ended: Annotated[bool, typer.Option("--all", help="Also those that have ended.")] = False,
    close: Annotated[
        int | None,
        typer.Option(
            min=1, max=(1 << 31) - 1, metavar="NUMBER", help="First end this alert by hand."
        ),
    ] = None,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """List the open alerts, the newest first, with their reasons."""
    with needing_extra("host"):
        from lungwatch_host.clinic import held_review
        from lungwatch_host.clinic.alerts import alert_actions
        from lungwatch_host.clinic.alerts.concern_wording import describe_reason
        from lungwatch_host.db.alerts import find_alert, newest_alerts, urgent_or_given
        from lungwatch_host.db.assignments import latest_assignments

    if close:
        with open_clinic(folder) as clinic, clinic.database.writing() as db:
            chosen = find_alert(db, close)
            if chosen is None or chosen.ended_s is not None:
                raise InputError(f"there is no open alert {close}")
            note = "Closed at the terminal."
            alert_actions.close(db, chosen, "other", "command line", note, time.time())
        print(f"Closed alert {close}. If its cause remains, a new one is raised.\n")
    with open_clinic(folder) as clinic, clinic.database.reading() as db:
        found = [
            (alert, assignment)
            for assignment in latest_assignments(db)
            for alert in newest_alerts(db, assignment.patient_id)
            if with_ended or alert.ended_s is None
        ]
        pending = urgent_or_given(db, time.time())
        held_notice = held_review.held_readings_notice(db)
    for alert, assignment in sorted(found, key=lambda pair: -pair[0].number):
        who = f"{printable(assignment.patient_name)} ({assignment.device_id})"
        urgent = ", URGENT" if alert.level == "urgent" else ""
        print(
            f"Alert {alert.number}: {who}, {describe_episode(alert.began_s, alert.ended_s)}{urgent}"
        )
        for reason in alert.reasons:
            print(f"  {printable(describe_reason(reason))}")
        print()
    if not found:
        print("No alert." if with_ended else "No open alert.")
    for alert in pending:
        if alert.ended_s is not None and alert.waiting_level == "urgent":
            print(
                f"Urgent alert {alert.number} ended before anyone saw it. It is sent to whoever "
                "is on duty until someone acknowledges it on the dashboard."
            )
    if held_notice:
        print(f"{held_notice} `lungwatch devices held list` shows them.")
