//! As much of a data node as a sentinel can see.

use std::collections::BTreeSet;

use crate::network::{Connection, Host};

/// Where a dataset stands: a replication id, an offset, and the point at which that id began.
#[derive(Clone, Copy, Default)]
pub(crate) struct Data {
    id: u64,
    pub(crate) offset: u64,
    branched_at: Option<(u64, u64)>,
}

impl Data {
    fn includes(&self, other: &Self) -> bool {
        let mut ends = [(self.id, self.offset)].into_iter().chain(self.branched_at);
        ends.any(|(id, end)| id == other.id && end >= other.offset)
    }
}

#[derive(Default)]
pub(crate) struct DataNode {
    host: Host,
    pub(crate) is_up: bool,
    pub(crate) run: u32,
    started: u64,
    pub(crate) upstream: Option<Host>,
    pub(crate) is_linked: bool,
    last_linked: u64,
    pub(crate) data: Data,
    ids_made: u64,
    /// The primary that the data came from, and its run.
    source: Option<(Host, u32)>,
    pub(crate) protects_data: bool,
    pub(crate) priority: u32,
    pub(crate) subscribers: BTreeSet<Connection>,
}

impl DataNode {
    /// Host 0 is the primary.
    pub(crate) fn new(host: Host) -> Self {
        Self { host, upstream: (host > 0).then_some(0), priority: 100, ..Self::default() }
    }

    pub(crate) fn start(&mut self, now: u64) {
        (self.is_up, self.run, self.started) = (true, self.run + 1, now);
        self.protects_data = false;
        if self.upstream.is_none() {
            self.branch();
        }
    }

    pub(crate) fn wipe(&mut self) {
        (self.data, self.source) = (Data::default(), None);
    }

    fn branch(&mut self) {
        let Data { id, offset, .. } = self.data;
        self.ids_made += 1;
        let branched_at = (offset > 0).then_some((id, offset));
        self.data = Data { id: self.ids_made << 8 | self.host as u64, offset, branched_at };
    }

    pub(crate) fn follow(&mut self, upstream: Option<Host>) {
        if self.upstream != upstream {
            (self.upstream, self.is_linked, self.protects_data) = (upstream, false, false);
            if upstream.is_none() {
                self.source = None;
                self.branch();
            }
        }
    }

    /// Syncs from its primary, unless that has restarted and cannot show that it kept the data.
    pub(crate) fn sync(&mut self, (from, run): (Host, u32), data: Data, now: u64) {
        let has_restarted = self.source.is_some_and(|source| source.0 == from && source.1 != run);
        self.protects_data = has_restarted && self.data.offset > 0 && !data.includes(&self.data);
        self.is_linked = !self.protects_data;
        if self.is_linked {
            (self.source, self.data, self.last_linked) = (Some((from, run)), data, now);
        }
    }

    pub(crate) fn info(&self, now: u64, name: impl Fn(Host) -> String) -> String {
        let Self { host, run, priority, data: Data { id, offset, branched_at }, .. } = self;
        let uptime = (now - self.started) / 1000;
        let (old_id, first_own) = branched_at.map_or((0, -1), |(id, end)| (id, end as i64 + 1));
        let keys = if *offset > 0 { "db0:keys=1,expires=0,avg_ttl=0\r\n" } else { "" };
        let head = format!(
            "run_id:{host:020}{run:020}\r\nuptime_in_seconds:{uptime}\r\n{keys}\
             master_replid:{id:040}\r\nmaster_replid2:{old_id:040}\r\n\
             master_repl_offset:{offset}\r\nsecond_repl_offset:{first_own}\r\n"
        );
        let Some(upstream) = self.upstream else { return head + "role:master\r\n" };
        let down = "down\r\nmaster_link_down_since_seconds";
        let link = match self.source {
            _ if self.is_linked => "up".to_owned(),
            Some((source, _)) if source == upstream => {
                format!("{down}:{}", (now - self.last_linked) / 1000)
            }
            _ => format!("{down}:-1"),
        };
        let (host, protects) = (name(upstream), u8::from(self.protects_data));
        head + &format!(
            "role:slave\r\nmaster_host:{host}\r\nmaster_port:6379\r\nmaster_link_status:{link}\r\n\
             slave_repl_offset:{offset}\r\nslave_priority:{priority}\r\n\
             replica_protecting_data:{protects}\r\n"
        )
    }
}
