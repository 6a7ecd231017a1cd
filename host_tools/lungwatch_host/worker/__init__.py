"""The worker, which takes messages from the broker to the database and sends updates back.

1. `loop` reads a batch of messages from the broker, on the topics of its `partitions`.
2. `ingest.rate_limiter` drops a flood, and `ingest.parsing` decodes the rest.
3. `ingest.transaction` opens one transaction, in which `ingest.batch` stores them. A reading or
   an entry goes to `clinic.filing`, which also runs the alert rule, unless `ingest.attribution`
   doubts whose it is. A message that cannot be used becomes a dead letter.
4. After the commit, `loop` confirms the readings, and `update_publisher` answers each status.

The lead worker also runs `periodic_jobs`. `monitoring` serves /health and /metrics.
`notifier` tells staff of urgent alerts, and `heartbeat` tells an outside monitor that all works.
"""
