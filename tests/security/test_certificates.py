"""Which certificates, keys and files are accepted, beside Redis."""

import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from harness import OK, Client, Product, Status, wait_until
from harness.admin import admin
from harness.mint import AUTHORITY, EARLY, EXPIRED, LEAF, Mint
from harness.waiting import DEADLINE

PONG = Status("PONG")
P521 = "ec -pkeyopt ec_paramgen_curve:P-521"
UUID = f"2.25.{2**127 + 1}"
VERSIONS = [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3]
BOTH, CLIENT, SERVER, NEITHER = {"client", "server"}, {"client"}, {"server"}, set()


@pytest.fixture
def mint(tmp_path):
    return Mint(tmp_path)


def chains(mint):
    """Yields a name, the chain shown, the certificates trusted, and the sides that may show it."""
    issue = mint.issue
    root = issue(None, AUTHORITY)
    middle = issue(root, AUTHORITY)
    leaf, low = issue(root, LEAF), issue(middle, LEAF)
    yield "plain", [leaf], [root], BOTH
    yield "a stranger", [leaf, root], [issue(None, AUTHORITY)], NEITHER
    yield "intermediate shown", [low, middle], [root], BOTH
    yield "intermediate trusted", [low], [middle, root], BOTH
    yield "intermediate missing", [low], [root], NEITHER
    yield "any order, with extras", [low, root, leaf, middle], [root], BOTH
    yield "leaf trusted without its issuer", [leaf], [leaf], NEITHER
    yield "issued by a trusted leaf", [issue(leaf, LEAF)], [leaf], NEITHER

    # What may be said of an authority, and whether it then serves as a root and below one.
    for name, extensions, options, as_root, as_middle in [
        ("expired", [AUTHORITY], {"dates": EXPIRED}, NEITHER, NEITHER),
        ("early", [AUTHORITY], {"dates": EARLY}, NEITHER, NEITHER),
        ("CA:FALSE", [LEAF], {}, NEITHER, NEITHER),
        ("version 1", [], {}, BOTH, NEITHER),
        ("unconstrained", ["subjectKeyIdentifier=hash"], {}, NEITHER, NEITHER),
        ("keyCertSign alone", ["keyUsage=keyCertSign"], {}, BOTH, NEITHER),
        ("no keyCertSign", [AUTHORITY, "keyUsage=digitalSignature"], {}, NEITHER, NEITHER),
        ("for servers", [AUTHORITY, "extendedKeyUsage=serverAuth"], {}, SERVER, SERVER),
        ("unknown extension", [AUTHORITY, "1.2.3.4=critical,DER:0500"], {}, NEITHER, NEITHER),
        ("path length 0", [f"{AUTHORITY},pathlen:0"], {}, BOTH, BOTH),
        ("SHA-1", [AUTHORITY], {"signing": "-md sha1"}, BOTH, NEITHER),
    ]:
        other = issue(None, *extensions, renews=root, **options)
        yield f"root: {name}", [leaf], [other], as_root
        other = issue(root, *extensions, renews=middle, **options)
        yield f"trusted intermediate: {name}", [low], [root, other], as_middle
        yield f"shown intermediate: {name}", [low, other], [root], as_middle

    old_root = issue(None, AUTHORITY, renews=root, dates=EXPIRED)
    old_middle = issue(root, AUTHORITY, renews=middle, dates=EXPIRED)
    short = issue(None, f"{AUTHORITY},pathlen:0", renews=root)
    yield "intermediate of an expired root", [low], [middle, old_root], NEITHER
    yield "a renewed root that is only shown", [leaf, root], [old_root], NEITHER
    yield "renewed", [low], [old_root, old_middle, root, middle], BOTH
    yield "too long a path, shown", [low, middle], [short], NEITHER
    yield "too long a path, trusted", [low], [middle, short], NEITHER

    namesake = issue(root, AUTHORITY, name=root.name)
    under_namesake = issue(namesake, LEAF)
    yield "an intermediate with its root's name", [under_namesake], [namesake, root], BOTH
    yield "the same, of an expired root", [under_namesake], [namesake, old_root], NEITHER

    fenced = issue(None, AUTHORITY, "nameConstraints=critical,permitted;DNS:a.test", renews=root)
    for host, sides in [("x.a.test", BOTH), ("x.b.test", NEITHER)]:
        named = issue(middle, LEAF, f"subjectAltName=DNS:{host}")
        yield f"name constraints: {host}, shown", [named, middle], [fenced], sides
        yield f"name constraints: {host}, trusted", [named], [middle, fenced], sides
    subtrees = "permitted;DNS:a.test,excluded;DNS:no.a.test,permitted;email:a.test"
    fenced = issue(None, AUTHORITY, f"nameConstraints=critical,{subtrees}", renews=root)
    for name, extension, sides in [
        ("X.A.test", LEAF, BOTH),
        ("xa.test", LEAF, NEITHER),
        ("x.no.a.test", LEAF, NEITHER),
        ("x.b.test", "subjectAltName=DNS:x.a.test", BOTH),
        ("x/emailAddress=x@a.test", LEAF, BOTH),
        ("x/emailAddress=x@b.a.test", LEAF, NEITHER),
    ]:
        yield f"name constraints: CN={name}", [issue(root, extension, name=name)], [fenced], sides

    for name, extensions, options, sides in [
        ("expired", [LEAF], {"dates": EXPIRED}, NEITHER),
        ("early", [LEAF], {"dates": EARLY}, NEITHER),
        ("version 1", [], {}, BOTH),
        ("CA:TRUE", [AUTHORITY], {}, BOTH),
        ("for clients", ["extendedKeyUsage=clientAuth"], {}, CLIENT),
        ("for servers", ["extendedKeyUsage=serverAuth"], {}, SERVER),
        ("for Netscape's clients", ["nsCertType=client"], {}, CLIENT),
        ("only signs certificates", ["keyUsage=keyCertSign"], {}, NEITHER),
        ("unknown extension", ["1.2.3.4=critical,DER:0500"], {}, NEITHER),
        (
            "long identifiers",
            [f"{UUID}=DER:0500", f"extendedKeyUsage={UUID},clientAuth"],
            {},
            CLIENT,
        ),
        ("long critical identifier", [f"{UUID}=critical,DER:0500"], {}, NEITHER),
        ("critical policy", ["certificatePolicies=critical,1.2.3.4"], {}, BOTH),
        ("SHA-512", [LEAF], {"signing": "-md sha512"}, BOTH),
        ("SHA-1", [LEAF], {"signing": "-md sha1"}, NEITHER),
    ]:
        yield f"leaf: {name}", [issue(root, *extensions, **options)], [root], sides

    yield "self-signed authority", [root], [root], BOTH
    yield "self-signed and expired", [old_root], [old_root], NEITHER
    yield "self-signed by a stranger", [root], [middle], NEITHER
    alone = issue(None, LEAF)
    yield "self-signed leaf", [alone], [alone], BOTH


