"""The markets' own formats: bids going out, and results coming back."""
