"""Throwaway certificate authorities, made with the `openssl` program."""

import ssl
import subprocess
from pathlib import Path

NEW_KEY = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "2")


def _certify(folder: Path, name: str, *options: str | Path) -> tuple[Path, Path]:
    certificate, key = folder / f"{name}.crt", folder / f"{name}.key"
    files: list[str | Path] = ["-out", certificate, "-keyout", key]
    command = ["openssl", "req", "-x509", *NEW_KEY, "-subj", f"/CN={name}", *files, *options]
    subprocess.run(command, check=True, capture_output=True)
    return certificate, key


class Authority:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        self.folder = folder
        self.certificate, self._key = _certify(folder, "ca", "-addext", "keyUsage=keyCertSign")

    def issue(self, name: str) -> tuple[Path, Path]:
        """A certificate for loopback, good for a server or a client, and its key."""
        return _certify(
            self.folder,
            name,
            *("-CA", self.certificate, "-CAkey", self._key),
            *("-addext", "basicConstraints=CA:FALSE"),
            *("-addext", "subjectAltName=IP:127.0.0.1,DNS:localhost"),
        )

    def server_flags(self, name: str = "server") -> list[str | Path]:
        """All that a server needs besides `--tls-port`."""
        certificate, key = self.issue(name)
        return [
            *("--tls-cert-file", certificate, "--tls-key-file", key),
            *("--tls-ca-cert-file", self.certificate),
        ]

    def client_context(self, identity: tuple[Path, Path] | None) -> ssl.SSLContext:
        context = ssl.create_default_context(cafile=self.certificate)
        if identity:
            context.load_cert_chain(*identity)
        return context
