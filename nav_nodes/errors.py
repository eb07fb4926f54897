"""The exceptions that this project raises on purpose."""


class NavigationError(Exception):
    """Base of them all. The message is meant for the user."""


class InputError(NavigationError):
    """A file, message, parameter or call is wrong. The message names it and the remedy."""


class InternalError(NavigationError):
    """A stage raised an exception during a replay. The replay went on to its end, and its files are written."""
