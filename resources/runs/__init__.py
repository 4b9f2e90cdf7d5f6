"""What Dagster runs need: resources, tags, locks and the event log."""
