"""The one exception that users are meant to read."""


class InputError(ValueError):
    """A file, option or service is unfit. The message names the place, cause and way out."""
