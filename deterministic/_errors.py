"""The errors that an integration raises."""

from deterministic._vectors import Vector


class IntegrationError(ArithmeticError):
    """The method could not give a trustworthy answer beyond `time`, where the flat state was `state`."""

    def __init__(self, message: str, time: float, state: Vector) -> None:
        super().__init__(message, time, state)
        self.time = time
        self.state = state

    def __str__(self) -> str:
        return str(self.args[0])


class TooManySteps(IntegrationError):
    """The method would not reach the end within `max_steps`, at its present step size."""


class InadmissibleState(IntegrationError):
    """The field refused a point of the solution, as for a negative rate."""
