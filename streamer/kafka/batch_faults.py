"""Which records of a batch are rejected, whether the decoder or the engine found the fault."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from streamer.errors import BadEventError
from streamer.kafka.clients.interface import Partition, Records
from streamer.kafka.consumer import MergedBatch


class Fault(NamedTuple):
    records: Records
    record: int
    """Its index in `records`."""
    error: BadEventError
    is_partly_counted: bool


def faults_of(merged: MergedBatch, refused: list[tuple[int, BadEventError]]) -> list[Fault]:
    """In the order of each partition. A record with several events is rejected once."""
    refusals: dict[Partition, dict[int, list[BadEventError]]] = defaultdict(lambda: defaultdict(list))
    for row, error in refused:
        records, index = merged.source(row)
        refusals[records.partition][index].append(error)
    faults = []
    for each_slice in merged.slices:
        records, sources = each_slice.fetched.records, each_slice.fetched.decoded.indices
        own = refusals[records.partition]
        errors = {index: found[-1] for index, found in own.items()} | dict(each_slice.faults)
        indices = sorted(errors)
        events = np.searchsorted(sources, indices, side="right") - np.searchsorted(sources, indices, side="left")
        for index, count in zip(indices, events.tolist(), strict=True):
            faults.append(Fault(records, index, errors[index], count > len(own.get(index, ()))))
    return faults
