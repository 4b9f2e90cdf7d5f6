"""The versioned tables, and the ways to read, write and keep them."""
