"""The errors and the warning that jaxbeat raises on purpose."""


class JaxbeatError(Exception):
    """Bad input. The message is one line that names the file, if there is one, and the cause."""


class OptionError(JaxbeatError, ValueError):
    """A wrong option, model name or config. The message says what is allowed."""


class JaxbeatWarning(UserWarning):
    """The work was done, but something about the input deserves a look."""
