"""The webhook's page: its address, and how its events went."""

from fastapi import APIRouter, Response

from lungwatch_host.clinic.alerts import webhook_events
from lungwatch_host.db import audit, webhook_queue
from lungwatch_host.web import facts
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
    with context.writing() as db:
        webhook, secret = webhook_queue.webhook_of(db), None
        context.check_unchanged(facts.of_webhook(webhook.url if webhook else None))
        if choice == "remove":
            webhook_queue.remove_webhook(db)
            message = "The webhook is removed."
        elif choice == "test":
            webhook_events.queue_event(db, "test", context.now_s)
            audit.record_action(db, "tested the webhook")
            message = "A test is on its way. Reload to see how it went."
        else:
            secret = webhook_queue.set_webhook(db, context.text("url").strip())
            message = "The webhook is set. Its signing secret is shown only now:"
    return context.redirect(message, secret=secret)
