"""Geo indexes, with points in one town, across the world, and at the edges of the map."""

from random import Random

from differential import Command, Family, Template, close_to, integers, mostly
from differential.vocabulary import Draw

_BAD = ["x", "", "nan", "inf", 181, "-180.0001"]


def _coordinate(town: float, limit: float, edges: list[float]) -> Draw:
    def draw(rng: Random) -> str:
        near = rng.gauss(town, 10 ** rng.uniform(-4, 0.5))
        return repr(
            rng.choice([near, near, near, near, rng.uniform(-limit, limit), rng.choice(edges)])
        )

    return mostly(draw, _BAD, 0.01)


_ORDER = "[ASC | DESC] [COUNT <count> [ANY]]"
_DETAILS = "[WITHDIST] [WITHHASH] [WITHCOORD]"
_STORE = "(STORE <key> | STOREDIST distances)"

FAMILY = Family(
    words={
        "longitude": _coordinate(13.4, 180, [-180, -179.99, 0, 179.99, 180]),
        "latitude": _coordinate(52.5, 85, [-85.05112878, -84, 0, 70, 84, 85.05112878]),
        "point": Template("<longitude> <latitude>"),
        "place": integers(0, 40),
        "length": mostly(lambda rng: repr(10 ** rng.uniform(-1, 4.5)), [0, -1, "x", "inf"], 0.04),
        "unit": mostly(["m", "km", "km", "KM", "mi", "ft"], ["yd", ""], 0.03),
        "radius": Template("<length> <unit>"),
        "area": Template(
            "(FROMMEMBER <place> | FROMLONLAT <point>)"
            " (BYRADIUS <length> <unit> | BYBOX <length> <length> <unit>)"
        ),
    },
    commands=[
        Command("GEOADD <key> (<point> <place>)...", weight=6),
        "GEOADD <key> [NX] [XX] [CH] (<point> <place>)...",
        "(GEOPOS | GEOHASH) <key> [<place>...]",
        "GEODIST <key> <place> <place> [<unit>]",
        Command(f"GEOSEARCH <key> <area> {_ORDER} {_DETAILS}", weight=4),
        Command("GEOSEARCH <key> <area> <area>", weight=0.2),
        Command(f"GEOSEARCHSTORE <key> <key> <area> {_ORDER}", weight=0.2),
        f"GEOSEARCHSTORE distances <key> <area> {_ORDER} STOREDIST",
        f"(GEORADIUS | GEORADIUS_RO) <key> <point> <radius> {_ORDER} {_DETAILS}",
        f"(GEORADIUSBYMEMBER | GEORADIUSBYMEMBER_RO) <key> <place> <radius> {_ORDER} {_DETAILS}",
        Command(
            f"(GEORADIUS | GEORADIUS_RO) <key> <point> <radius> {_STORE} [WITHDIST]",
            weight=0.3,
        ),
        Command(f"GEORADIUSBYMEMBER <key> <place> <radius> {_STORE} {_ORDER}", weight=0.3),
        # The same doubles, though Valkey now and then spells one with a needless digit.
        Command("ZRANGE (<key> | distances) 0 -1 WITHSCORES", close_to(0)),
    ],
)
