"""The one error that the command line shows without a traceback."""


class Refusal(ValueError):
    """The command cannot go on. The message says why, and what to do."""
