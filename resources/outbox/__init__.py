"""What goes out: exports, the report and notices."""
