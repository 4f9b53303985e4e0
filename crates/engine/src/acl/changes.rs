//! Changes to users, and what they mean for the clients that are logged in.

use std::sync::Arc;

use ochre_commands::{Error, Result, Topic};

use super::profile::Profile;
use super::syntax::is_word;
use super::{BAD_NAME, DEFAULT_USER, User, sources};
use crate::client::{Client, Close};
use crate::context::Context;
use crate::server::Server;

/// Applies all the rules or none, to a user that is created if need be.
pub(crate) fn set_user<'a>(
    cx: &mut Context<'_>,
    name: &[u8],
    rules: impl Iterator<Item = &'a [u8]>,
) -> Result {
    if !is_word(name) {
        return Err(Error::Message(BAD_NAME));
    }
    let Server { acl, config, commands, .. } = &mut *cx.server;
    let old = acl.user(name).map_or_else(|| Profile::new(config), |user| user.profile().clone());
    let new = old.with_rules(rules, config, commands).map_err(|bad| Error::message(bad.reply()))?;
    acl.put(name, new);
    if name == DEFAULT_USER {
        cx.server.clients.renew_terms();
    }
    close_where(cx, has_lost_a_channel);
    Ok(())
}

/// Returns how many there were.
pub(crate) fn delete_users(cx: &mut Context<'_>, names: &[&[u8]]) -> Result<usize> {
    if names.contains(&DEFAULT_USER) {
        return Err(Error::Message("The 'default' user cannot be removed"));
    }
    let deleted: Vec<_> =
        names.iter().filter_map(|name| cx.server.acl.users.remove(*name)).collect();
    retire(cx, &deleted);
    Ok(deleted.len())
}

/// Replaces the users with those of the ACL file, or on an error changes nothing.
pub(crate) fn reload(cx: &mut Context<'_>) -> Result {
    let profiles = sources::read(&cx.server.config, &cx.server.commands).map_err(Error::message)?;
    let acl = &mut cx.server.acl;
    let gone = acl.users.extract_if(.., |name, _| !profiles.contains_key(name));
    let gone: Vec<_> = gone.map(|(_, user)| user).collect();
    profiles.into_iter().for_each(|(name, profile)| acl.put(&name, profile));
    cx.server.clients.renew_terms();
    retire(cx, &gone);
    close_where(cx, has_lost_a_channel);
    Ok(())
}

fn retire(cx: &mut Context<'_>, users: &[Arc<User>]) {
    // A transaction that is under way runs on, and must find no rights left.
    users.iter().for_each(|user| user.set_profile(Profile::nothing()));
    close_where(cx, |client, _| users.iter().any(|user| Arc::ptr_eq(user, &client.identity.user)));
}

fn has_lost_a_channel(client: &Client, server: &Server) -> bool {
    let is_lost = |topic, name| {
        let profile = client.identity.user.profile();
        !profile.all_selectors().any(|selector| selector.permits_channel(topic, name))
    };
    client.subscriptions > 0
        && [Topic::Channel, Topic::Pattern, Topic::Shard]
            .into_iter()
            .any(|topic| server.pubsub.names_of(client.id, topic).any(|name| is_lost(topic, name)))
}

fn close_where(cx: &mut Context<'_>, must_go: impl Fn(&Client, &Server) -> bool) {
    let clients = cx.server.clients.others().chain([&*cx.client]);
    let ids: Vec<_> =
        clients.filter(|client| must_go(client, cx.server)).map(|client| client.id).collect();
    ids.into_iter().for_each(|id| cx.server.clients.close(id, Close::Now));
}
