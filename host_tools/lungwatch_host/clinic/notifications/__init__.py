"""Telling staff, so that an urgent alert does not wait for someone to open a page.

The queue is the state itself: an alert stores its wait in its own transaction, and each address
stores what it has been told. A message is written only as it is sent, and holds all that is due.
So nothing is lost in a restart, nothing stale is sent, and an outage ends in one message.

    settings.py   what an administrator sets: addresses, the rota, the mail server, the heartbeat
    duty.py       who is on duty, and who is told when they do not answer
    calls.py      what waits for a person, and its words
    digest.py     the daily digest
    dispatch.py   which address is due which message, and the record of each attempt
    channels.py   sending one message through Apprise

`worker.notifier` runs them.
"""
