"""New homes: blank, from real files, or from a synthetic world."""