def serves(port, context):
    try:
        with Client.tls(port, context) as client:
            return client("PING") == PONG
    except (ssl.SSLError, ConnectionError):
        return False


def dials(servers, mint, shown, dial):
    """Whether `dial` completes a handshake with a server that shows this chain."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.set_ciphers("DEFAULT@SECLEVEL=0")
    context.load_cert_chain(mint.bundle(shown), shown[0].key)
    port = servers.port()
    with ThreadPoolExecutor() as pool:
        # A second attempt finds nobody listening.
        with socket.create_server(("127.0.0.1", port)) as listener:
            listener.settimeout(DEADLINE)
            dialling = pool.submit(dial, port)
            connection, _ = listener.accept()
        connection.settimeout(DEADLINE)
        has_spoken = False
        with (
            suppress(ssl.SSLError, ConnectionError),
            context.wrap_socket(connection, server_side=True) as secured,
        ):
            has_spoken = secured.recv(1) == b"*"
        dialling.result()
        return has_spoken


def test_chains_are_judged_as_redis_judges_them(servers, mint):
    own = mint.issue(None, LEAF)

    class Judge:
        def __init__(self, start):
            self.port = servers.port()
            flags = "--tls-port", self.port, "--tls-cluster", "yes", *mint.flags([own], [own])
            self.client = start(*flags).client()
            assert self.client("SET", "k", 1) == OK

        def migrate(self, port):
            self.client("MIGRATE", "127.0.0.1", port, "k", 0, int(DEADLINE * 1000), "COPY")

        def sides(self, shown, trusted):
            assert self.client("CONFIG", "SET", "tls-ca-cert-file", str(trusted)) == OK
            verdicts = {
                "client": serves(self.port, mint.context(shown)),
                "server": dials(servers, mint, shown, self.migrate),
            }
            return {side for side, is_accepted in verdicts.items() if is_accepted}

    judges = {"redis": Judge(servers.redis_8), "ochre": Judge(servers.ochre)}
    wrong = []
    for name, shown, trusted, expected in chains(mint):
        file = mint.bundle(trusted)
        for product, judge in judges.items():
            if (sides := judge.sides(shown, file)) != expected:
                wrong.append(f"{name}: {product} accepts {sides or 'neither'}")

        def ping(port, file=file):
            admin("ping", f"127.0.0.1:{port}", "--tls", "--cacert", file, "--timeout", DEADLINE)

        if dials(servers, mint, shown, ping) != ("server" in expected):
            wrong.append(f"{name}: ochre-admin")
    assert not wrong, "\n".join(wrong)


def test_an_intermediate_may_be_trusted_without_its_root(servers, mint):
    root, port = mint.issue(None, AUTHORITY), servers.port()
    ours, theirs = mint.issue(root, AUTHORITY), mint.issue(root, AUTHORITY)
    leaf = mint.issue(ours, LEAF)
    servers.ochre("--tls-port", port, *mint.flags([leaf], [ours]))
    assert serves(port, mint.context([leaf]))
    assert serves(port, mint.context([leaf, ours, root]))
    assert not serves(port, mint.context([mint.issue(theirs, LEAF), theirs, root]))


def test_the_bus_the_replica_and_the_sentinel_refuse_an_expired_root(servers, mint):
    root, old_root = mint.issue(None, AUTHORITY), mint.issue(None, AUTHORITY, dates=EXPIRED)
    good, bad = mint.issue(root, LEAF), mint.issue(old_root, LEAF)
    flags = "--tls-replication", "yes", *mint.flags([good], [root, old_root])

    def replica(port):
        servers.ochre(*flags, "--replicaof", "127.0.0.1", port)

    def sentinel(port):
        file = mint.write(f"sentinel monitor group 127.0.0.1 {port} 1\n".encode())
        servers.ochre("--sentinel", *flags, config=file)

    for dial in (replica, sentinel):
        assert [dials(servers, mint, [leaf], dial) for leaf in (good, bad)] == [True, False]

    bus, port = servers.port(), servers.port()
    cluster = "--cluster-enabled", "yes", "--tls-cluster", "yes", "--cluster-port", bus
    servers.ochre(*flags, *cluster, "--tls-port", port)
    with Client.tls(bus, mint.context([bad])) as link, pytest.raises(ssl.SSLError, match="ALERT"):
        link.read()


def test_a_lone_certificate_is_shown_with_its_intermediates(servers, mint):
    root = mint.issue(None, AUTHORITY)
    high = mint.issue(root, AUTHORITY)
    low = mint.issue(high, AUTHORITY)
    leaf, plain = mint.issue(low, LEAF), mint.issue(root, LEAF)
    trusted = [mint.issue(high, AUTHORITY, renews=low, dates=EXPIRED), root, low, high]
    port, primary_port = servers.port(), servers.port()

    # The other ends know only the root.
    primary = servers.redis_8("--tls-port", primary_port, *mint.flags([plain], [root])).client()
    follow = "--tls-replication", "yes", "--replicaof", "127.0.0.1", primary_port
    servers.ochre("--tls-port", port, *mint.flags([leaf], trusted), *follow)
    context = mint.context([plain])
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_verify_locations(root.file)
    assert serves(port, context)
    files = "--cacert", mint.bundle(trusted), "--cert", leaf.file, "--key", leaf.key
    assert admin("ping", f"127.0.0.1:{primary_port}", "--tls", *files).stdout == "PONG\n"
    wait_until(lambda: primary.info("replication")["connected_slaves"] == "1", "the replica")


@pytest.mark.parametrize(
    ("key", "signing"),
    [
        (P521, "-md sha256"),
        (P521, "-md sha512"),
        ("ec -pkeyopt ec_paramgen_curve:P-384", "-md sha512"),
        ("ed25519", "-md default"),
        ("rsa:2048", "-md sha256 -sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:digest"),
    ],
)
def test_kinds_of_key(servers, mint, key, signing):
    root = mint.issue(None, AUTHORITY, key=key, signing=signing)
    leaf = mint.issue(root, LEAF, key=key, signing=signing)
    port, redis_port, flags = servers.port(), servers.port(), mint.flags([leaf], [root])
    ochre = servers.ochre("--tls-port", port, "--tls-cluster", "yes", *flags).client()
    redis = servers.redis_8("--tls-port", redis_port, "--tls-cluster", "yes", *flags).client()
    files = "--cacert", root.file, "--cert", leaf.file, "--key", leaf.key
    for version in ("TLSv1.2", "TLSv1.3"):
        assert redis("CONFIG", "SET", "tls-protocols", version) == OK
        assert admin("ping", f"127.0.0.1:{redis_port}", "--tls", *files).stdout == "PONG\n"
    for version in VERSIONS:
        context = mint.context([leaf])
        context.maximum_version = version
        assert serves(port, context)
    assert ochre("SET", "k", 1) == OK
    assert ochre("MIGRATE", "127.0.0.1", redis_port, "k", 0, int(DEADLINE * 1000)) == OK
    assert redis("MIGRATE", "127.0.0.1", port, "k", 0, int(DEADLINE * 1000)) == OK


def test_forms_of_file(servers, mint):
    leaf = mint.issue(None)
    certificate, key = leaf.file.read_bytes(), leaf.key.read_bytes()
    curve = mint.openssl("ecparam", "-name", "prime256v1")
    forms = {
        "one file for both": (key + certificate,) * 2,
        "Windows": [b"\xef\xbb\xbf" + it.replace(b"\n", b"\r\n") for it in (certificate, key)],
        "with text": (mint.openssl("x509", "-text", "-in", leaf.file), b"Attributes\n" + key),
        "SEC 1": (certificate, curve + mint.openssl("ec", "-in", leaf.key)),
        "no public key": (certificate, mint.openssl("ec", "-no_public", "-in", leaf.key)),
    }
    for start in (servers.redis_8, servers.ochre):
        port = servers.port()
        client = start("--tls-port", port, *mint.flags([leaf], [leaf])).client()
        for name, contents in forms.items():
            file, key_file = (str(mint.write(it)) for it in contents)
            files = "tls-cert-file", file, "tls-key-file", key_file, "tls-ca-cert-file", file
            assert client("CONFIG", "SET", *files) == OK, name
            assert serves(port, mint.context([leaf])), name


@pytest.mark.parametrize("key", ["ed448", "rsa:1024", "ec -pkeyopt ec_paramgen_curve:secp256k1"])
def test_another_kind_of_key_is_refused_with_the_kinds_that_work(servers, mint, key):
    root = mint.issue(None, AUTHORITY)
    flags = mint.flags([mint.issue(root, LEAF, key=key)], [root])
    log = servers.prepare(Product.OCHRE, "--tls-port", servers.port(), *flags).fail_to_start()
    assert "its key is not RSA of 2048 to 8192 bits, P-256, P-384, P-521 or Ed25519" in log
