"""A real service under clients of HTTP."""

import http.client
import json
import re
import shutil
import socket
import subprocess
import time
import tracemalloc
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, audited_planner, map_of
from hypothesis import given, settings
from hypothesis import strategies as st
from over_http import call, exchange, key_of

import plql
from plql.core.errors import PlqlError
from plql.service.http import sockets
from plql.service.http.bodies import MAX_BODY_BYTES, Tick, read_ticks
from plql.service.http.endpoints import serving
from plql.service.http.gateway import Gateway
from plql.service.http.road_facts import road_of
from plql.service.vehicles import sender, track
from plql.service.vehicles.vehicle import Vehicle

pytestmark = pytest.mark.slow
TICK = {"time_s": 0.0, "position_m": 1.0, "speed_mps": 7.0, "direction": 0}


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    with audited_planner(tmp_path_factory.mktemp("http") / "live") as folder:
        yield folder


@pytest.fixture(scope="module")
def enodeb(live):
    with plql.connect(live, patience_s=20) as connection:
        yield connection


def answer_of(gateway, **request):
    body = json.dumps(request).encode()
    return json.loads(gateway.answer(read_ticks(body), body))["beams"]


@contextmanager
def second_gateway(enodeb):
    """The address of one in this process, where a test can shorten its waits."""
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        serving(listener, enodeb, "secret", dict),
    ):
        yield listener.getsockname()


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


def probes(**value):
    name = mostly(st.sampled_from("012"))
    probe = st.fixed_dictionaries({"station": name, "beam": name, **value})
    return mostly(st.lists(mostly(probe), max_size=3))


JSON = st.recursive(
    ODD, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=5
)
LEVEL = mostly(st.integers(0, 9) | st.integers(0, 9).map(float))
POWER = mostly(st.none() | st.floats(-120, 0))
MOTION = {
    "position_m": mostly(st.floats(-20, 220)),
    "speed_mps": mostly(st.floats(0, 40)),
    "direction": mostly(st.sampled_from([0, 1, 0.0, 1.0])),
}
LEVELS = {"level": LEVEL, "data_gbit": mostly(st.floats(0, 1)), "probes": probes(level=LEVEL)}
OTHERS = {
    "power_db": POWER,
    "probes_db": probes(power_db=POWER),
    "latitude": mostly(st.floats(-90, 90)),
    "longitude": mostly(st.floats(-180, 180)),
}
NEEDED = {"vehicle": mostly(st.sampled_from("abc")), "time_s": mostly(st.floats(0, 3))}
NAMED = (
    st.fixed_dictionaries(NEEDED | MOTION, optional=LEVELS)
    | st.fixed_dictionaries(NEEDED, optional=MOTION | LEVELS | OTHERS)
    | st.fixed_dictionaries(NEEDED | MOTION, optional=OTHERS | {"\ud800": JSON})
)
LEAVING = st.fixed_dictionaries(
    {"vehicle": NEEDED["vehicle"]}, optional={key: OTHERS[key] for key in ("power_db", "probes_db")}
)
BODIES = st.fixed_dictionaries(
    {"ticks": mostly(st.lists(NAMED, max_size=3))},
    optional={
        "leave": mostly(st.just(["a", "b", "c"]) | st.lists(LEAVING, max_size=2)),
        "partial": mostly(st.booleans()),
        "request_id": mostly(st.sampled_from("xy")),
    },
)


@settings(max_examples=150)
@given(BODIES | BODIES | JSON | st.binary() | st.just(b"[" * 100_000))
def test_any_body_gives_beams_or_a_refusal(live, body):
    code, answer = call(live, "/ticks", b"null" if body is None else body)
    assert (code, next(iter(answer))) in [(200, "beams"), *((n, "errors") for n in (400, 409, 422))]


def test_the_bodies_above_have_every_field():
    assert {*NEEDED, *MOTION, *LEVELS, *OTHERS} == {*Tick.model_fields}
    assert {*Tick.model_fields} == {"vehicle", *track.Tick._fields}


MANY = 10_000
KEYS = dict.fromkeys(map(str, range(MANY)), 0)


