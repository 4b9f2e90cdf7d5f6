"""How a portfolio is known to its markets, as the settings describe it."""

from windbid.options import Section


class Submission(Section):
    """The codes that go into the markets' own formats."""
