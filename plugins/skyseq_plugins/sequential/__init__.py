"""The sequential tests: the paper's three, and the unbinned one."""

import skyseq
from skyseq.stats import SequentialTest
from skyseq_plugins.sequential.counting import Marginalized, Truncated, Wald
from skyseq_plugins.sequential.unbinned import Unbinned


@skyseq.hookimpl
def skyseq_tests() -> list[type[SequentialTest]]:
    return [Marginalized, Wald, Truncated, Unbinned]
