"""The errors that the library raises on purpose."""


class InputError(ValueError):
    """A request or an event is not valid. The message names the field, and no state has changed."""


class SettingsError(ValueError):
    """A setting is unknown, invalid, or does not fit the stored state. The message names it."""


class StateError(ValueError):
    """Stored state is corrupt, or was written in a newer format than this version reads."""