@pytest.mark.parametrize(
    "request_",
    [
        KEYS,
        {"leave": [0] * MANY},
        {"leave": [{"probes_db": [{}] * MANY}]},
        {"ticks": [{}] * MANY},
        {"ticks": [KEYS]},
        *({"ticks": [{field: [{}] * MANY}]} for field in ("probes", "probes_db")),
        *({"ticks": [{field: [KEYS]}]} for field in ("probes", "probes_db")),
        {"ticks": [[[]]] * 200_000},
    ],
)
def test_many_faults_take_no_more_memory_than_their_json(request_):
    body = json.dumps(request_).encode()
    tracemalloc.start()
    try:
        with pytest.raises(plql.InputError):
            read_ticks(body)
        assert tracemalloc.get_traced_memory()[1] < 1.5e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("change", "code", "said"),
    [
        ({"level": 3.0, "direction": 1.0}, 200, '"to_probe"'),
        ({"level": 3.5}, 422, "body.ticks.0.level"),
        ({"direction": True}, 422, "body.ticks.0.direction"),
        ({"level": 1e300}, 422, "body.ticks.0.level"),
        ({"time_s": 10**400}, 422, "body.ticks.0.time_s"),
        (dict.fromkeys(map(str, range(40)), 0), 422, "body: an object has 45 keys"),
        ({"levle": 3}, 422, "body.ticks.0.levle"),
        ({"x" * 100_000: 3}, 422, "body.ticks.0.xxx"),
        ({"speed_mps": None}, 422, "speed_mps is None"),
        ({"power_db": -70}, 422, "takes level and probes"),
        ({"position_m": None, "latitude": 1, "longitude": 2}, 422, "give position_m"),
    ],
)
def test_a_tick_is_taken_or_briefly_refused(live, change, code, said):
    name = 'a "odd" \\ n\u00e4me'
    request = {"ticks": [{"vehicle": name, **TICK, **change}], "leave": [name]}
    got, answer = call(live, "/ticks", request)
    assert got == code
    assert said in json.dumps(answer) and len(json.dumps(answer)) < 2000


def test_every_field_reaches_the_vehicle(enodeb, monkeypatch):
    def record(vehicle, tick):
        seen.append(tick)
        raise plql.InputError("seen")

    seen = []
    beam = {"station": "A", "beam": "1"}
    monkeypatch.setattr(Vehicle, "_prepare", record)
    plain = TICK | {"level": 3, "data_gbit": 0.5, "power_db": -70, "latitude": 51, "longitude": 7}
    lists = {"probes": [beam | {"level": 2.0}], "probes_db": [beam | {"power_db": None}]}
    ticks = [{"vehicle": "a", **plain, **lists}, {"vehicle": "b", "time_s": 1}]
    with pytest.raises(plql.InputError, match="seen"):
        answer_of(Gateway(enodeb), ticks=ticks)
    full = track.Tick(**plain, probes={("A", "1"): 2}, probes_db={("A", "1"): None})
    assert seen == [full, track.Tick(1)]


def test_a_request_is_whole_when_the_enodeb_is_away(enodeb, monkeypatch):
    def step(n, **more):
        motion = TICK | {"time_s": n, "position_m": 1 + 5 * n}
        return answer_of(gateway, ticks=[{"vehicle": name, **motion} for name in "abc"], **more)

    def post_and_fail(*report):
        post(*report)
        patch.setattr(outbox, "_error", PlqlError("away"))

    gateway = Gateway(enodeb)
    outbox = enodeb._session.sender
    post = outbox.post
    before = outbox.posted
    step(0)
    with monkeypatch.context() as patch:
        patch.setattr(outbox, "post", post_and_fail)
        assert len(step(1)) == 3 == outbox.posted - before
        with pytest.raises(PlqlError, match="away"):
            step(2, leave=["a"], request_id="again")
        with pytest.raises(PlqlError, match="away"):
            gateway.expire(0)
        patch.setattr(outbox, "_error", None)
        patch.setattr(outbox, "_patience_s", 0)
        patch.setattr(sender, "_MOST_UNAPPLIED", 0)
        with pytest.raises(PlqlError, match="has not answered"):
            step(2, leave=["a"], request_id="again")
        assert (outbox.posted - before, outbox.vehicles) == (3, 3)
    monkeypatch.setattr(outbox, "_error", None)
    step(2, leave=["a"], request_id="again")
    assert (outbox.posted - before, outbox.vehicles) == (6, 2)
    gateway.expire(0)
    assert outbox.vehicles == 0


