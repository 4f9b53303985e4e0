//! Choosing clients by their properties, and CLIENT KILL.

use std::time::Duration;

use crate::client::{Client, ClientId, Expulsion, Role};
use crate::commands::prelude::*;
use crate::server::Server;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Normal,
    PubSub,
    Primary,
    Replica,
}

impl Kind {
    pub(super) fn parse(name: &[u8]) -> Result<Self> {
        match name.to_ascii_lowercase().as_slice() {
            b"normal" => Ok(Self::Normal),
            b"pubsub" => Ok(Self::PubSub),
            b"master" | b"primary" => Ok(Self::Primary),
            b"slave" | b"replica" => Ok(Self::Replica),
            _ => Err(Error::quoting("Unknown client type '", name, "'")),
        }
    }

    pub(super) fn of(client: &Client) -> Self {
        match client.role {
            Role::Primary => Self::Primary,
            Role::Replica => Self::Replica,
            Role::Normal if client.subscriptions > 0 => Self::PubSub,
            Role::Normal => Self::Normal,
        }
    }
}

/// Every client that is not already on its way out, the caller included, oldest first.
pub(super) fn all_clients<'a>(cx: &'a Context<'_>) -> Vec<&'a Client> {
    let mut clients: Vec<_> =
        cx.server.clients.others().filter(|client| !client.is_closing()).collect();
    clients.push(cx.client);
    clients.sort_unstable_by_key(|client| client.id);
    clients
}

#[derive(Default)]
struct Filter<'a> {
    id: Option<ClientId>,
    kind: Option<Kind>,
    user: Option<&'a [u8]>,
    address: Option<&'a [u8]>,
    local_address: Option<&'a [u8]>,
    min_age: Duration,
    spared: Option<ClientId>,
}

impl<'a> Filter<'a> {
    fn parse(cx: &Context<'_>, args: &mut Args<'a>) -> Result<Self> {
        let mut filter = Self { spared: Some(cx.client.id), ..Self::default() };
        while args.peek().is_some() {
            if args.option("ID") {
                let id = args.int_or(1..=i64::MAX, "client-id should be greater than 0")?;
                filter.id = Some(ClientId(id.cast_unsigned()));
            } else if args.option("TYPE") {
                filter.kind = Some(Kind::parse(args.bytes()?)?);
            } else if args.option("USER") {
                let user = args.bytes()?;
                if !cx.server.acl.has_user(user) {
                    return Err(Error::quoting("No such user '", user, "'"));
                }
                filter.user = Some(user);
            } else if args.option("ADDR") {
                filter.address = args.next();
            } else if args.option("LADDR") {
                filter.local_address = args.next();
            } else if args.option("MAXAGE") {
                let seconds =
                    args.int_or(i64::MIN..=i64::MAX, "maxage is not an integer or out of range")?;
                if seconds <= 0 {
                    return Err(Error::Message("maxage should be greater than 0"));
                }
                filter.min_age = Duration::from_secs(seconds.cast_unsigned());
            } else if args.option("SKIPME") {
                filter.spared = args
                    .choice(&[("YES", Some(cx.client.id)), ("NO", None)])
                    .ok_or(Error::Syntax)?;
            } else {
                return Err(Error::Syntax);
            }
        }
        Ok(filter)
    }

    fn admits(&self, client: &Client, server: &Server) -> bool {
        self.spared != Some(client.id)
            && self.id.is_none_or(|id| id == client.id)
            && self.kind.is_none_or(|kind| kind == Kind::of(client))
            && self.user.is_none_or(|user| user == client.identity.name())
            && self.address.is_none_or(|address| address == client.peer.address.as_bytes())
            && self
                .local_address
                .is_none_or(|address| address == client.peer.local_address.as_bytes())
            && server.clock.now() - client.connected_at >= self.min_age
    }
}

pub(super) fn kill(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let by_address_alone = args.len() == 1;
    let filter = if by_address_alone {
        Filter { address: args.next(), ..Filter::default() }
    } else {
        Filter::parse(cx, args)?
    };
    let chosen = all_clients(cx).into_iter().filter(|client| filter.admits(client, cx.server));
    let chosen: Vec<_> = chosen.map(|client| client.id).collect();
    for id in &chosen {
        cx.server.clients.expel(*id, Expulsion::Killed);
        // A command later in this turn must not hand it an element.
        cx.server.blocking.remove(*id);
    }
    match chosen.len() {
        0 if by_address_alone => return Err(Error::Message("No such client")),
        _ if by_address_alone => cx.reply.ok(),
        count => cx.reply.integer(count),
    }
    Ok(())
}
