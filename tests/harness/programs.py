"""Where the servers and Redis's tools are on this machine."""

import os
import shutil
import sys
from enum import StrEnum
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


class MissingProgramError(Exception):
    pass


class Product(StrEnum):
    OCHRE = "ochre"
    VALKEY = "valkey"
    REDIS = "redis"

    def binary(self) -> Path:
        match self:
            case Product.OCHRE:
                chosen = os.environ.get("SERVER_BINARY")
                return Path(chosen).absolute() if chosen else built("ochre-server")
            case Product.VALKEY:
                return _peer("valkey-server")
            case Product.REDIS:
                return tool("redis-server")


def built(name: str, profile: str = "debug") -> Path:
    """One of the workspace's own binaries."""
    path = _target() / profile / name
    if not path.exists():
        raise MissingProgramError(f"{path} is missing; build it with cargo")
    return path


def last_release() -> Path:
    """The server of the last release, or the one that RELEASE_BINARY names."""
    path = Path(os.environ.get("RELEASE_BINARY") or _target() / "last-release/ochre-server")
    if not path.exists():
        raise MissingProgramError(f"{path} is missing; `make last-release` builds it")
    return path.absolute()


def tool(name: str) -> Path:
    """A program from a system package, such as redis-cli."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    if path is None:
        raise MissingProgramError(f"{name} is missing; `make peers` installs it")
    return Path(path)


def redis_8() -> Path:
    """Today's Redis. `Product.REDIS` is the oldest that Ochre works with."""
    return _peer("redis-server")


def _target() -> Path:
    return ROOT / os.environ.get("CARGO_TARGET_DIR", "target")


def _peer(name: str) -> Path:
    path = Path(sys.prefix) / "peers" / name / "bin" / name
    if not path.exists():
        raise MissingProgramError(f"{path} is missing; `make peers` installs it")
    return path
