"""The layouts of each publisher's files."""
