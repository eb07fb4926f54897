"""The exceptions that this project raises on purpose."""


class NavigationError(Exception):
    """Base of them all. The message is meant for the user."""


class InputError(NavigationError):
    """A file, message, parameter or call is wrong. The message names it and the remedy."""
