"""From bytes to tables, numbers, times and units, whoever wrote the file."""
