//! CLIENT LIST and CLIENT INFO.

use super::selection::{Kind, all_clients};
use crate::client::ClientId;
use crate::commands::prelude::*;
use crate::wiring::description::describe;

pub(super) fn info(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.reply.verbatim(b"txt", describe(cx.client, cx.server));
    Ok(())
}

pub(super) fn list(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let mut clients = all_clients(cx);
    if args.len() == 2 && args.keyword("TYPE") {
        let kind = Kind::parse(args.bytes()?)?;
        clients.retain(|client| Kind::of(client) == kind);
    } else if args.option("ID") {
        let mut ids = Vec::new();
        while args.peek().is_some() {
            ids.push(ClientId(
                args.int_or(i64::MIN..=i64::MAX, "Invalid client ID")?.cast_unsigned(),
            ));
        }
        ids.sort_unstable();
        clients.retain(|client| ids.binary_search(&client.id).is_ok());
    }
    args.finish()?;
    let lines: String = clients.into_iter().map(|client| describe(client, cx.server)).collect();
    cx.reply.verbatim(b"txt", lines);
    Ok(())
}
