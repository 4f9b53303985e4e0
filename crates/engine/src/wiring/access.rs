//! Applies the users' rights to clients.

use ochre_acl::{Change, Refusal};
use ochre_commands::{Args, Error, Origin, RawArgs, Resolved, Result, Topic};

use super::description::describe;
use crate::client::{Client, Expulsion};
use crate::parts::pubsub::PubSub;
use crate::server::Server;
use crate::server::context::Context;

pub(crate) fn authenticate(cx: &mut Context<'_>, name: &[u8], password: &[u8]) -> Result {
    cx.client.identity = cx.server.acl.authenticate(name, password).map_err(|refusal| {
        record(cx, refusal);
        Error::coded("WRONGPASS invalid username-password pair or user is disabled.")
    })?;
    Ok(())
}

/// Checks the client's rights to a command, its keys and its channels.
#[inline]
pub(crate) fn authorize(cx: &mut Context<'_>, command: Resolved, args: RawArgs<'_>) -> Result {
    if cx.client.identity.is_unrestricted() { Ok(()) } else { check(cx, command, args) }
}

#[inline(never)]
fn check(cx: &mut Context<'_>, command: Resolved, args: RawArgs<'_>) -> Result {
    cx.client.identity.check(command, args, cx.origin).map_err(|(refusal, error)| {
        record(cx, refusal);
        error
    })
}

fn record(cx: &mut Context<'_>, refusal: Refusal) {
    let context = match cx.origin {
        Origin::Script => "lua",
        origin if origin == Origin::Transaction || cx.client.transaction.is_some() => "multi",
        _ => "toplevel",
    };
    let client = describe(cx.client, cx.server).trim_end().to_owned();
    let Server { acl, clock, config, .. } = &mut *cx.server;
    let now = clock.since_epoch().as_millis() as u64;
    acl.log.add(refusal, context, client, now, config.acllog_max_len);
}

/// Runs a subcommand of ACL, and closes the clients that it has left without their rights.
pub(crate) fn run(
    run: ochre_acl::commands::Run,
    cx: &mut Context<'_>,
    args: &mut Args<'_>,
) -> Result {
    let Server { acl, config, commands, system, clock, clients, pubsub, .. } = &mut *cx.server;
    let (reply, identity) = (&mut *cx.reply, &cx.client.identity);
    run(
        &mut ochre_acl::commands::Context { acl, reply, identity, config, commands, system, clock },
        args,
    )?;
    let Some(change) = acl.take_change() else { return Ok(()) };
    if change == Change::DefaultUser {
        clients.renew_terms();
    }
    let ousted = clients.others().chain([&*cx.client]).filter(|client| must_go(client, pubsub));
    for id in ousted.map(|client| client.id).collect::<Vec<_>>() {
        clients.expel(id, Expulsion::Rights);
    }
    Ok(())
}

fn must_go(Client { id, identity, subscriptions, .. }: &Client, pubsub: &PubSub) -> bool {
    let has_lost = |topic| pubsub.names_of(*id, topic).any(|it| !identity.may_listen_to(topic, it));
    identity.is_deleted() || *subscriptions > 0 && Topic::ALL.into_iter().any(has_lost)
}
