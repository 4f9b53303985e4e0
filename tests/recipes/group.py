"""A primary, two replicas and three sentinels on three machines, from the files in config/."""

from pathlib import Path

from harness import OK, Argument, Reply, Server, wait_until
from harness.resp import as_bytes, as_list
from harness.sentinel import FAILOVER_DEADLINE, SHORT_TIMERS, fields
from recipes.data import NO_SYNC_DELAY
from recipes.machines import PORT, SENTINEL_PORT, Host, Site
from recipes.manual import fill_in

NAME = "mymaster"
EVERYWHERE = "--bind", "*"


def edit(path: Path, changes: dict[str, str]) -> None:
    path.write_text(fill_in(path.read_text(), changes))


def ask_sentinel(host: Host, *words: Argument) -> Reply:
    return host.ask("SENTINEL", *words, port=SENTINEL_PORT)


class Group:
    def __init__(self, site: Site, appendonly: str = "yes") -> None:
        self.hosts = [site.host(f"db-{number}") for number in (1, 2, 3)]
        self.nodes: dict[Host, Server] = {}
        for host in self.hosts:
            role = "" if host is self.hosts[0] else 'replicaof = "db-1 6379"'
            edit(host.folder / "config/replica.toml", {'replicaof = "localhost 6379"': role})
            flags = *EVERYWHERE, *NO_SYNC_DELAY, "--appendonly", appendonly
            self.nodes[host] = host.serve("config/replica.toml", *flags)
        for replica in self.hosts[1:]:
            replica.wait_for(master_link_status="up")
        for host in self.hosts:
            edit(host.folder / "config/sentinel.toml", {"127.0.0.1": "db-1"})
            host.serve("config/sentinel.toml", *EVERYWHERE, port=SENTINEL_PORT)
            if (reply := ask_sentinel(host, "DEBUG", *SHORT_TIMERS)) != OK:
                raise RuntimeError(f"SENTINEL DEBUG gave {reply!r}")

    def settle(self) -> tuple[Host, list[Host]]:
        """Waits until all follow one primary and have its writes, and returns it and the rest."""

        def agreed() -> list[Host]:
            named = {
                as_bytes(as_list(ask_sentinel(host, "GET-MASTER-ADDR-BY-NAME", NAME))[0]).decode()
                for host in self.hosts
            }
            primaries = [host for host in self.hosts if host.info()["role"] == "master"]
            is_one = len(primaries) == 1 and named == {primaries[0].address}
            return primaries if is_one and all(map(self._sees_everyone, self.hosts)) else []

        [primary] = wait_until(agreed, "the group to settle", FAILOVER_DEADLINE)
        replicas = [host for host in self.hosts if host is not primary]
        written = primary.info()

        def has_caught_up(replica: Host) -> bool:
            info = replica.info()
            return (
                info.get("master_link_status") == "up"
                and info["master_replid"] == written["master_replid"]
                and int(info["master_repl_offset"]) >= int(written["master_repl_offset"])
            )

        wait_until(lambda: all(map(has_caught_up, replicas)), "the replicas to catch up")
        return primary, replicas

    def _sees_everyone(self, host: Host) -> bool:
        primary = fields(ask_sentinel(host, "MASTER", NAME))
        replicas = map(fields, as_list(ask_sentinel(host, "REPLICAS", NAME)))
        links = [(it["flags"], it["port"], it["master-link-status"]) for it in replicas]
        is_watched = (primary["flags"], primary["num-other-sentinels"]) == ("master", "2")
        return is_watched and links == [("slave", str(PORT), "ok")] * 2
