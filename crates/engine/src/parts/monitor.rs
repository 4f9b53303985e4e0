//! MONITOR: a line for each command, to the clients that asked for them.

use std::time::Duration;

use ochre_commands::{Flags, RawArgs, Resolved};
use ochre_storage::DbIndex;

use crate::client::{ClientId, Clients, Peer};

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

    /// Administrative commands are left out, since their arguments may be secret. A script has no
    /// `peer`.
    pub(crate) fn feed(
        &self,
        clients: &mut Clients,
        command: Resolved,
        args: RawArgs<'_>,
        (time, db, peer): (Duration, DbIndex, Option<&Peer>),
    ) {
        if command.flags.contains(Flags::ADMIN) {
            return;
        }
        let source = match peer {
            None => "lua".to_owned(),
            Some(peer) if peer.is_unix => {
                format!("unix:{}", peer.address.strip_suffix(":0").unwrap_or(&peer.address))
            }
            Some(peer) => peer.address.clone(),
        };
        let mut line =
            format!("{}.{:06} [{} {source}]", time.as_secs(), time.subsec_micros(), db.0)
                .into_bytes();
        for arg in command.redacted(args) {
            line.push(b' ');
            push_quoted(&mut line, arg);
        }
        for id in &self.0 {
            if let Some(reply) = clients.pushes(*id) {
                reply.simple(&line);
            }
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
