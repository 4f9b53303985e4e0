"""Binaries from the tarball and from `cargo install`, away from the checkout."""

import os

import pytest

from deploy.commands import run
from harness.programs import ROOT


def try_out(servers, binaries, **options):
    ochre = servers.ochre(binary=binaries / "ochre-server", **options)
    assert ochre.client()("EVAL", "redis.call('SET', 'k', 'v') return 1", 0) == 1
    ochre.client()("SAVE")
    admin, env = binaries / "ochre-admin", {"OCHRE_PORT": str(ochre.port)}
    run(admin, "ping", env=env, cwd=ochre.folder)
    run(admin, "check-rdb", "dump.rdb", cwd=ochre.folder)


def test_the_tarball(servers, tmp_path):
    run("make", "dist", "PROFILE=dev", f"DIST_DIR={tmp_path}")
    [tarball] = tmp_path.glob("*.tar.gz")
    run("tar", "--extract", "--file", tarball, cwd=tmp_path)
    folder = tmp_path / tarball.name.removesuffix(".tar.gz")
    _, version = run(folder / "bin/ochre-server", "--version").split()
    assert folder.name.startswith(f"ochre-{version}-")
    assert (folder / "config/ochre@.service").exists() and (folder / "docs/deployment.md").exists()
    try_out(servers, folder / "bin", config=folder / "config/standalone.toml")


@pytest.mark.skipif("DEPLOY_INSTALL" not in os.environ, reason="slow; set DEPLOY_INSTALL=1")
@pytest.mark.timeout(1800)
def test_cargo_install_from_git(servers, tmp_path):
    """Installs the last commit."""
    target = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
    places = f"--git=file://{ROOT}", f"--root={tmp_path}", f"--target-dir={target}"
    crates = "ochre-server", "ochre-admin"
    run("cargo", "install", "--locked", "--debug", *places, *crates, cwd=tmp_path)
    try_out(servers, tmp_path / "bin")
