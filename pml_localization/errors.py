"""The package's exceptions. Each message is one line that names the cause."""


class PmlError(Exception):
    """Something that the user can mend."""


class ConfigError(PmlError):
    """A configuration that cannot be used."""


class InputError(PmlError):
    """A recording, file or message that cannot be used."""
