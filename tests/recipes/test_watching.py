"""The examples for metrics and the log."""

import json
import re

from harness import OK, wait_until
from harness.web import answer, fetch
from recipes.data import NO_SYNC_DELAY
from recipes.group import NAME, ask_sentinel
from recipes.machines import SENTINEL_PORT
from recipes.manual import Recipe, pages, runs

HTTP_PORT = Recipe("observability.md", "Observability")
SCRAPE = Recipe("observability.md", "Metrics")
SEARCH_LOG = Recipe("observability.md", "The log")


@runs(HTTP_PORT)
def test_the_status_page_is_where_the_comment_says(site):
    site.local.start(HTTP_PORT.text())
    port = int(re.search(r"http://localhost:(\d+)/", HTTP_PORT.text())[1])
    wait_until(lambda: answer(port, "/ready") == (200, "ready"), "the HTTP port")
    assert "<html" in fetch(port, "/").text


@runs(SCRAPE)
def test_the_scrape_configuration_and_its_user(site):
    host, text = site.local, SCRAPE.text()
    (host.folder / "prometheus.yml").write_text(text)
    (host.folder / "ochre-password").write_text("word")
    host.run("promtool check config prometheus.yml")

    port = int(re.search(r'"db1:(\d+)"', text)[1])
    user = re.search("# user (.*)", text)[1].replace("…", "word").split()
    host.use_password()
    host.serve(None, "--http-port", port, "--user", *user)
    login = re.search(r"username: (\w+)", text)[1] + ":word"
    assert "redis_connected_clients" in fetch(port, "/metrics", login).text


def test_prometheus_accepts_the_alerts(site):
    table = pages()["observability.md"].partition("| To alert on |")[2].partition("\n\n")[0]
    rules = [{"alert": "A", "expr": it} for it in re.findall(r"\| `(.+)` \|$", table, re.MULTILINE)]
    assert len(rules) == table.count("\n") - 1 > 0
    groups = [{"name": "ochre", "rules": rules}]
    (site.local.folder / "rules.yml").write_text(json.dumps({"groups": groups}))
    site.local.run("promtool check rules --lint=none rules.yml")


@runs(SEARCH_LOG)
def test_the_log_is_searched_for_an_election_and_a_client(site):
    host, as_json = site.local, ("--log-format", "json", "--logfile")
    by_election, by_client = SEARCH_LOG.commands()
    host.serve(None, *NO_SYNC_DELAY, "--loglevel", "verbose", *as_json, "ochre.log")
    wait_until(lambda: host.ask("CLIENT", "ID") >= 42, "client 42")
    assert json.loads(host.run(by_client).splitlines()[0])["span"]["client"] == 42

    host.serve("config/replica.toml", port=6380)
    host.wait_for(port=6380, master_link_status="up")
    epoch = "--sentinel", "current-epoch", 6
    host.serve("config/sentinel.toml", *as_json, "sentinel-1.log", *epoch, port=SENTINEL_PORT)
    wait_until(lambda: ask_sentinel(host, "FAILOVER", NAME) == OK, "the sentinel to find a replica")
    wait_until(lambda: "+switch-master" in host.run(by_election), "the election in the log")
