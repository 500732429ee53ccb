import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, suppress_health_check=HealthCheck
)
settings.load_profile("quick")
os.environ.pop("RAY_ADDRESS", None)  # tests must never reach a cluster of the user's


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
