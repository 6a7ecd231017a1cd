"""lungwatch alerts"""

import time
from typing import Annotated

import typer

from lungwatch.errors import printable
from lungwatch.extras import needing_extra
from lungwatch_host.cli.opening import DEFAULT_FOLDER, FolderOption, opened
from lungwatch_host.presentation.times import describe_episode


def alerts(
    ended: Annotated[bool, typer.Option("--all", help="Also those that have ended.")] = False,
    close: Annotated[
        int | None,
        typer.Option(min=1, max=1 << 31, metavar="NUMBER", help="First end this alert by hand."),
    ] = None,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """List the open alerts, the newest first, with their reasons."""
    with needing_extra("host"):
        from lungwatch_host.clinic import held_review
        from lungwatch_host.clinic.concern_wording import describe_reason
        from lungwatch_host.clinic.triage import close_alert
        from lungwatch_host.db.alerts import newest_alerts
        from lungwatch_host.db.assignments import latest_assignments

    if close:
        with opened(folder) as clinic, clinic.database.writing() as db:
            close_alert(db, close, time.time())
        print(f"Closed alert {close}. If its cause remains, a new one is raised.\n")
    with opened(folder) as clinic, clinic.database.reading() as db:
        found = [
            (alert, each)
            for each in latest_assignments(db)
            for alert in newest_alerts(db, each.patient_id)
            if ended or alert.ended_s is None
        ]
        held = held_review.notice(db)
    for alert, assignment in sorted(found, key=lambda pair: -pair[0].number):
        who = f"{printable(assignment.patient_name)} ({assignment.device_id})"
        urgent = ", URGENT" if alert.level == "urgent" else ""
        print(
            f"Alert {alert.number}: {who}, {describe_episode(alert.began_s, alert.ended_s)}{urgent}"
        )
        print("".join(f"  {printable(describe_reason(reason))}\n" for reason in alert.reasons))
    if not found:
        print(f"No {'' if ended else 'open '}alert.")
    if held:
        print(f"{held} `lungwatch devices held list` shows them.")
