"""The time stage: what each row's time is, and one row for each interval."""
