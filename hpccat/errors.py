"""What hpccat raises and warns. The command line prints each as one line."""


class InputError(ValueError):
    """A setting, argument or file that cannot be used. Exit status 2."""


class RunError(RuntimeError):
    """Work that was under way failed. Exit status 1."""


class Stopped(Exception):
    """Work stopped early on request, and the same command resumes it. Exit status 75."""


class OrbitWarning(RuntimeWarning):
    """Some entries of an array are not bound orbits. Their results are NaN."""
