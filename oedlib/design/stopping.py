"""The rules that end a scan."""

from dataclasses import dataclass, fields

from ..support import checks as check

MOST_PROJECTIONS = 200  # where a scan ends if only a target or a least gain limits it


@dataclass(frozen=True)
class Limits:
    """Each rule is off when it is None."""

    target_error: float | None = None
    max_dose: float | None = None
    min_gain: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if (value := getattr(self, field.name)) is not None:
                object.__setattr__(self, field.name, check.positive(field.name, value))

    def most(self, projections: int | None, detectors: int) -> int:
        """The number of projections at which a scan ends whatever else happens."""
        if projections is not None:
            return check.count("projections", projections)
        if self == Limits():
            raise ValueError(
                "projections is missing; pass a number, or target_error, max_dose or min_gain."
            )
        return MOST_PROJECTIONS + int((self.max_dose or 0) // detectors)
