"""Settings for the fuzz tests. FDR_FRAMES_FUZZ=50 runs fifty times as many examples."""

import os

from hypothesis import HealthCheck, settings


def seeded(examples):
    return settings(
        max_examples=examples * int(os.environ.get("FDR_FRAMES_FUZZ", "1")),
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=[HealthCheck.too_slow],
    )
