"""HTTP requests to loopback, and Prometheus's text format."""

import base64
import http.client
import re
import ssl
from dataclasses import dataclass
from email.message import Message

from harness.server import Server
from harness.waiting import DEADLINE

# A metric's name, and its labels.
Series = tuple[str, frozenset[tuple[str, str]]]


@dataclass
class Response:
    status: int
    headers: Message
    text: str


def fetch(
    port: int,
    path: str,
    login: str | None = None,
    *,
    method: str = "GET",
    headers: dict[str, str] | None = None,
    tls: ssl.SSLContext | None = None,
) -> Response:
    """`login` is `user:password`."""
    if login is not None:
        headers = {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}
    connection = (
        http.client.HTTPSConnection("127.0.0.1", port, timeout=DEADLINE, context=tls)
        if tls
        else http.client.HTTPConnection("127.0.0.1", port, timeout=DEADLINE)
    )
    try:
        connection.request(method, path, headers=headers or {})
        response = connection.getresponse()
        return Response(response.status, response.headers, response.read().decode())
    finally:
        connection.close()


def answer(port: int, path: str) -> tuple[int, str] | None:
    """The status and the text, or None while nothing listens."""
    try:
        response = fetch(port, path)
    except ConnectionError:
        return None
    return response.status, response.text.strip()


def http_port(server: Server) -> int:
    return int(str(server.flags[server.flags.index("--http-port") + 1]))


class Metrics:
    """`metrics("redis_db_keys", db="db0")` is the value of the one series with those labels."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.series: dict[Series, float] = {}
        for name, labels, value in re.findall(r"^(\w+)(?:{(.*)})? (\S+)$", text, re.MULTILINE):
            pairs = frozenset(re.findall(r'(\w+)="((?:[^"\\]|\\.)*)"', labels))
            self.series[name, pairs] = float(value)

    def __call__(self, name: str, /, **labels: str) -> float | None:
        wanted = labels.items()
        found = [v for (n, pairs), v in self.series.items() if n == name and wanted <= pairs]
        if len(found) > 1:
            raise LookupError(f"{name} has {len(found)} series with {labels}")
        return found[0] if found else None


def scrape(server: Server, login: str | None = None) -> Metrics:
    response = fetch(http_port(server), "/metrics", login)
    if response.status != 200:
        raise ConnectionError(f"/metrics gave {response.status}: {response.text}")
    return Metrics(response.text)
