import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from plql.fleet.backends.ray_session import ray_session

settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, suppress_health_check=HealthCheck
)
settings.load_profile("quick")
os.environ.pop("RAY_ADDRESS", None)  # tests must never reach a cluster of the user's
# Ray lowers its workers' priority, so beside other tests they would wait for minutes.
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112
os.environ["COLUMNS"] = "120"  # tables wrap to the terminal
gc.set_threshold(100_000)  # each full collection walks all that numba has compiled


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def running_ray():
    """One start of Ray for all of a file's tests."""
    with ray_session(None):
        yield
