"""Call the observing hooks, each implementation on its own: pluggy would stop at the first that raises."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from math import exp
from typing import Any

from skyseq._engine.judge import Judge, Judged
from skyseq._engine.records import Decision, Update
from skyseq._errors import PluginError, suggest
from skyseq._events import Event
from skyseq._registry import Registry
from skyseq.stats import Trial, Trials

logger = logging.getLogger("skyseq")

HOOKS = ("skyseq_start", "skyseq_update", "skyseq_decision", "skyseq_end")


class Observers:
    def __init__(self, registry: Registry, configured: Sequence[Any] = ()) -> None:
        self._listeners: dict[str, list[tuple[str, Callable[..., object], bool]]] = {
            hook: [
                (each.plugin_name, each.function, bool(each.argnames))
                for each in reversed(getattr(registry.manager.hook, hook).get_hookimpls())
            ]
            for hook in HOOKS
        }
        for observer in configured:
            for hook in (name for name in dir(type(observer)) if name.startswith("skyseq_")):
                if hook not in HOOKS:
                    raise PluginError(
                        f"The observer {observer.kind} has an unknown hook {hook!r}. {suggest(hook, HOOKS)}"
                    )
                self._listeners[hook].append((observer.kind, getattr(observer, hook), True))
        self._first_failure: dict[str, str] = {}
        self._failure_counts: Counter[str] = Counter()

    @property
    def failures(self) -> tuple[str, ...]:
        return tuple(
            message + (f" ({count} times)" if (count := self._failure_counts[key]) > 1 else "")
            for key, message in self._first_failure.items()
        )

    def call(self, hook: str, argument: object) -> None:
        for name, function, takes_it in self._listeners[hook]:
            try:
                function(argument) if takes_it else function()
            except (Exception, SystemExit) as error:
                key = f"{name}.{hook}"
                self._failure_counts[key] += 1
                if key not in self._first_failure:
                    self._first_failure[key] = f"The observer {name} raised in {hook}: {error!r}"
                    logger.warning("%s. The analysis goes on.", self._first_failure[key])

    def call_with(self, hook: str, make: Callable[[], object]) -> None:
        """As `call`, for an argument that is worth making only if someone listens."""
        if self._listeners[hook]:
            self.call(hook, make())

    def after_trial(self, judge: Judge, trial: Trial, event: Event | None, decisions: list[Decision]) -> None:
        for track in judge.tracks if self._listeners["skyseq_update"] else ():
            update = Update(
                track.label, judge.n, judge.k, track.ln_ratio, exp(-track.ln_max), track.verdict, trial, event
            )
            self.call("skyseq_update", update)
        for decision in decisions:
            self.call("skyseq_decision", decision)

    def after_batch(
        self, judge: Judge, trials: Trials, events: Iterable[Event | None], judged: Judged
    ) -> None:
        """Tell of a batch in the order in which its events, one at a time, would have been told."""
        if not self._listeners["skyseq_update"]:
            for decision in judged.decisions:
                self.call("skyseq_decision", decision)
            return
        n, k = judge.n - len(trials), judge.k - int(trials.hit.sum())
        for trial, event, ratios, maxima in zip(
            trials, events, judged.ln_ratio.T.tolist(), judged.ln_max.T.tolist(), strict=False
        ):
            n, k = n + 1, k + trial.hit
            for track, ln_ratio, ln_max in zip(judge.tracks, ratios, maxima, strict=True):
                verdict = track.decision.decision if track.decision and track.decision.n <= n else None
                self.call(
                    "skyseq_update", Update(track.label, n, k, ln_ratio, exp(-ln_max), verdict, trial, event)
                )
            for decision in judged.decisions:
                if decision.n == n:
                    self.call("skyseq_decision", decision)
