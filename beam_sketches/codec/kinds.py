"""The number that stored bytes give for what they hold. A released number never changes."""

from enum import IntEnum, unique


@unique
class Kind(IntEnum):
    HYPERLOGLOG = 1
    MISRA_GRIES = 2
    KLL = 3
    COUNT_MIN = 4
    COUNT_SKETCH = 5
    AMS = 6
    BLOOM_FILTER = 7
    FLAJOLET_MARTIN = 8
    GREENWALD_KHANNA = 9
    RESERVOIR = 10
    BIGQUERY_HLL = 11
    DDSKETCH = 12
    THETA = 13
    PRIORITY_SAMPLE = 14
    PROFILE = 100  # what `beam-sketches profile --save` writes
