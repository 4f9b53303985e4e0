"""Waits until a stack has healed: every replica has all of its primary's writes, and is known."""

from deploy.stack import PATIENCE, Stack
from harness import wait_until
from harness.resp import as_bytes, as_list
from harness.sentinel import fields


def settle(stack: Stack) -> list[str]:
    """Returns the primaries."""

    def primaries_if_settled() -> list[str]:
        try:
            primaries = _primaries_in_step(stack)
            agree = _sentinels_agree if stack.kind == "sentinel" else _nodes_agree
            return primaries if primaries and agree(stack, primaries) else []
        except OSError:
            # A node drops its clients when it is given a role, and may still be starting.
            return []

    return wait_until(primaries_if_settled, f"the {stack.kind} stack to settle", PATIENCE)


def _primaries_in_step(stack: Stack) -> list[str]:
    infos = {name: stack.info(name) for name in stack.data_nodes}
    primaries = {name: info for name, info in infos.items() if info["role"] == "master"}
    positions = {(it["master_replid"], it["master_repl_offset"]) for it in primaries.values()}
    in_step = all(
        info["master_link_status"] == "up"
        and info["connected_slaves"] == "0"
        and (info["master_replid"], info["master_repl_offset"]) in positions
        for name, info in infos.items()
        if name not in primaries
    )
    return list(primaries) if in_step else []


def _sentinels_agree(stack: Stack, primaries: list[str]) -> bool:
    def view(sentinel: str) -> dict[str, str]:
        servers = [stack.ask(sentinel, "SENTINEL", "MASTER", "mymaster")]
        for kind in "REPLICAS", "SENTINELS":
            servers += as_list(stack.ask(sentinel, "SENTINEL", kind, "mymaster"))
        listed = [fields(server) for server in servers]
        linked = (it for it in listed if it.get("master-link-status", "ok") == "ok")
        return {it["ip"]: it["flags"] for it in linked} | {sentinel: "sentinel"}

    roles = dict.fromkeys(stack.data_nodes, "slave") | {primaries[0]: "master"}
    roles |= dict.fromkeys(stack.sentinels, "sentinel")
    return len(primaries) == 1 and all(view(sentinel) == roles for sentinel in stack.sentinels)


def _nodes_agree(stack: Stack, primaries: list[str]) -> bool:
    def view(node: str) -> set[tuple[str, str, str]]:
        lines = as_bytes(stack.ask(node, "CLUSTER", "NODES")).decode().splitlines()
        rows = (line.split() for line in lines)
        return {(row[1].split(":")[0], row[2].removeprefix("myself,"), row[7]) for row in rows}

    def is_up(node: str) -> bool:
        return b"cluster_state:ok" in as_bytes(stack.ask(node, "CLUSTER", "INFO"))

    whole = {
        (address, "master" if name in primaries else "slave", "connected")
        for name, address in stack.addresses.items()
    }
    return len(primaries) == 3 and all(view(node) == whole and is_up(node) for node in stack.ports)
