//! Subscribing and publishing.

use ochre_commands::Topic::{self, Channel, Pattern, Shard};
use ochre_commands::{Flags, Origin, glob};

use super::prelude::*;

const SUBSCRIPTION: Flags = flags![PUBSUB | NOSCRIPT | LOADING | STALE | WHILE_SUBSCRIBED];
const PUBLICATION: Flags = flags![PUBSUB | LOADING | STALE | FAST | MAY_REPLICATE];
const QUERY: Flags = flags![PUBSUB | LOADING | STALE];
const SHARD_CHANNELS: &[KeySpec] = &[KeySpec::all_from(1, key_flags![NOT_KEY])];

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "pubsub", categories: categories![], commands: COMMANDS }];

const COMMANDS: &[Command] = &[
    Command::new("subscribe", -2, SUBSCRIPTION, |cx, args| subscribe(cx, args, Channel))
        .subscribes(Channel)
        .doc("2.0.0", "channel [channel ...]", "Listens to channels."),
    Command::new("psubscribe", -2, SUBSCRIPTION, |cx, args| subscribe(cx, args, Pattern))
        .subscribes(Pattern)
        .doc("2.0.0", "pattern [pattern ...]", "Listens to the channels that match patterns."),
    Command::new("ssubscribe", -2, SUBSCRIPTION, |cx, args| subscribe(cx, args, Shard))
        .subscribes(Shard)
        .keys(SHARD_CHANNELS)
        .doc("7.0.0", "shardchannel [shardchannel ...]", "Listens to shard channels."),
    Command::new("unsubscribe", -1, SUBSCRIPTION, |cx, args| unsubscribe(cx, args, Channel)).doc(
        "2.0.0",
        "[channel [channel ...]]",
        "Stops listening to these channels, or to all.",
    ),
    Command::new("punsubscribe", -1, SUBSCRIPTION, |cx, args| unsubscribe(cx, args, Pattern)).doc(
        "2.0.0",
        "[pattern [pattern ...]]",
        "Stops listening to these patterns, or to all.",
    ),
    Command::new("sunsubscribe", -1, SUBSCRIPTION, |cx, args| unsubscribe(cx, args, Shard))
        .keys(SHARD_CHANNELS)
        .doc(
            "7.0.0",
            "[shardchannel [shardchannel ...]]",
            "Stops listening to these shard channels, or to all.",
        ),
    Command::new("publish", 3, PUBLICATION, |cx, args| publish(cx, args, Channel))
        .publishes(Channel)
        .doc("2.0.0", "channel message", "Sends a message to a channel."),
    Command::new("spublish", 3, PUBLICATION, |cx, args| publish(cx, args, Shard))
        .publishes(Shard)
        .keys(&[KeySpec::at(1, key_flags![NOT_KEY])])
        .doc("7.0.0", "shardchannel message", "Sends a message to a shard channel."),
    Command::container("pubsub").doc("2.8.0", "", "Inspects subscriptions."),
    Command::help("pubsub|help", "6.2.0"),
    Command::new("pubsub|channels", -2, QUERY, |cx, args| channels(cx, args, Channel)).doc(
        "2.8.0",
        "[pattern]",
        "Lists the channels that have subscribers.",
    ),
    Command::new("pubsub|shardchannels", -2, QUERY, |cx, args| channels(cx, args, Shard)).doc(
        "7.0.0",
        "[pattern]",
        "Lists the shard channels that have subscribers.",
    ),
    Command::new("pubsub|numsub", -2, QUERY, |cx, args| numsub(cx, args, Channel)).doc(
        "2.8.0",
        "[channel [channel ...]]",
        "Counts the subscribers of channels.",
    ),
    Command::new("pubsub|shardnumsub", -2, QUERY, |cx, args| numsub(cx, args, Shard)).doc(
        "7.0.0",
        "[shardchannel [shardchannel ...]]",
        "Counts the subscribers of shard channels.",
    ),
    Command::new("pubsub|numpat", 2, QUERY, numpat).doc(
        "2.8.0",
        "",
        "Counts the patterns that have subscribers.",
    ),
];

fn confirm(cx: &mut Context<'_>, topic: Topic, action: &str, name: Option<&[u8]>) {
    let count = |topic| cx.server.pubsub.count_of(cx.client.id, topic);
    let (prefix, remaining) = match topic {
        Channel => ("", count(Channel) + count(Pattern)),
        Pattern => ("p", count(Channel) + count(Pattern)),
        Shard => ("s", count(Shard)),
    };
    cx.reply.push(3);
    cx.reply.bulk([prefix, action].concat());
    cx.reply.bulk_or_null(name);
    cx.reply.integer(remaining);
}

fn subscribe(cx: &mut Context<'_>, args: &mut Args<'_>, topic: Topic) -> Result {
    if topic == Shard && !cx.can_block() {
        return Err(Error::Message("SSUBSCRIBE isn't allowed for a DENY BLOCKING client"));
    }
    for name in args {
        cx.client.subscriptions +=
            usize::from(cx.server.pubsub.subscribe(cx.client.id, topic, name));
        confirm(cx, topic, "subscribe", Some(name));
    }
    Ok(())
}

fn unsubscribe(cx: &mut Context<'_>, args: &mut Args<'_>, topic: Topic) -> Result {
    let mut names: Vec<Vec<u8>> = args.map(Vec::from).collect();
    if names.is_empty() {
        names.extend(cx.server.pubsub.names_of(cx.client.id, topic).map(Vec::from));
    }
    if names.is_empty() {
        confirm(cx, topic, "unsubscribe", None);
    }
    for name in &names {
        cx.client.subscriptions -=
            usize::from(cx.server.pubsub.unsubscribe(cx.client.id, topic, name));
        confirm(cx, topic, "unsubscribe", Some(name));
    }
    Ok(())
}

fn publish(cx: &mut Context<'_>, args: &mut Args<'_>, topic: Topic) -> Result {
    let (channel, message) = (args.bytes()?, args.bytes()?);
    cx.reply.integer(cx.server.pubsub.publish(&mut cx.server.clients, topic, channel, message));
    if let Some(cluster) = &mut cx.server.cluster {
        cluster.publish(topic, channel, message);
        return Ok(());
    }
    let name: &[u8] = if topic == Topic::Shard { b"SPUBLISH" } else { b"PUBLISH" };
    cx.db.log.append_for_replicas(cx.db.view.db, &[name, channel, message]);
    // A message is no write, so its reply must not wait for replicas as one does.
    if cx.origin == Origin::Client {
        cx.db.log.commit();
    }
    Ok(())
}

fn channels(cx: &mut Context<'_>, args: &mut Args<'_>, topic: Topic) -> Result {
    let pattern = args.next().unwrap_or(b"*");
    args.finish().map_err(|_| args.misused())?;
    let names: Vec<_> =
        cx.server.pubsub.names(topic).filter(|name| glob::matches(pattern, name)).collect();
    cx.reply.bulks(names);
    Ok(())
}

fn numsub(cx: &mut Context<'_>, args: &mut Args<'_>, topic: Topic) -> Result {
    cx.reply.array(args.len() * 2);
    for name in args {
        cx.reply.bulk(name);
        cx.reply.integer(cx.server.pubsub.subscriber_count(topic, name));
    }
    Ok(())
}

fn numpat(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.reply.integer(cx.server.pubsub.names(Pattern).len());
    Ok(())
}
