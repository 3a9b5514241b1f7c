"""The errors that a user can act on. Commands print them without a traceback."""


class InputError(ValueError):
    """A setting, file or value cannot be used. The message names the cause and the fix."""


class ModelMismatchWarning(UserWarning):
    """A stored selector is used under another array model than the one it was made for."""
