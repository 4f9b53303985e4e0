//! MONITOR: a line for each command, to the clients that asked for them.

use ochre_commands::{Flags, Origin, RawArgs, Resolved};

use crate::client::ClientId;
use crate::context::Context;

#[derive(Default)]
pub(crate) struct Monitors(Vec<ClientId>);

impl Monitors {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn add(&mut self, id: ClientId) {
        self.0.push(id);
    }

    pub(crate) fn remove(&mut self, id: ClientId) {
        self.0.retain(|monitor| *monitor != id);
    }
}

/// Administrative commands are left out, since their arguments may be secret.
pub(crate) fn feed(cx: &mut Context<'_>, command: Resolved, args: RawArgs<'_>) {
    if command.flags.contains(Flags::ADMIN) {
        return;
    }
    let (time, peer) = (cx.server.clock.since_epoch(), &cx.client.peer);
    let source = match cx.origin {
        Origin::Script => "lua".to_owned(),
        _ if peer.is_unix => {
            format!("unix:{}", peer.address.strip_suffix(":0").unwrap_or(&peer.address))
        }
        _ => peer.address.clone(),
    };
    let mut line =
        format!("{}.{:06} [{} {source}]", time.as_secs(), time.subsec_micros(), cx.db.view.db.0)
            .into_bytes();
    for arg in command.redacted(args) {
        line.push(b' ');
        push_quoted(&mut line, arg);
    }
    for id in &cx.server.monitors.0 {
        if let Some(reply) = cx.server.clients.pushes(*id) {
            reply.simple(&line);
        }
    }
}

fn push_quoted(line: &mut Vec<u8>, arg: &[u8]) {
    line.push(b'"');
    for byte in arg {
        match byte {
            0x07 => line.extend(b"\\a"),
            0x08 => line.extend(b"\\b"),
            b'\'' => line.push(*byte),
            _ => line.extend(byte.escape_ascii()),
        }
    }
    line.push(b'"');
}
