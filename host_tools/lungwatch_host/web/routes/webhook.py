"""The webhook's page: its address and secret, and how its events went."""

import sqlalchemy as sa
from fastapi import APIRouter, Response

from lungwatch.errors import InputError
from lungwatch_host.clinic.alerts import webhook_events
from lungwatch_host.db import webhook_queue
from lungwatch_host.folder.ledger import write_ledger
from lungwatch_host.web import facts
from lungwatch_host.web.access import Administrator
from lungwatch_host.web.form_guard import needs_no_guard

router = APIRouter(prefix="/admin/webhook")

_NEWEST_LISTED, _GIVEN_UP_LISTED = 20, 200


@router.get("")
def show_webhook(context: Administrator) -> Response:
    with context.reading() as db:
        webhook = webhook_queue.webhook_of(db)
        deliveries = webhook_queue.newest_deliveries(db, _NEWEST_LISTED)
        given_up = webhook_queue.given_up(db, _GIVEN_UP_LISTED)
        given_up_count = webhook_queue.count_given_up(db)
    return context.render(
        "webhook.html",
        section="admin",
        watching="",
        webhook=webhook,
        deliveries=deliveries,
        given_up=given_up,
        given_up_count=given_up_count,
    )


@router.post("")
def save_or_test_address(context: Administrator) -> Response:
    url, is_test, secret = context.text("url").strip(), context.text("do") == "test", None
    with context.writing() as db:
        webhook = webhook_queue.webhook_of(db)
        context.check_unchanged(facts.of_webhook(webhook))
        if is_test:
            is_saved = url == _existing(db).url
            webhook_events.queue_test(db, url, context.now_s)
        else:
            secret = webhook_queue.set_webhook(db, url)
    if is_test:
        unsaved = "" if is_saved else " That address is not saved yet."
        return context.redirect(f"A test is on its way to {url}.{unsaved}", keeps_form=True)
    write_ledger(context.clinic)
    if secret is None:
        return context.redirect("The address is saved. The secret is the same as before.")
    return context.redirect(
        "The webhook is set. Its signing secret is shown only now:", secret=secret
    )


@router.post("/secret")
def replace_secret(context: Administrator) -> Response:
    with context.writing() as db:
        context.check_unchanged(facts.of_webhook(webhook_queue.webhook_of(db)))
        _existing(db)
        secret = webhook_queue.replace_secret(db)
    write_ledger(context.clinic)
    return context.redirect("The new signing secret is shown only now:", secret=secret)


@router.post("/remove")
def remove_webhook(context: Administrator) -> Response:
    with context.writing() as db:
        context.check_unchanged(facts.of_webhook(webhook_queue.webhook_of(db)))
        webhook_queue.remove_webhook(db)
    write_ledger(context.clinic)
    return context.redirect("The webhook is removed.")


@router.post("/given-up")
@needs_no_guard("it names its events, and is refused unless each is still given up")
def decide_on_events(context: Administrator) -> Response:
    ids, is_discarding = set(context.texts("event")), context.text("do") == "discard"
    if not ids:
        raise InputError("tick at least one event")
    with context.writing() as db:
        if is_discarding:
            webhook_queue.discard(db, ids)
        elif _existing(db).gone_s is not None:
            raise InputError("the webhook has stopped; save its address first")
        else:
            webhook_queue.send_again(db, ids, context.now_s)
    return context.redirect(f"{len(ids)} event(s) {'discarded' if is_discarding else 'queued'}.")


def _existing(db: sa.Connection) -> webhook_queue.Webhook:
    webhook = webhook_queue.webhook_of(db)
    if webhook is None:
        raise InputError("there is no webhook; save an address first")
    return webhook
