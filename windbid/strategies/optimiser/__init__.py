"""One linear programme over all that is open at a gate. `plan.py` puts its parts together."""
