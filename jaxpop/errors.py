"""What jaxpop raises and warns."""


class InputError(ValueError):
    """A file, table or argument cannot be used. The message names the place and the cause."""


class ConvergenceWarning(UserWarning):
    """A fit stopped before it reached an optimum."""


class FitWarning(UserWarning):
    """A fit is far from its counts, or has rates that no human population has had."""
