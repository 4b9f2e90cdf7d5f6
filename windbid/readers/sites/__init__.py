"""The layouts of a site's own files: masts, meters and weather."""
