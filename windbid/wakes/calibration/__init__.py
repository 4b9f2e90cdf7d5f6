"""Fitting a farm's wake model to what was measured there."""