def test_the_road(live, enodeb):
    road = call(live, "/road")[1]
    beams = [(beam["station"], beam["beam"]) for beam in road.pop("beams")]
    assert beams == enodeb.radio_map.beams()[1:]
    assert road == {
        **{"start_m": 0, "end_m": 200, "zone_m": 5, "route": None},
        **{"takes_power": False, "takes_probes": True, "takes_coordinates": False},
        **{"max_ticks": 10_000, "max_ticks_with_coordinates": 0},
    }


def test_a_route_and_its_limit(enodeb, monkeypatch):
    corners = [[51.0, 7.0], [51.1, 7.0], [51.1, 7.2]]
    radio_map = map_of([{"A1": 1}, {"B1": 1}, {"A1": 1}, {}])
    radio_map = replace(radio_map, first_zone=-1, position_kind="latitude", axis=np.array(corners))
    monkeypatch.setattr(enodeb, "radio_map", radio_map)
    road = (gateway := Gateway(enodeb)).road
    assert (road.start_m, road.end_m, road.max_ticks) == (-5, 15, 10_000)
    assert [(span.from_m, span.to_m) for span in road.beams] == [(-5, 10), (0, 5)]
    assert [[corner.latitude, corner.longitude] for corner in road.route] == corners
    ticks = [{"vehicle": str(n), "time_s": 0, "latitude": 51, "longitude": 7} for n in range(1001)]
    with pytest.raises(plql.InputError, match="longitude, the limit is 1,000 ticks"):
        answer_of(gateway, ticks=ticks)


@pytest.mark.parametrize(("beams", "most"), [(64, 1000), (1000, 250)])
def test_a_service_that_takes_power_takes_fewer_ticks(enodeb, monkeypatch, beams, most):
    monkeypatch.setattr(enodeb, "takes_power", True)
    monkeypatch.setattr(enodeb, "radio_map", map_of([{f"A{n}": 1 for n in range(beams)}]))
    assert road_of(enodeb).max_ticks == most
    ticks = [{"vehicle": str(n), **TICK} for n in range(most + 1)]
    with pytest.raises(plql.InputError, match=f"the limit is {most:,} ticks"):
        answer_of(Gateway(enodeb), ticks=ticks)


def test_ten_thousand_ticks_on_a_map(live):
    names = [f"car {n}" for n in range(10_000)]
    request = {"ticks": [{"vehicle": name, **TICK} for name in names], "leave": names}
    assert [choice["vehicle"] for choice in call(live, "/ticks", request)[1]["beams"]] == names


def test_silent_sockets_are_closed_and_slow_ones_are_not(enodeb, monkeypatch, caplog):
    monkeypatch.setattr(sockets, "SILENT_SOCKET_S", 2)
    head = b"POST /ticks HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer secret\r\n"
    head += b"Content-Length: 8\r\n\r\n"
    body = b"{      }"
    with second_gateway(enodeb) as address, ExitStack() as stack:
        *silent, slow = (
            stack.enter_context(socket.create_connection(address, 10)) for _ in range(5)
        )
        for link, sent in zip(silent, [b"", head[:20], head + b"{", head + body], strict=True):
            link.sendall(sent)
        slow.sendall(head)
        time.sleep(0.3)
        silent[-1].sendall(head[:20])  # this stops uvicorn's own timer
        for byte in body:
            time.sleep(0.4)
            slow.sendall(bytes([byte]))
        assert slow.recv(1000).startswith(b"HTTP/1.1 200")
        heard = [stack.enter_context(link.makefile("rb")).read()[:12] for link in silent]
        assert heard == [b"", b"", b"", b"HTTP/1.1 200"]
    assert not caplog.records


def test_headers(live):
    for accepted in ("bearer {token}", "BEARER  {token}"):
        code, status, _ = exchange(live, "GET", "/status", None, accepted)
        assert (code, status["http_url"]) == (200, key_of(live)["http_url"])
    for refused in ("", "Bearer", "{token}", "Basic {token}", "Bearer {token}x"):
        code, _, headers = exchange(live, "GET", "/road", None, refused)
        assert (code, headers["WWW-Authenticate"]) == (401, "Bearer")
    for method, path, allowed in [("GET", "/ticks", "POST"), ("POST", "/road", "GET")]:
        code, _, headers = exchange(live, method, path)
        assert code == 405 and allowed in headers["Allow"]


