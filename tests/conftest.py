import numpy as np
import pytest
from hypothesis import HealthCheck, settings

# Seeded, and without deadlines, since a first example may compile a kernel.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)
