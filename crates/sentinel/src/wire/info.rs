//! What a sentinel reads from a data node's INFO.

use std::time::Duration;

use crate::identity::{Address, RunId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Primary,
    Replica,
}

impl Role {
    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::Primary => "master",
            Self::Replica => "slave",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum UpstreamLink {
    Up,
    DownFor(Duration),
    NeverUp,
}

/// A replica's account of its replication.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Upstream {
    pub(crate) primary: Option<Address>,
    pub(crate) link: UpstreamLink,
    pub(crate) offset: u64,
    pub(crate) priority: u32,
    pub(crate) is_announced: bool,
    /// It refuses to sync, because its primary came back without the data.
    pub(crate) protects_data: bool,
    /// It has stopped before a write that it cannot apply.
    pub(crate) is_halted: bool,
}

impl Default for Upstream {
    fn default() -> Self {
        Self {
            primary: None,
            link: UpstreamLink::NeverUp,
            offset: 0,
            priority: 100,
            is_announced: true,
            protects_data: false,
            is_halted: false,
        }
    }
}

#[derive(Debug, PartialEq)]
pub(crate) struct ListedReplica {
    pub(crate) address: Address,
    /// The host as the primary spells it, which is how FAILOVER must name it.
    pub(crate) spelling: String,
    pub(crate) is_online: bool,
}

/// The replication ids of a node's data.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct History {
    pub(crate) id: Option<RunId>,
    /// The id before the last promotion or restart, and the offset up to which it held.
    pub(crate) former: Option<(RunId, u64)>,
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Info {
    pub(crate) run_id: Option<RunId>,
    pub(crate) uptime: Duration,
    pub(crate) role: Option<Role>,
    pub(crate) replicas: Vec<ListedReplica>,
    pub(crate) upstream: Upstream,
    pub(crate) own_offset: u64,
    pub(crate) history: History,
    pub(crate) has_keys: bool,
    /// Whether a FAILOVER is running. `None` if the node is too old to have the command.
    pub(crate) is_handing_over: Option<bool>,
}

impl Info {
    pub(crate) fn parse(text: &str) -> Self {
        let mut info = Self::default();
        let (mut host, mut port) = ("", "");
        let (mut former_id, mut first_own) = (None, None::<u64>);
        let seconds = |value: &str| value.parse::<u32>().map(|n| Duration::from_secs(n.into()));
        let upstream = &mut info.upstream;
        for (name, value) in text.lines().filter_map(|line| line.split_once(':')) {
            match (name, value) {
                ("run_id", _) => info.run_id = RunId::parse(value.as_bytes()),
                ("uptime_in_seconds", _) => info.uptime = seconds(value).unwrap_or_default(),
                ("role", "master") => info.role = Some(Role::Primary),
                ("role", "slave") => info.role = Some(Role::Replica),
                ("master_host", _) => host = value,
                ("master_port", _) => port = value,
                ("master_link_status", "up") => upstream.link = UpstreamLink::Up,
                ("master_link_down_since_seconds", _) => {
                    upstream.link =
                        seconds(value).map_or(UpstreamLink::NeverUp, UpstreamLink::DownFor);
                }
                ("slave_repl_offset", _) => upstream.offset = value.parse().unwrap_or(0),
                ("slave_priority", _) => upstream.priority = value.parse().unwrap_or(0),
                ("replica_announced", _) => upstream.is_announced = value != "0",
                ("replica_protecting_data", _) => upstream.protects_data = value == "1",
                ("replica_halted", _) => upstream.is_halted = value == "1",
                ("master_repl_offset", _) => info.own_offset = value.parse().unwrap_or(0),
                ("master_replid", _) => info.history.id = RunId::parse(value.as_bytes()),
                ("master_replid2", _) => former_id = RunId::parse(value.as_bytes()),
                ("second_repl_offset", _) => first_own = value.parse().ok(),
                _ if name.starts_with("db") && value.starts_with("keys=") => info.has_keys = true,
                ("master_failover_state", _) => info.is_handing_over = Some(value != "no-failover"),
                _ if name.strip_prefix("slave").is_some_and(|n| n.parse::<u32>().is_ok()) => {
                    info.replicas.extend(ListedReplica::parse(value));
                }
                _ => {}
            }
        }
        upstream.primary = Address::parse(host.as_bytes(), port.as_bytes());
        info.history.former = former_id.zip(first_own.map(|first| first.saturating_sub(1)));
        info
    }
}

impl ListedReplica {
    fn parse(line: &str) -> Option<Self> {
        let field = |name| line.split(',').find_map(|field| field.strip_prefix(name));
        let host = field("ip=")?;
        Some(Self {
            address: Address::parse(host.as_bytes(), field("port=")?.as_bytes())?,
            spelling: host.into(),
            is_online: field("state=") == Some("online"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_the_replicas_that_can_be_reached() {
        let info = Info::parse(
            "role:master\r\nslave0:ip=::1,port=7,state=online,offset=1\r\n\
             slave1:ip=Db-2,port=8,state=wait_bgsave\r\nslave2:ip=db-3,port=0,state=online\r\n",
        );
        let listed = info.replicas.iter().map(|r| (r.address.to_string(), r.is_online));
        assert_eq!(Vec::from_iter(listed), [("[::1]:7".into(), true), ("db-2:8".into(), false)]);
    }

    #[test]
    fn tells_a_broken_link_from_one_that_was_never_up() {
        let link = |seconds| {
            let text = format!("master_link_status:down\nmaster_link_down_since_seconds:{seconds}");
            Info::parse(&text).upstream.link
        };
        assert_eq!(link(3), UpstreamLink::DownFor(Duration::from_secs(3)));
        assert_eq!(link(-1), UpstreamLink::NeverUp);
    }
}