def test_a_request_is_applied_whole_and_once(live):
    first, second, third = (
        {"vehicle": "once", **TICK, "time_s": n, "position_m": 1 + 5 * n} for n in range(3)
    )
    assert call(live, "/ticks", {"ticks": [first]})[0] == 200
    before = settled(live)
    bad = {"vehicle": "other", **TICK, "position_m": 1e6}
    code, answer = call(live, "/ticks", {"ticks": [second, bad]})
    assert (code, settled(live)) == (422, before)
    assert "vehicle other: position_m" in answer["errors"][0]
    request = {"request_id": "r1", "ticks": [second]}
    answer = call(live, "/ticks", request)
    call(live, "/ticks", {"ticks": [third], "leave": ["once"]})
    assert call(live, "/ticks", request) == answer
    assert call(live, "/ticks", request | {"ticks": [third]})[0] == 409
    assert settled(live) == before + 2


def test_a_client_is_told_which_ticks_were_taken(live):
    def request(time_s, bad_s, **more):
        motion = TICK | {"position_m": 7 * time_s}
        times_s = {"good": time_s, "bad": bad_s, "also good": time_s}
        ticks = [motion | {"vehicle": name, "time_s": each} for name, each in times_s.items()]
        code, answer = call(live, "/ticks", {"ticks": ticks, **more})
        refused = [(each["tick"], each["vehicle"]) for each in answer.get("refused", ())]
        return code, [each["vehicle"] for each in answer.get("beams", ())], refused

    assert request(10.5, 10.5) == (200, ["good", "bad", "also good"], [])
    assert request(10.7, 1.7e9) == (422, [], [(1, "bad")])
    assert request(10.6, 1.7e9, partial=True) == (200, ["good", "also good"], [(1, "bad")])
    assert request(10.55, 10.55, partial=True) == (200, ["bad"], [(0, "good"), (2, "also good")])
    assert request(10.7, 10.7, leave=["good", "bad", "also good"])[0] == 200


@pytest.mark.parametrize("chunked", [False, True])
def test_an_offer_to_upgrade_to_http_2_keeps_its_body(live, chunked):
    """As Java's client makes it. uvicorn would lose the body if it used httptools."""
    pytest.importorskip("httptools")
    key = key_of(live)
    headers = {
        "Authorization": f"Bearer {key['token']}",
        "Connection": "Upgrade, HTTP2-Settings",
        "Upgrade": "h2c",
        "HTTP2-Settings": "AAMAAABkAAQCAAAAAAIAAAAA",
    }
    body = json.dumps({"ticks": [{"vehicle": "java", **TICK}], "leave": ["java"]}).encode()
    with closing(http.client.HTTPConnection(key["http_url"].removeprefix("http://"))) as link:
        for _ in range(2):  # the socket stays usable
            link.request("POST", "/ticks", iter([body]) if chunked else body, headers)
            assert json.load(link.getresponse())["beams"][0]["vehicle"] == "java"


def test_head_is_get_without_the_body(live):
    key = key_of(live)
    with closing(http.client.HTTPConnection(key["http_url"].removeprefix("http://"))) as link:
        for path, token, code in [
            *((path, "", 200) for path in ("/health", "/openapi.json")),
            *((path, key["token"], 200) for path in ("/road", "/status")),
            ("/road", "", 401),
            ("/ticks", key["token"], 405),
        ]:
            link.request("HEAD", path, headers={"Authorization": f"Bearer {token}"})
            response = link.getresponse()
            assert (response.status, response.read()) == (code, b"")


def test_the_token_the_limits_and_the_description(live):
    assert call(live, "/status", token="wrong")[0] == call(live, "/ticks", {}, "wrong")[0] == 401
    assert call(live, "/health", token="wrong") == (200, {"ok": True})
    assert call(live, "/ticks", b" " * (MAX_BODY_BYTES + 1))[0] == 413
    description = call(live, "/openapi.json")[1]
    assert {*description["paths"]} == {"/ticks", "/road", "/status", "/health"}
    schemas = description["components"]["schemas"]
    assert {*re.findall(r"#/components/schemas/(\w+)", json.dumps(description))} == {*schemas}
    assert {*schemas["Tick"]["properties"]} == {*Tick.model_fields}
    assert schemas["Probe"]["properties"]["level"]["maximum"] == 9
    assert f"{MAX_BODY_BYTES:,} bytes" in description["info"]["description"]


@pytest.mark.skipif(not shutil.which("node"), reason="needs Node.js")
def test_the_javascript_client(live):
    words = ["node", ROOT / "examples/http_client.mjs", live]
    lines = subprocess.check_output(words, text=True, timeout=100).splitlines()
    assert [float(line.split()[2]) > 1 for line in lines] == [True] * 3
