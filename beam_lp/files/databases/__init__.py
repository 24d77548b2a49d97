"""Tables in PostgreSQL and SQLite, read through ADBC."""
