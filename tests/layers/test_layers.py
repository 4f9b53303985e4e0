"""Crates and modules form ladders, and only a few crates ask the operating system for anything."""

import re
import tomllib

import pytest

from harness.programs import ROOT
from layers.modules import Crate

CRATES = sorted(path.name for path in (ROOT / "crates").iterdir())
# These are the host, or are used only by it. The others go through `System`.
MAY_ASK_THE_MACHINE = {"admin", "config", "disk", "server", "simulation", "system", "tls"}
THE_MACHINE = re.compile(
    r"\b(std::(fs|net::(Tcp|Udp)|process::(id|exit|Command)|thread)|mpsc|Condvar|Instant|SystemTime|OsDisk"
    r"|ochre_system::os|getrandom|tempfile|tokio)\b"
)
EXCEPTIONS = [
    # Data for tests.
    ("rdb", "samples"),
    # The time limit of FUNCTION LOAD reads the real clock.
    ("scripting", "host"),
    ("scripting", "sandbox"),
]


def documented_order():
    page = (ROOT / "docs/architecture.md").read_text()
    return re.findall(r"^\| `(\w+)` \|", page.partition("## The layers")[2].split("\n## ")[0], re.M)


def test_the_manual_lists_every_crate():
    assert sorted(documented_order()) == CRATES


@pytest.mark.parametrize("name", CRATES)
def test_a_crate_uses_only_those_before_it(name):
    manifest = tomllib.loads((ROOT / "crates" / name / "Cargo.toml").read_text())
    used = {
        it.removeprefix("ochre-")
        for it in manifest.get("dependencies", [])
        if it.startswith("ochre-")
    }
    order = documented_order()
    assert used <= set(order[: order.index(name)])


@pytest.mark.parametrize("folder", [*(f"crates/{name}" for name in CRATES), "fuzz"])
def test_no_module_is_in_a_circle(folder):
    assert Crate.read(ROOT / folder / "src").circles() == []


@pytest.mark.parametrize("name", sorted(set(CRATES) - MAY_ASK_THE_MACHINE))
def test_threads_sockets_files_and_clocks_come_from_the_host(name):
    crate = Crate.read(ROOT / "crates" / name / "src")
    found = {
        "::".join(module): match[0]
        for module, code in crate.code.items()
        if (match := THE_MACHINE.search(code)) and (name, *module) not in EXCEPTIONS
    }
    assert found == {}


@pytest.mark.parametrize(
    "back",
    [
        "use crate::a::A;",
        "use super::{a::{self}, c};",
        "use super::a::A as Other;",
        "use crate::Exported;",
        "use crate::prelude::*;",
        "fn f() { crate::a::inner::g() }",
    ],
)
def test_a_circle_is_found_however_it_is_spelled(back):
    sources = {
        (): "pub use a::A as Exported;",
        ("a",): "use crate::b::B;",
        ("a", "inner"): "",
        ("b",): back,
        ("c",): "",
        ("prelude",): "pub(crate) use crate::a::A;",
    }
    assert len(Crate(sources).circles()) == 1


def test_parents_comments_and_tests_make_no_circle():
    sources = {
        (): "use a::A; struct Root;",
        ("a",): "use crate::{b::B, Root};",
        (
            "b",
        ): '// crate::a::A\nconst S: &str = "crate::a";\n#[cfg(test)]\nmod t { use crate::a; }',
    }
    assert Crate(sources).circles() == []
