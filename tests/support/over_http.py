"""Requests to a test's own service."""

import http.client
import json
from contextlib import closing


def key_of(live):
    return json.loads((live / "service.json").read_text())


def exchange(live, method, path, data=None, authorization="Bearer {token}"):
    key = key_of(live)
    assert key["http_url"].startswith("http://127.0.0.1:")
    headers = {"Authorization": authorization.format(**key), "Content-Type": "application/json"}
    with closing(http.client.HTTPConnection(key["http_url"].removeprefix("http://"))) as link:
        link.request(method, path, data, headers)
        with link.getresponse() as response:
            return response.status, json.load(response), response.headers


def call(live, path, body=None, token="{token}"):
    data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    return exchange(live, "GET" if body is None else "POST", path, data, f"Bearer {token}")[:2]
