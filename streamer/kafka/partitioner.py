"""Where a key goes. Every record is placed by this, since librdkafka's own default differs from Java's."""

from functools import lru_cache

from kafka.partitioner import murmur2


@lru_cache(maxsize=1 << 17)
def partition_of(key: bytes, partitions: int) -> int:
    return 0 if partitions == 1 else int(murmur2(key) & 0x7FFFFFFF) % partitions
