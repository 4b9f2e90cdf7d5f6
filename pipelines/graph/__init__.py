"""Dagster's definitions, jobs, schedules, sensors and instance."""
