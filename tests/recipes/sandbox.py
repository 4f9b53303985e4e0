"""Runs a function in a child process with a network, a root folder and process ids of its own.

A recipe names real ports and paths, such as 6379 and /backup. Here they belong to the test, the
machine's files are absent or read-only, and whatever a recipe leaves running ends with the test.
"""

import ctypes
import os
import signal
import sys
import tempfile
import traceback
from collections.abc import Callable
from pathlib import Path

from harness import Product
from harness.programs import ROOT, built

# From <sched.h>, <sys/mount.h> and <sys/prctl.h>.
NEW_MOUNTS, NEW_USERS, NEW_PIDS, NEW_NETWORK = 0x20000, 0x10000000, 0x20000000, 0x40000000
READ_ONLY, REMOUNT, BIND, RECURSIVE, PRIVATE = 0x1, 0x20, 0x1000, 0x4000, 0x40000
SET_PARENT_DEATH_SIGNAL = 1

SYSTEM = "/usr", "/bin", "/sbin", "/lib", "/lib64", "/dev", "/sys", "/etc/alternatives", "/etc/ssl"
FILES = {
    "etc/passwd": "root:x:0:0::/tmp:/bin/sh\n",
    "etc/group": "root:x:0:\n",
    "etc/hosts": "127.0.0.1 localhost\n",
    "etc/nsswitch.conf": "hosts: files\n",
}

_libc = ctypes.CDLL(None, use_errno=True)


def _call(name: str, *arguments: object) -> None:
    if _libc[name](*arguments) != 0:
        raise OSError(ctypes.get_errno(), f"{name}{arguments}: {os.strerror(ctypes.get_errno())}")


def _mount(source: Path | str, target: Path, flags: int = 0, kind: str = "") -> None:
    _call("mount", os.fsencode(source), bytes(target), kind.encode(), ctypes.c_ulong(flags), None)


def _share(folder: Path, root: Path) -> None:
    target = root / folder.relative_to("/")
    target.mkdir(parents=True, exist_ok=True)
    _mount(folder, target, BIND | RECURSIVE)
    # A user namespace may not drop these.
    kept = os.statvfs(target).f_flag & (os.ST_NOSUID | os.ST_NODEV | os.ST_NOEXEC)
    _mount("", target, REMOUNT | BIND | READ_ONLY | kept)


def _change_root(root: Path) -> None:
    _mount("", Path("/"), PRIVATE | RECURSIVE)
    _mount("tmpfs", root, kind="tmpfs")
    for name in "backup", "etc", "proc", "run", "tmp", "var":
        (root / name).mkdir()
    (root / "var/run").symlink_to("/run")
    for name, text in FILES.items():
        (root / name).write_text(text)
    programs = Product.OCHRE.binary().resolve().parent, built("ochre-admin").resolve().parent
    ours = {path.resolve() for path in (ROOT, Path(sys.prefix), Path(sys.base_prefix), *programs)}
    for folder in [*filter(Path.exists, map(Path, SYSTEM)), *sorted(ours)]:
        _share(folder, root)
    _mount("proc", root / "proc", kind="proc")
    os.chroot(root)
    os.chdir("/tmp")
    tempfile.tempdir = os.environ["TMPDIR"] = "/tmp"


def _unshare() -> None:
    user, group = os.getuid(), os.getgid()
    _call("unshare", NEW_USERS | NEW_MOUNTS | NEW_PIDS | NEW_NETWORK)
    Path("/proc/self/setgroups").write_text("deny")
    Path("/proc/self/uid_map").write_text(f"0 {user} 1")
    Path("/proc/self/gid_map").write_text(f"0 {group} 1")


def _in_child(work: Callable[[], bool]) -> bool:
    """Whether `work` returned true. The child does not outlive this call."""
    sys.stdout.flush()
    if (child := os.fork()) == 0:
        passed = False
        try:
            _call("prctl", SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGKILL))
            passed = work()
        except BaseException:
            traceback.print_exc()
        finally:
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(0 if passed else 1)
    try:
        return os.waitpid(child, 0)[1] == 0
    except BaseException:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        raise


def passes_in_sandbox(test: Callable[[], None]) -> bool:
    """An exception is printed to standard error."""

    def as_first_process() -> bool:
        _change_root(Path(root))
        test()
        return True

    def enter() -> bool:
        _unshare()
        return _in_child(as_first_process)

    with tempfile.TemporaryDirectory(prefix="ochre-") as root:
        return _in_child(enter)
