"""The files that a sentinel starts from."""

import pytest

from harness import Product, wait_until
from harness.programs import ROOT
from harness.sentinel import NAME, fields

OCHRE = Product.OCHRE


@pytest.mark.parametrize("peer", [Product.REDIS, Product.VALKEY])
def test_ochre_takes_the_place_of_a_sentinel_from_its_rewritten_file(deployment, servers, peer):
    deployment.build([Product.REDIS] * 2, [peer, OCHRE])
    replaced, other = deployment.sentinels
    identity = deployment.ask(replaced, "SENTINEL", "MYID")
    config = deployment.info(replaced)["config_file"]
    deployment.ask(replaced, "SENTINEL", "FLUSHCONFIG")
    replaced.stop()
    deployment.sentinels[0] = ochre = servers.prepare(OCHRE, "--sentinel", config=config)
    deployment.start_sentinel(ochre)
    assert deployment.ask(ochre, "SENTINEL", "MYID") == identity
    deployment.settle()
    assert [int(one["port"]) for one in deployment.listed(other, "SENTINELS")] == [ochre.port]


def test_the_example_is_valid_and_a_flag_beats_it(servers):
    node = servers.redis()
    monitor = "--sentinel", "monitor", "mymaster", "127.0.0.1", node.port, 1
    sentinel = servers.ochre(*monitor, config=ROOT / "config/sentinel.toml").client()
    wait_until(lambda: fields(sentinel("SENTINEL", "MASTER", "mymaster"))["runid"])
    primary = fields(sentinel("SENTINEL", "MASTER", "mymaster"))
    assert (primary["port"], primary["down-after-milliseconds"]) == (str(node.port), "5000")


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("sentinel monitor m 127.0.0.1 port 1", "sentinel monitor m: invalid host or port"),
        ("sentinel auth-pass m secret", "no 'sentinel monitor' has that name"),
        ("sentinel sentinel-pass secret words", "sentinel sentinel-pass: "),
        ("sentinel announce-prot 1", "sentinel announce-prot: unknown directive"),
        ("sentinel monitor m ::1 1 1\nsentinel notification-script m gone", "gone is missing"),
    ],
)
def test_a_bad_directive_stops_the_start_and_the_check(servers, tmp_path, line, reason):
    config = tmp_path / "sentinel.conf"
    config.write_text(line)
    for flags in [("--sentinel",), ("--sentinel", "--check-config")]:
        log = servers.prepare(OCHRE, *flags, config=config).fail_to_start()
        assert reason in log and "secret" not in log
    assert "started with --sentinel" in servers.prepare(OCHRE, config=config).fail_to_start()


def test_a_damaged_state_file_stops_the_start_and_is_kept(servers):
    sentinel = servers.ochre("--sentinel", "monitor", NAME, "127.0.0.1", servers.port(), 2)
    sentinel.stop()
    state = sentinel.folder / f"sentinel-{sentinel.port}.state"
    state.write_text(damaged := state.read_text()[:150])
    assert "the file is cut short" in sentinel.fail_to_start()
    assert state.read_text() == damaged


def test_two_sentinels_cannot_share_a_state_file(servers):
    first = servers.ochre("--sentinel")
    same = "--dir", first.folder, "--port", first.port, "--bind", "127.0.0.2"
    assert (
        "another sentinel is using" in servers.prepare(OCHRE, *same, "--sentinel").fail_to_start()
    )


def test_the_name_of_the_program_can_choose_the_mode(servers, tmp_path):
    link = tmp_path / "redis-sentinel"
    link.symlink_to(OCHRE.binary())
    assert servers.ochre(binary=link).client()("ROLE") == [b"sentinel", []]
