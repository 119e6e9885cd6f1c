"""The base of the errors that a user can put right."""


class UserError(Exception):
    """The message names the cause and, where there is one, the fix. The command line prints it as it is."""
