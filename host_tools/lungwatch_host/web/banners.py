"""What is wrong with the host itself. Every page says it, since none can then be believed."""

from collections.abc import Mapping

from fastapi import Request

from lungwatch_host.web.app_state import app_state

_WORKER_FAULTS = {
    "disk": "The host's disk is full: new readings cannot be stored, and raise no alert.",
    "database": "New readings cannot be stored, and raise no alert. The host's log says why.",
    "ingest": "The host has stopped taking in readings, so they raise no alert.",
}
_DEVICES_WAIT = "Devices keep them, and will send them again."


def host_banners(request: Request) -> list[str]:
    """It needs no database, and names no patient, path or server."""
    site, found = app_state(request), []
    if not site.is_linked():
        found.append("Not connected to the broker: new readings are not arriving.")
    checks: Mapping[str, bool] = request.app.state.worker_checks()
    if faults := [words for part, words in _WORKER_FAULTS.items() if not checks.get(part, True)]:
        found.append(f"{faults[0]} {_DEVICES_WAIT}")
    if doubt := site.clinic.clock.doubt:
        found.append(
            f"The host's clock is in doubt: {doubt}. Times and ages shown here may be wrong. "
            "Set the clock, or if it is right, run `lungwatch clock --confirm`."
        )
    return found
