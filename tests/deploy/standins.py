"""Base images made from this machine's files, since the tests pull none.

The runtime is a shell and the C library. The builder adds the Rust toolchain, a linker, and the
project's dependencies as a debug build has compiled them. It has nothing of the project's own.
"""

import json
import os
import re
import subprocess
import tarfile
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path

from deploy.commands import LABEL, RUN, CommandError, run
from harness.programs import ROOT, built, tool

# Each file by its path in the image.
Files = dict[Path, Path]

# What the C compiler hands to the linker for a Rust program.
LINKER_INPUTS = """
    Scrt1.o crti.o crtn.o crtbeginS.o crtendS.o liblto_plugin.so libgcc.a libgcc_s.so libgcc_s.so.1
    libc.so libm.so libdl.a libpthread.a librt.a libutil.a
""".split()  # noqa: SIM905


def runtime() -> str:
    files = in_place([*with_libraries(Path("/bin/sh")), *libraries(built("ochre-server"))])
    return _import("runtime", files)


def builder() -> str:
    sysroot = Path(run("rustc", "--print", "sysroot"))
    cargo_home = Path(os.environ.get("CARGO_HOME", Path.home() / ".cargo"))
    standard_library = Path(run("rustc", "--print", "target-libdir"))
    linkers = [*standard_library.parent.glob("bin/**/*lld"), tool("ld"), tool("cc")]
    linkers += [Path(run("cc", f"-print-prog-name={name}")) for name in ("collect2", "lto-wrapper")]
    programs = [sysroot / "bin/cargo", sysroot / "bin/rustc", *linkers]
    programs += [Path("/bin/sh"), *map(tool, ["cp", "ln", "mkdir"])]

    files = in_place(path for program in programs for path in with_libraries(program))
    files |= in_place([*standard_library.glob("*.r*"), *linker_inputs(), *registry(cargo_home)])
    files |= compiled_dependencies()
    return _import(
        "builder",
        files,
        f"ENV PATH={sysroot}/bin:/usr/bin:/bin CARGO_HOME={cargo_home} TMPDIR=/",
        "ENV CARGO_NET_OFFLINE=true CARGO_INCREMENTAL=0",
    )


def in_place(paths: Iterable[Path]) -> Files:
    return {Path(os.path.normpath(path)): path for path in paths}


def libraries(program: Path) -> list[Path]:
    return [Path(path) for path in re.findall(r"(/\S+) \(0x", run("ldd", program))]


def with_libraries(program: Path) -> list[Path]:
    return [program, *libraries(program)]


def linker_inputs() -> Iterator[Path]:
    for name in LINKER_INPUTS:
        path = Path(run("cc", f"-print-file-name={name}"))
        yield path
        # Some are scripts that name the real files.
        if (text := path.read_bytes()).startswith(b"/* GNU ld script"):
            yield from (Path(os.fsdecode(named)) for named in re.findall(rb" (/\w\S+)", text))


def registry(cargo_home: Path) -> Iterator[Path]:
    """What cargo needs to resolve Cargo.lock offline."""
    yield from cargo_home.glob("registry/index/*/config.json")
    packages = tomllib.loads((ROOT / "Cargo.lock").read_text())["package"]
    names = {package["name"].lower() for package in packages}
    yield from (
        path
        for path in cargo_home.glob("registry/index/*/.cache/**/*")
        if path.name in names and path.is_file()
    )
    for package in packages:
        yield from cargo_home.glob(f"registry/cache/*/{package['name']}-{package['version']}.crate")


def compiled_dependencies() -> Files:
    output = run("cargo", "build", "--locked", "--workspace", "--message-format", "json")
    sources: set[Path] = set()
    products: set[Path] = set()
    debug = built("ochre-server").parent
    for message in map(json.loads, output.splitlines()):
        if message.get("package_id", "path+").startswith("path+"):
            continue
        if message["reason"] == "compiler-artifact":
            sources.add(Path(message["manifest_path"]).parent)
            products.update(map(Path, message["filenames"]))
        elif message["reason"] == "build-script-executed":
            products.add(Path(message["out_dir"]))

    # Every file of one compilation has its hash in its name, or in the name of its folder.
    hashes = {re.findall("-([0-9a-f]{16})", str(path))[-1] for path in products}
    units = [unit for unit in debug.glob("*/*") if unit.stem[-16:] in hashes]
    files = in_place(path for folder in sources for path in folder.rglob("*"))
    for path in (path for unit in units for path in [unit, *unit.rglob("*")]):
        if path.suffix != ".o":
            files["/src/target/debug" / path.relative_to(debug)] = path
    return files


def _import(name: str, files: Files, *instructions: str) -> str:
    image = f"{RUN}-{name}"
    changes = [f"--change={line}" for line in [f"LABEL {LABEL}", *instructions]]
    command = ["docker", "import", *changes, "-", image]
    folders = {folder for path in files for folder in path.parents[:-1]}
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as importer,
        tarfile.open(fileobj=importer.stdin, mode="w|") as archive,
    ):
        for path in sorted(files.keys() | folders):
            _add(archive, path, files.get(path))
    if importer.returncode != 0:
        raise CommandError(f"docker import of {image} failed")
    return image


def _add(archive: tarfile.TarFile, path: Path, source: Path | None) -> None:
    entry = tarfile.TarInfo(str(path.relative_to("/")))
    # With one time for all, cargo finds nothing that is newer than what was made from it.
    entry.mode, entry.mtime = 0o755, 1_000_000_000
    if source is None or source.is_dir():
        entry.type = tarfile.DIRTYPE
        archive.addfile(entry)
    else:
        entry.size = source.stat().st_size
        with source.open("rb") as content:
            archive.addfile(entry, content)
