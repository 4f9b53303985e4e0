"""Each block and numbered list of the manual is run by a test here, or is accounted for below."""

import importlib
from pathlib import Path

import pytest

from harness.programs import ROOT
from recipes.manual import Recipe, everything, pages, parse, run_by

# Output, a synopsis, or an account of what the server does.
NOTHING_TO_RUN = {
    Recipe("append-only.md", "Loading and repair"),
    Recipe("architecture.md", "A request's path"),
    Recipe("architecture.md", "Adding a command"),
    Recipe("architecture.md", "The layers"),
    Recipe("cluster.md", "Failure and failover"),
    Recipe("configuration.md", "Configuration"),
    Recipe("persistence.md", "Loading"),
    Recipe("sentinel.md", "A failover"),
}

# These need Docker, or build and test the project. Each has the file that does the same.
COVERED_ELSEWHERE = {
    Recipe("README.md", "Ochre"): "Makefile",
    Recipe("deployment.md", "Compose"): "tests/deploy/stack.py",
    Recipe("deployment.md", "Reaching them", 1): "tests/deploy/test_host.py",
    Recipe("deployment.md", "Reaching them", 2): "tests/deploy/test_host.py",
    Recipe("deployment.md", "The image"): "tests/deploy/test_image.py",
    Recipe("testing.md", "Black-box tests"): "Makefile",
    Recipe("testing.md", "The fault campaign"): "tests/faults/__main__.py",
    Recipe("testing.md", "Fuzzing"): "fuzz/run",
    Recipe("testing.md", "The benchmark"): "tests/bench/__main__.py",
}

# Procedures of a sentence or two, which have no text to run, and the tests that follow them.
IN_PROSE = {
    "append-only.md#Turning it on and off": "test_it_can_be_turned_on_and_off_at_run_time",
    "cluster.md#Failure and failover": "test_in_a_cluster_the_replica_forces_a_failover",
    "cluster.md#Managing it": "test_growing_and_shrinking_under_load_loses_and_doubles_nothing",
    "deployment.md#Init scripts": "test_the_log_is_rotated_without_a_signal",
    "deployment.md#Installing": "test_the_tarball",
    "replication.md#A failover that gets no answer": "test_abort_cannot_take_the_request_back",
    "replication.md#A write that cannot be applied": "test_repeating_replicaof_brings_a_full_sync",
    "replication.md#Changing roles": "test_failover_loses_no_write_and_needs_no_full_sync",
    "replication.md#Protecting a replica's data": "test_the_replica_is_promoted_and_the_old",
    "security.md#TLS": "test_new_files_under_the_old_names_are_loaded",
    "sentinel.md#Starting": "test_ochre_takes_the_place_of_a_sentinel_from_its_rewritten_file",
}


def run_here():
    names = [path.stem for path in Path(__file__).parent.glob("test_*.py")]
    modules = [importlib.import_module(f"recipes.{name}") for name in names]
    tests = [it for module in modules for name, it in vars(module).items() if name[:5] == "test_"]
    return set().union(*map(run_by, tests))


def test_no_recipe_is_without_a_test():
    known = run_here() | NOTHING_TO_RUN | COVERED_ELSEWHERE.keys()
    assert everything().keys() - known == set(), "give it a test with @runs, or list it here"
    assert known - everything().keys() == set(), "the manual no longer has this"


def test_the_files_that_cover_the_rest_exist():
    assert [name for name in COVERED_ELSEWHERE.values() if not (ROOT / name).exists()] == []


def test_the_procedures_in_prose_and_their_tests_exist():
    source = "".join(path.read_text() for path in ROOT.glob("tests/*/test_*.py"))
    for place, test in IN_PROSE.items():
        page, heading = place.split("#")
        assert f"# {heading}\n" in pages()[page]
        assert f"def {test}" in source


@pytest.mark.parametrize(
    ("markdown", "found"),
    [
        ("```sh\n# a comment\n1. ls\n```\n", ["# a comment\n1. ls\n"]),
        ("~~~\nls\n~~~\n\n```\npwd\n```\n", ["ls\n", "pwd\n"]),
        ("1. One,\n   more.\n2. Two.\n\nText.\n", ["1. One,\n   more.\n2. Two."]),
        ("1. Run:\n   ```sh\n   ls\n   ```\n", ["1. Run:", "ls\n"]),
        ("Only `text`.\n", []),
    ],
)
def test_blocks_and_lists_are_found(markdown, found):
    expected = {Recipe("page", "Title", n): text for n, text in enumerate(found, 1)}
    assert parse("page", f"# Title\n\n{markdown}") == expected
