//! CLIENT: a connection's own options, and control over the others. Tracking is in `caching`.

pub(super) mod listing;
mod selection;

use ochre_commands::{Flags, Timeout};

use super::connection::check_client_name;
use super::prelude::*;
use crate::client::{ClientId, ReplyMode};
use crate::parts::blocking::Interruption;
use crate::parts::pause::Scope;

const OWN: Flags = flags![NOSCRIPT | LOADING | STALE];
const ADMIN: Flags = OWN.union(Flags::ADMIN);
const ON_ALL_NODES: &[&str] = &["request_policy:all_nodes", "response_policy:all_succeeded"];

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "connection", categories: categories![CONNECTION], commands: COMMANDS }];

const COMMANDS: &[Command] = &[
    Command::container("client").doc("2.4.0", "", "Inspects and controls connections."),
    Command::help("client|help", "5.0.0"),
    Command::new("client|id", 2, OWN, id).doc("5.0.0", "", "Returns this connection's id."),
    Command::new("client|getname", 2, OWN, getname).doc("2.6.9", "", "Returns this connection's name."),
    Command::new("client|setname", 3, OWN, setname).tips(ON_ALL_NODES).doc("2.6.9", "name", "Names this connection."),
    Command::new("client|setinfo", 4, OWN, setinfo).tips(ON_ALL_NODES).doc("7.2.0", "LIB-NAME|LIB-VER value", "Records which client library this connection uses."),
    Command::new("client|capa", -3, OWN, capa).doc("7.2.4", "capability [capability ...]", "Announces what the client can handle. No capability changes a reply yet."),
    Command::new("client|reply", 3, OWN, reply).doc("3.2.0", "ON|OFF|SKIP", "Turns replies on or off, or skips the next."),
    Command::new("client|no-evict", 3, ADMIN, no_evict).doc("7.0.0", "ON|OFF", "Exempts this connection from maxmemory-clients."),
    Command::new("client|no-touch", 3, OWN, no_touch).doc("7.2.0", "ON|OFF", "Keeps this connection's commands from counting as uses of keys."),
    Command::new("client|info", 2, OWN, listing::info).tips(&["nondeterministic_output"]).doc("6.2.0", "", "Describes this connection."),
    Command::new("client|list", -2, ADMIN, listing::list).tips(&["nondeterministic_output"]).doc(
        "2.4.0",
        "[TYPE type|ID client-id [client-id ...]]",
        "Describes connections, one on each line.",
    ),
    Command::new("client|kill", -3, ADMIN, selection::kill).doc(
        "2.4.0",
        "[ip:port] [ID client-id] [TYPE type] [USER username] [ADDR ip:port] [LADDR ip:port] [MAXAGE seconds] [SKIPME <YES|NO>]",
        "Closes the connection from one address, or all that pass every filter.",
    ),
    Command::new("client|unblock", -3, ADMIN, unblock).doc("5.0.0", "client-id [TIMEOUT|ERROR]", "Ends another client's blocking command."),
    Command::new("client|pause", -3, ADMIN, pause).doc("3.0.0", "milliseconds [WRITE|ALL]", "Holds back writes, or all commands, for a time."),
    Command::new("client|unpause", 2, ADMIN, unpause).doc("6.2.0", "", "Ends a pause early."),
];

fn id(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.reply.integer(cx.client.id.0);
    Ok(())
}

fn getname(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.reply.bulk_or_null(Some(&cx.client.name).filter(|name| !name.is_empty()));
    Ok(())
}

fn setname(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.client.name = check_client_name(args.bytes()?)?.to_vec();
    cx.reply.ok();
    Ok(())
}

fn setinfo(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (attribute, value) = (args.bytes()?, args.bytes()?);
    let field = match attribute.to_ascii_lowercase().as_slice() {
        b"lib-name" => &mut cx.client.library_name,
        b"lib-ver" => &mut cx.client.library_version,
        _ => return Err(Error::quoting("Unrecognized option '", attribute, "'")),
    };
    let refusal = |_| {
        Error::quoting("", attribute, " cannot contain spaces, newlines or special characters.")
    };
    *field = check_client_name(value).map_err(refusal)?.to_vec();
    cx.reply.ok();
    Ok(())
}

/// By the protocol, a server passes over capabilities that it has no use for. The only one defined,
/// `redirect`, concerns replicas.
fn capa(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.reply.ok();
    Ok(())
}

fn reply(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let modes = [("ON", ReplyMode::On), ("OFF", ReplyMode::Off), ("SKIP", ReplyMode::SkipNext)];
    let mode = args.choice(&modes).ok_or(Error::Syntax)?;
    if (cx.client.reply_mode, mode) != (ReplyMode::Off, ReplyMode::SkipNext) {
        cx.client.reply_mode = mode;
    }
    // Written in every mode, so that an EXEC has a reply for each command. Dispatch drops it.
    cx.reply.ok();
    Ok(())
}

fn on_or_off(args: &mut Args<'_>) -> Result<bool> {
    args.choice(&[("ON", true), ("OFF", false)]).ok_or(Error::Syntax)
}

fn no_evict(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.client.no_evict = on_or_off(args)?;
    cx.reply.ok();
    Ok(())
}

fn no_touch(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.client.no_touch = on_or_off(args)?;
    cx.reply.ok();
    Ok(())
}

fn unblock(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let id = args.int();
    let how = match args.len() {
        0 => Interruption::Timeout,
        1 => args
            .choice(&[("TIMEOUT", Interruption::Timeout), ("ERROR", Interruption::Error)])
            .ok_or(Error::Message("CLIENT UNBLOCK reason should be TIMEOUT or ERROR"))?,
        _ => return Err(args.misused()),
    };
    cx.reply.flag(cx.server.blocking.interrupt(ClientId(id?.cast_unsigned()), how));
    Ok(())
}

fn pause(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let millis = args.bytes()?;
    let scope = match args.len() {
        0 => Scope::All,
        1 => args
            .choice(&[("WRITE", Scope::Writes), ("ALL", Scope::All)])
            .ok_or(Error::Message("CLIENT PAUSE mode must be WRITE or ALL"))?,
        _ => return Err(args.misused()),
    };
    if let Some(duration) = Timeout::millis(cx.db.now(), millis)?.duration() {
        cx.server.pause.begin(scope, cx.server.clock.now() + duration);
    }
    cx.reply.ok();
    Ok(())
}

fn unpause(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.server.pause.lift(&mut cx.server.clients);
    cx.reply.ok();
    Ok(())
}
