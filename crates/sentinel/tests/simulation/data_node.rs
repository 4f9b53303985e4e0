//! As much of a data node as a sentinel can see.

use std::collections::BTreeSet;

use crate::network::{Connection, Host};

#[derive(Default)]
pub(crate) struct DataNode {
    pub(crate) is_up: bool,
    pub(crate) run: u32,
    pub(crate) started: u64,
    pub(crate) upstream: Option<Host>,
    pub(crate) is_linked: bool,
    pub(crate) last_linked: u64,
    pub(crate) offset: u64,
    /// Changes when the node loses its data, and is copied with the data.
    pub(crate) lineage: u32,
    /// The primary that the data came from.
    pub(crate) source: Host,
    pub(crate) protects_data: bool,
    pub(crate) priority: u32,
    pub(crate) subscribers: BTreeSet<Connection>,
}

impl DataNode {
    pub(crate) fn follow(&mut self, upstream: Option<Host>, now: u64) {
        if self.upstream != upstream {
            (self.upstream, self.is_linked, self.protects_data) = (upstream, false, false);
            self.last_linked = now;
        }
    }

    /// Syncs from its primary, unless that has lost what it once gave.
    pub(crate) fn sync(&mut self, from: Host, (lineage, offset): (u32, u64), now: u64) {
        self.protects_data = self.source == from && self.lineage != lineage && self.offset > 0;
        self.is_linked = !self.protects_data;
        if self.is_linked {
            (self.source, self.lineage, self.offset) = (from, lineage, offset);
            self.last_linked = now;
        }
    }

    pub(crate) fn info(&self, own: Host, now: u64, name: impl Fn(Host) -> String) -> String {
        let Self { run, offset, priority, .. } = self;
        let uptime = (now - self.started) / 1000;
        let head = format!("run_id:{own:020}{run:020}\r\nuptime_in_seconds:{uptime}\r\n");
        let Some(upstream) = self.upstream else {
            return head + &format!("role:master\r\nmaster_repl_offset:{offset}\r\n");
        };
        let link = if self.is_linked {
            "up".to_owned()
        } else {
            format!("down\r\nmaster_link_down_since_seconds:{}", (now - self.last_linked) / 1000)
        };
        let (host, protects) = (name(upstream), u8::from(self.protects_data));
        head + &format!(
            "role:slave\r\nmaster_host:{host}\r\nmaster_port:6379\r\nmaster_link_status:{link}\r\n\
             slave_repl_offset:{offset}\r\nslave_priority:{priority}\r\n\
             replica_protecting_data:{protects}\r\n"
        )
    }
}
