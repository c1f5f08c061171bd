"""How a result that does not verify is reported."""


class VerificationError(ValueError):
    """The result does not verify. `faults` lists what is wrong with it."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = list(faults)

    def __str__(self) -> str:
        separator = " " if len(self.faults) == 1 else "\n  "
        return separator.join(["the result does not verify:", *self.faults])
