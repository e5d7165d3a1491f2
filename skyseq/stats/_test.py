"""The family of sequential tests."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from skyseq._component import Component
from skyseq.stats._ratio import Ratio


@dataclass(frozen=True)
class Setting:
    """What a test knows before the data: the reference p0, and whether every event will have just that."""

    p0: float
    constant: bool = True


class SequentialTest(Component):
    """A test's options, and the way to start its `Ratio`. The engine makes the decisions.

    The first R ≥ A = (1 − β)/α rejects H0, and the first R ≤ B = β/(1 − α) accepts it.
    """

    hook: ClassVar[str] = "skyseq_tests"
    uses_kernel: ClassVar[bool] = False
    """Whether the trials need their `score`, rather than their flag."""

    alpha: Annotated[float, Field(gt=0, lt=1)]
    beta: Annotated[float, Field(ge=0, lt=1)]
    prior_odds: Annotated[float, Field(gt=0)] = 1.0
    reject_at: Annotated[float, Field(gt=1)] | None = None
    horizon: Annotated[int, Field(ge=1)] | None = None
    name: str | None = None

    @model_validator(mode="after")
    def _check_thresholds(self) -> Self:
        if self.alpha + self.beta >= 1:
            raise ValueError("alpha + beta must be below 1. They are error rates, such as 0.001.")
        if self.horizon and self.truncated_at and self.horizon < self.truncated_at:
            raise ValueError("the horizon comes before the forced decision. Raise horizon, or remove it.")
        return self

    @abstractmethod
    def start(self, setting: Setting) -> Ratio:
        """A fresh ratio. Raise ValueError, with the fix, if the options do not suit the setting."""

    @property
    def truncated_at(self) -> int | None:
        """The event at which a test that is still open is decided by R > 1, if there is one."""
        return None

    def parameter(self, setting: Setting) -> Literal["p", "contrast", "fraction"]:
        """What the signal's strength is measured in."""
        return "fraction" if self.uses_kernel else "p" if setting.constant else "contrast"
