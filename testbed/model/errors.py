"""The errors that end a command with a message and no traceback."""


class InputError(ValueError):
    """Bad input, or a machine that cannot do what was asked: exit status 2."""


class ClockError(InputError):
    """The software, or the machine, cannot run on a fast clock."""


class RunError(RuntimeError):
    """The run broke: exit status 1."""


class CrashError(RunError):
    """Routing software has died."""


class HangError(RunError):
    """Routing software is alive, but does not answer."""


class WriteError(OSError, RunError):
    """An output file could not be written, as on a full disk."""

    def __str__(self) -> str:
        return f"cannot write {self.filename}: {self.strerror}"


def is_bad_input(error: Exception) -> bool:
    from agents.catalogue import ProtocolError
    from topologies import TopologyError

    return isinstance(error, InputError | ProtocolError | TopologyError)
