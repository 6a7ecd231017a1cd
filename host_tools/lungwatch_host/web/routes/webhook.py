"""The webhook's page: its address, and how its events went."""

from fastapi import APIRouter, Response

from lungwatch_host.clinic.alerts import webhook_events
from lungwatch_host.db import webhook_queue
from lungwatch_host.web.access import Administrator

router = APIRouter(prefix="/admin/webhook")

_DELIVERIES_LISTED = 10


@router.get("")
def show_webhook(context: Administrator) -> Response:
    with context.reading() as db:
        webhook = webhook_queue.webhook_of(db)
        deliveries = webhook_queue.newest_deliveries(db, _DELIVERIES_LISTED)
    return context.render("webhook.html", section="admin", webhook=webhook, deliveries=deliveries)


@router.post("")
def change_webhook(context: Administrator) -> Response:
    choice = context.text("do")
    if choice == "remove":
        with context.audited_change("removed the webhook") as db:
            webhook_queue.remove_webhook(db)
        return context.redirect("The webhook is removed.")
    if choice == "test":
        with context.audited_change("tested the webhook") as db:
            webhook_events.queue_event(db, "test", context.now_s)
        return context.redirect("A test is on its way. Reload to see how it went.")
    with context.audited_change("set the webhook") as db:
        secret = webhook_queue.set_webhook(db, context.text("url").strip())
    return context.redirect(
        "The webhook is set. Its signing secret is shown only now:", secret=secret
    )
