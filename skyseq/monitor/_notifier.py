"""The family of notifiers, and what they send."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from skyseq._component import Component
from skyseq._engine.records import Verdict
from skyseq._quantities import Duration


@dataclass(frozen=True)
class Announcement:
    """A decision, or an amendment of one that no longer holds. `id` is the same in every attempt to send it.

    An amendment names the announcement that it `amends`; its `decision` is None if the test is open again.
    `text` says it all in a sentence.
    """

    id: str
    type: Literal["decision", "amendment"]
    time: str
    name: str
    fingerprint: str
    test: str
    decision: Verdict | None
    n: int
    k: int
    ln_ratio: float
    p_value: float
    forced: bool
    type1_bound: float | None
    amends: str | None
    text: str


class Notifier(Component):
    """A way to reach people. The ledger knows it by `name`, or else by kind, so its address can change."""

    hook: ClassVar[str] = "skyseq_notifiers"
    name: str | None = None
    timeout_s: Annotated[Duration, Field(gt=0)] = 10.0

    @abstractmethod
    def send(self, announcement: Announcement) -> None:
        """Deliver, or raise to be tried again later. The error's text is stored: keep secrets out of it."""
