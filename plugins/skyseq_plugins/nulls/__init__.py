"""The nulls that ship with skyseq."""

import skyseq
from skyseq.sky import Null
from skyseq_plugins.nulls.constant import Constant


@skyseq.hookimpl
def skyseq_nulls() -> list[type[Null]]:
    return [Constant]
