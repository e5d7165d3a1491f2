"""Where a monitor's events come from: a growing file, a drop folder, standard input, Kafka and GCN."""

import skyseq
from skyseq.monitor import Stream
from skyseq_plugins.streams.file import GrowingFile
from skyseq_plugins.streams.folder import DropFolder
from skyseq_plugins.streams.kafka import Gcn, Kafka
from skyseq_plugins.streams.stdin import StandardInput


@skyseq.hookimpl
def skyseq_streams() -> list[type[Stream]]:
    return [GrowingFile, DropFolder, StandardInput, Kafka, Gcn]
