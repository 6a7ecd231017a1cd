"""Tables, migrations and queries, with no clinical policy."""
