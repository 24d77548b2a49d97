"""Change feeds as rows with a sign: Debezium's messages, and Delta Lake's change data."""
