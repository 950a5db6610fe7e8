"""Errors that a user can act on. Each message gives the cause, then the remedy."""


class EmsplanError(Exception):
    exit_code = 2


class InputError(EmsplanError):
    """A file, setting or argument cannot be used."""


class InfeasibleError(EmsplanError):
    """No allocation satisfies the problem."""

    exit_code = 3


class SolverError(EmsplanError):
    """The solver found nothing in time, or its answer broke a constraint."""


class WorkersError(EmsplanError):
    """The cluster failed, which is no fault of the method that was running on it."""
