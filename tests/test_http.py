"""A real service under clients of HTTP."""

import http.client
import json
import shutil
import subprocess
import time

import pytest
from helpers import ROOT, SMALL_FLAGS, service
from hypothesis import given, settings
from hypothesis import strategies as st

import plql
from plql.service.gateway import MAX_BODY_BYTES

pytestmark = pytest.mark.filterwarnings("ignore:a vehicle is at")
TICK = {"time_s": 0.0, "position_m": 1.0, "speed_mps": 7.0, "direction": 0}


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    folder = tmp_path_factory.mktemp("http") / "live"
    flags = "--set", "network.probes=2", "--set", "run.checkpoint_s=0.5", "--audit", "--http", 0
    with service(folder, "--agent", "planner", *flags, *SMALL_FLAGS) as server:
        yield folder
        server.terminate()
        assert server.wait(60) == 0
    assert plql.audit_run(folder)["serializable"]


def call(live, path, body=None, token=None):
    key = json.loads((live / "service.json").read_text())
    assert key["http_url"].startswith("http://127.0.0.1:")
    link = http.client.HTTPConnection(key["http_url"].removeprefix("http://"))
    headers = {
        "Authorization": f"Bearer {token or key['token']}",
        "Content-Type": "application/json",
    }
    data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    link.request("GET" if body is None else "POST", path, data, headers)
    with link.getresponse() as response:
        answer = response.status, json.load(response)
    link.close()
    return answer


def settled(live):
    """The count of updates, once all that was sent has arrived."""
    counts = [None, call(live, "/status")[1]["updates"]]
    while counts[-2] != counts[-1]:
        time.sleep(1)
        counts.append(call(live, "/status")[1]["updates"])
    return counts[-1]


ODD = st.floats() | st.integers() | st.sampled_from([None, "7", [], True, 10**400, "\ud800"])


def mostly(usual):
    return st.integers(0, 19).flatmap(lambda n: usual if n else ODD)


TICKS = st.fixed_dictionaries(
    {
        "time_s": mostly(st.floats(0, 3)),
        "position_m": mostly(st.floats(-20, 220)),
        "speed_mps": mostly(st.floats(0, 40)),
        "direction": mostly(st.integers(0, 1)),
        "level": mostly(st.integers(0, 9)),
        "data_gbit": mostly(st.floats(0, 1)),
    }
)


JSON = st.recursive(
    ODD, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=5
)
NAMED = st.builds(
    lambda tick, name: tick | {"vehicle": name}, TICKS, mostly(st.sampled_from("abc"))
)
BODIES = st.fixed_dictionaries(
    {"ticks": mostly(st.lists(NAMED, max_size=3))},
    optional={
        "leave": mostly(st.just(["a", "b", "c"])),
        "request_id": mostly(st.sampled_from("xy")),
    },
)


@settings(max_examples=150)
@given(BODIES | BODIES | JSON | st.binary() | st.just(b"[" * 100_000))
def test_any_body_gives_beams_or_a_refusal(live, body):
    code, answer = call(live, "/ticks", b"null" if body is None else body)
    assert (code, [*answer]) in [(200, ["beams"]), *((n, ["errors"]) for n in (400, 409, 422))]


def test_a_request_is_applied_whole_and_once(live):
    first, second, third = (
        {"vehicle": "once", **TICK, "time_s": n, "position_m": 1 + 5 * n} for n in range(3)
    )
    assert call(live, "/ticks", {"ticks": [first]})[0] == 200
    before, bad = settled(live), {"vehicle": "other", **TICK, "position_m": 1e6}
    code, answer = call(live, "/ticks", {"ticks": [second, bad]})
    assert (code, settled(live)) == (422, before)
    assert "vehicle other: position_m" in answer["errors"][0]
    request = {"request_id": "r1", "ticks": [second]}
    answer = call(live, "/ticks", request)
    call(live, "/ticks", {"ticks": [third], "leave": ["once"]})
    assert call(live, "/ticks", request) == answer
    assert call(live, "/ticks", request | {"ticks": [third]})[0] == 409
    assert settled(live) == before + 2


def test_the_token_the_limits_and_the_description(live):
    assert call(live, "/status", token="wrong")[0] == call(live, "/ticks", {}, "wrong")[0] == 401
    assert call(live, "/health", token="wrong") == (200, {"ok": True})
    assert call(live, "/ticks", b" " * (MAX_BODY_BYTES + 1))[0] == 413
    description = call(live, "/openapi.json")[1]
    assert {*description["paths"]} == {"/ticks", "/status", "/health"}
    assert f"{MAX_BODY_BYTES:,} bytes" in description["info"]["description"]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("node"), reason="needs Node.js")
def test_the_javascript_client(live):
    words = ["node", ROOT / "examples/http_client.mjs", live]
    lines = subprocess.check_output(words, text=True, timeout=100).splitlines()
    assert [float(line.split()[2]) > 1 for line in lines] == [True] * 3
