"""Channels, patterns and shard channels: one connection subscribes, and the other publishes."""

from differential import Command, Family, normalized, unordered


def each_unordered(got, wanted):
    """For a command with one reply, and nothing on the other connection."""
    return got[1] == wanted[1] and len(got[0]) == 1 and unordered(got[0][0], wanted[0][0])


# The order in which a message's patterns match is not defined.
any_order = normalized(lambda connections: [sorted(map(repr, c)) for c in connections])

FAMILY = Family(
    # No channel is empty, even by mutation: in Valkey no pattern matches that one, not even `*`.
    words={"channel": ["a", "ab", "b1", b"\xff\r\n"]},
    commands=[
        Command("(SUBSCRIBE | SSUBSCRIBE) <channel>...", mutate=False),
        "PSUBSCRIBE <pattern>...",
        # Without arguments, these leave their channels in an order that is not defined.
        Command("(UNSUBSCRIBE | SUNSUBSCRIBE) <channel>...", mutate=False, weight=2),
        Command("PUNSUBSCRIBE <pattern>...", mutate=False, weight=2),
        Command(
            "UNSUBSCRIBE | PUNSUBSCRIBE | SUNSUBSCRIBE", mutate=False, connection=1, weight=0.3
        ),
        Command("(SUBSCRIBE | SSUBSCRIBE | PUBLISH | SPUBLISH) [a]", mutate=False, weight=0.2),
        "PING [<value>]",
        "GET <key>",
        Command("(PUBLISH | SPUBLISH) <channel> <value>", any_order, mutate=False),
        Command(
            "(PUBLISH | SPUBLISH) <channel> <value>",
            any_order,
            mutate=False,
            connection=1,
            weight=4,
        ),
        Command("PUBSUB (CHANNELS | SHARDCHANNELS) [<pattern>]", each_unordered, connection=1),
        Command("PUBSUB (NUMSUB | SHARDNUMSUB) [<channel>...]", connection=1),
        Command("PUBSUB NUMPAT", connection=1),
        Command("RESET", weight=0.1),
    ],
    mixes=False,
    pushes=True,
)
