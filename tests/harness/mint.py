"""Certificates of any kind, sound or not, made with the `openssl` program."""

import ssl
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

DAY = 24 * 60 * 60
AUTHORITY = "basicConstraints=critical,CA:TRUE"
LEAF = "basicConstraints=CA:FALSE"
P256 = "ec -pkeyopt ec_paramgen_curve:P-256"
# In seconds from now.
CURRENT, EXPIRED, EARLY = (-DAY, 90 * DAY), (-2 * DAY, -DAY), (DAY, 90 * DAY)

# Only `openssl ca` takes exact dates, and it needs these.
SETTINGS = """
[ca]
default_ca = mint
[mint]
database = index
unique_subject = no
rand_serial = yes
new_certs_dir = .
policy = policy
[policy]
commonName = supplied
emailAddress = optional
"""


@dataclass(frozen=True)
class Certificate:
    name: str
    file: Path
    key: Path


class Mint:
    def __init__(self, folder: Path) -> None:
        self._folder, self._count = folder, 0
        (folder / "settings").write_text(SETTINGS)
        (folder / "index").touch()

    def issue(
        self,
        issuer: Certificate | None,
        *extensions: str,
        dates: tuple[int, int] = CURRENT,
        key: str = P256,
        signing: str = "-md sha256",
        renews: Certificate | None = None,
        name: str = "",
    ) -> Certificate:
        """Without an issuer it signs itself, and without extensions it is of version 1.

        One that `renews` another has the same name and key.
        """
        file, request, listed = (self._new_file() for _ in range(3))
        name = renews.name if renews else name or file.stem
        key_file = renews.key if renews else self._new_file()
        keying = ["-key"] if renews else ["-newkey", *key.split(), "-nodes", "-keyout"]
        self.openssl("req", "-new", "-subj", f"/CN={name}", "-out", request, *keying, key_file)

        start, end = (time.strftime("%Y%m%d%H%M%SZ", time.gmtime(time.time() + it)) for it in dates)
        listed.write_text("\n".join(extensions))
        signer = ["-cert", str(issuer.file)] if issuer else ["-selfsign"]
        listing = ["-extfile", str(listed)] if extensions else []
        self.openssl(
            *f"ca -batch -notext -config settings -startdate {start} -enddate {end}".split(),
            *(signer + listing + signing.split()),
            *("-keyfile", issuer.key if issuer else key_file),
            *("-in", request, "-out", file),
        )
        return Certificate(name, file, key_file)

    def bundle(self, certificates: Sequence[Certificate]) -> Path:
        return self.write(b"".join(it.file.read_bytes() for it in certificates))

    def write(self, contents: bytes) -> Path:
        (file := self._new_file()).write_bytes(contents)
        return file

    def flags(self, shown: Sequence[Certificate], trusted: Sequence[Certificate]) -> list[str]:
        """For a server that shows one chain and trusts some certificates."""
        return [
            *("--tls-cert-file", str(self.bundle(shown)), "--tls-key-file", str(shown[0].key)),
            *("--tls-ca-cert-file", str(self.bundle(trusted))),
        ]

    def context(self, shown: Sequence[Certificate]) -> ssl.SSLContext:
        """For a client that shows exactly this chain, and trusts any server."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        context.set_ciphers("DEFAULT@SECLEVEL=0")
        context.load_cert_chain(self.bundle(shown), shown[0].key)
        return context

    def openssl(self, *arguments: str | Path) -> bytes:
        run = subprocess.run(["openssl", *arguments], cwd=self._folder, capture_output=True)
        if run.returncode != 0:
            raise RuntimeError(run.stderr.decode())
        return run.stdout

    def _new_file(self) -> Path:
        self._count += 1
        return self._folder / f"n{self._count}.pem"
