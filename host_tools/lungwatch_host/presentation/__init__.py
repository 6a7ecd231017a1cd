"""What only the host shows: times, entries, columns in a terminal, and airflow."""
