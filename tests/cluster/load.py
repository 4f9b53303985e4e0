"""Data and traffic whose fate can be checked exactly."""

import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

from harness import OK, Client, Error, wait_until
from harness.cluster import key_slot

MOST_WRITES = 1_000_000
# A write that gets one of these has not been carried out.
RETRY = "TRYAGAIN", "CLUSTERDOWN", "LOADING"


def fill(cluster, keys):
    """Gives each key a list, and returns them."""
    owners = {slot: node for node in cluster.nodes for slot in node.myself().slots}
    lists = {key.encode(): [key.encode()] for key in keys}
    for node in cluster.nodes:
        with node.connect() as client:
            own = [key for key in lists if owners[key_slot(key)] is node]
            assert client.pipeline(("RPUSH", key, key) for key in own) == [1] * len(own)
    return lists


def numbered(count):
    return [f"key:{n}" for n in range(count)]


def contents(cluster):
    """Every list in the cluster. Each must be on its slot's owner, and on no other primary."""
    found = {}
    for node in cluster.nodes:
        if (line := node.myself()).primary:
            continue
        assert not line.open_slots, node
        slots = set(line.slots)
        with node.connect() as client:
            keys = client("KEYS", "*")
            assert [key for key in keys if key_slot(key) not in slots or key in found] == [], node
            found |= zip(keys, client.pipeline(("LRANGE", k, 0, -1) for k in keys), strict=True)
    return found


class Writer:
    """Appends numbers to old and new lists, and follows redirections as a cluster client does."""

    def __init__(self, cluster, lists):
        self._cluster = cluster
        self._expected = defaultdict(list, {key: list(items) for key, items in lists.items()})
        self._old_keys = list(lists)
        # Writes whose connection broke, which may or may not have been carried out.
        self.doubtful = set()
        # A node that has been removed answers otherwise: that the slot is not served.
        self.met_an_outage = False
        self._acknowledged = 0
        self._ports = {}
        self._clients = {}
        self._stop = threading.Event()
        self._pool = ThreadPoolExecutor(1)

    def __enter__(self):
        self._work = self._pool.submit(self._run)
        self.wait_for_more()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._pool.shutdown()
        for client in self._clients.values():
            client.close()
        self._work.result()

    def wait_for_more(self):
        target = self._acknowledged + 50
        wait_until(lambda: self._acknowledged >= target or self._work.done(), "more writes")

    def check(self):
        """Every acknowledged write is there once, in its place, and no other."""
        sure = {
            key: kept
            for key, items in contents(self._cluster).items()
            if (kept := [item for item in items if item not in self.doubtful])
        }
        assert sure == self._expected

    def _run(self):
        for n in range(MOST_WRITES):
            key = self._old_keys[n * 7 % len(self._old_keys)] if n % 4 else b"new:%d" % n
            reply = self._push(key, item := b"%d" % n)
            if isinstance(reply, int):
                self._expected[key].append(item)
                self._acknowledged += 1
            elif reply is None:
                self.doubtful.add(item)
            else:
                assert reply.text.startswith(("MOVED", "ASK", *RETRY)), reply
                self.met_an_outage |= reply.text == "CLUSTERDOWN The cluster is down"
            if self._stop.wait(0.001):
                return

    def _push(self, key, item):
        """The last reply, or None if the connection broke."""
        slot, asking = key_slot(key), False
        port = self._ports.get(slot, self._cluster.nodes[0].port)
        for _ in range(5):
            try:
                if port not in self._clients:
                    self._clients[port] = Client.tcp(port)
                if asking:
                    assert self._clients[port]("ASKING") == OK
                reply = self._clients[port]("RPUSH", key, item)
            except ConnectionError:
                self._ports.clear()
                if broken := self._clients.pop(port, None):
                    broken.close()
                return None
            if not (isinstance(reply, Error) and reply.text.startswith(("MOVED", "ASK"))):
                break
            port, asking = int(reply.text.rpartition(":")[2]), reply.text.startswith("ASK")
            if not asking:
                self._ports[slot] = port
        return reply
