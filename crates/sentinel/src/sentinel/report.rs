//! What a sentinel tells its clients, in the fields and the order of Redis.

use std::time::Duration;

use ochre_time::Time;

use super::Sentinel;
use super::admin::{Refusal, refuse};
use crate::group::{Group, PRIMARY, Phase, Progress};
use crate::identity::{Address, RunId};
use crate::link::Link;
use crate::peer::{Peer, Voter};
use crate::scripts::PendingScript;
use crate::wire::{Role, UpstreamLink};

/// Names and values, in order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Fields(pub Vec<(&'static str, String)>);

impl Fields {
    fn add(&mut self, name: &'static str, value: impl ToString) {
        self.0.push((name, value.to_string()));
    }

    fn span(&mut self, name: &'static str, span: Duration) {
        self.add(name, span.as_millis());
    }

    fn flags(&mut self, flags: &[(&str, bool)]) {
        let set: Vec<_> = flags.iter().filter(|(_, is_set)| *is_set).map(|flag| flag.0).collect();
        self.add("flags", set.join(","));
    }
}

impl Sentinel {
    pub fn id(&self) -> RunId {
        self.world.id
    }

    pub fn group_names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.groups.keys().map(String::as_str)
    }

    pub fn primary_address(&self, name: &[u8]) -> Option<Address> {
        Some(self.world.shown(self.group(name).ok()?.announced_primary()))
    }

    pub fn primary(&self, name: &[u8]) -> Result<Fields, Refusal> {
        let group = self.group(name)?;
        let (mut fields, rules) = (self.node_fields(group, PRIMARY), &group.settings);
        fields.add("config-epoch", group.config_epoch);
        fields.add("num-slaves", group.replicas().len());
        fields.add("num-other-sentinels", group.voters.len());
        fields.add("quorum", rules.quorum);
        fields.span("failover-timeout", rules.failover_timeout);
        fields.add("parallel-syncs", rules.parallel_syncs);
        let scripts = [
            ("notification-script", &rules.notification_script),
            ("client-reconfig-script", &rules.reconfig_script),
        ];
        for (name, path) in scripts.into_iter().filter(|(_, path)| !path.is_empty()) {
            fields.add(name, String::from_utf8_lossy(path));
        }
        Ok(fields)
    }

    pub fn replicas(&self, name: &[u8]) -> Result<Vec<Fields>, Refusal> {
        let group = self.group(name)?;
        let announced = group.replicas().filter(|(_, node)| node.upstream.is_announced);
        let described = announced.map(|(at, node)| {
            let (mut fields, upstream) = (self.node_fields(group, at), &node.upstream);
            let (down_for, status) = match upstream.link {
                UpstreamLink::DownFor(span) => (span, "err"),
                UpstreamLink::Up if node.role == Role::Replica => (Duration::ZERO, "ok"),
                UpstreamLink::Up | UpstreamLink::NeverUp => (Duration::ZERO, "err"),
            };
            fields.span("master-link-down-time", down_for);
            fields.add("master-link-status", status);
            fields.add("master-host", upstream.primary.as_ref().map_or("?", |at| &at.host));
            fields.add("master-port", upstream.primary.as_ref().map_or(0, |at| at.port));
            fields.add("slave-priority", upstream.priority);
            fields.add("slave-repl-offset", upstream.offset);
            fields.add("replica-announced", 1);
            fields
        });
        Ok(described.collect())
    }

    pub fn sentinels(&self, name: &[u8]) -> Result<Vec<Fields>, Refusal> {
        let group = self.group(name)?;
        let describe = |(id, voter)| Some(self.voter_fields(group, id, voter, self.peers.get(id)?));
        Ok(group.voters.iter().filter_map(describe).collect())
    }

    fn voter_fields(&self, group: &Group, id: &RunId, voter: &Voter, peer: &Peer) -> Fields {
        let mut fields = self.opening(id.to_string(), &peer.address, Some(*id));
        fields.flags(&[
            ("s_down", voter.down_since.is_some()),
            ("sentinel", true),
            ("disconnected", !peer.link.is_open()),
            ("master_down", voter.agreed.is_some()),
        ]);
        fields.add("link-pending-commands", peer.link.pending());
        let sharing = self.groups.values().filter(|group| group.voters.contains_key(id));
        fields.add("link-refcount", sharing.count());
        self.add_liveness(&mut fields, &peer.link, voter.down_since);
        fields.span("down-after-milliseconds", group.settings.down_after);
        fields.span("last-hello-message", self.world.now - voter.heard);
        fields.add("voted-leader", voter.vote.as_ref().map_or("?", |vote| vote.leader.as_str()));
        fields.add("voted-leader-epoch", voter.vote.map(|vote| vote.epoch).unwrap_or_default());
        fields
    }

    fn opening(&self, name: String, address: &Address, id: Option<RunId>) -> Fields {
        let (mut fields, address) = (Fields::default(), self.world.shown(address));
        fields.add("name", name);
        fields.add("ip", address.host);
        fields.add("port", address.port);
        fields.add("runid", id.as_ref().map_or("", RunId::as_str));
        fields
    }

    fn add_liveness(&self, fields: &mut Fields, link: &Link, down_since: Option<Time>) {
        let now = self.world.now;
        fields.span("last-ping-sent", now - link.silent_since.unwrap_or(now));
        fields.span("last-ok-ping-reply", now - link.last_good_reply);
        fields.span("last-ping-reply", now - link.last_reply);
        if let Some(since) = down_since {
            fields.span("s-down-time", now - since);
        }
    }

    fn node_fields(&self, group: &Group, at: usize) -> Fields {
        let (node, now, is_primary) = (&group.nodes[at], self.world.now, at == PRIMARY);
        let name = if is_primary {
            group.name.clone()
        } else {
            self.world.shown(&node.address).to_string()
        };
        let agreed_down_since = group.agreed_down_since.filter(|_| is_primary);
        let (failover, progress) = (group.failover.as_ref(), group.progress_of(at));
        let mut fields = self.opening(name, &node.address, node.run_id());
        fields.flags(&[
            ("s_down", node.down_since.is_some()),
            ("o_down", agreed_down_since.is_some()),
            (if is_primary { "master" } else { "slave" }, true),
            ("disconnected", !node.commands.is_open() || !node.subscription.is_open()),
            ("failover_in_progress", is_primary && failover.is_some()),
            ("promoted", failover.is_some_and(|f| f.chosen() == Some(&node.address))),
            ("reconf_sent", matches!(progress, Some(Progress::Sent(_)))),
            ("reconf_inprog", progress == Some(Progress::Syncing)),
            ("reconf_done", progress == Some(Progress::Done)),
        ]);
        fields.add("link-pending-commands", node.commands.pending());
        fields.add("link-refcount", 1);
        if let Some(failover) = failover.filter(|_| is_primary) {
            fields.add("failover-state", state_name(&failover.phase));
        }
        self.add_liveness(&mut fields, &node.commands, node.down_since);
        if let Some(since) = agreed_down_since {
            fields.span("o-down-time", now - since);
        }
        fields.span("down-after-milliseconds", group.settings.down_after);
        fields.span("info-refresh", now - node.report.as_ref().map_or(now, |report| report.asked));
        fields.add("role-reported", node.role.word());
        fields.span("role-reported-time", now - node.role_since);
        fields
    }

    /// The reply to SENTINEL CKQUORUM.
    pub fn check_quorum(&self, name: &[u8]) -> Result<String, Refusal> {
        let group = self.group(name)?;
        let usable = 1 + group.voters.values().filter(|voter| voter.down_since.is_none()).count();
        let needs = [
            (group.settings.quorum, "the specified quorum for this master"),
            (group.majority(), "the majority and authorize a failover"),
        ];
        let unmet = needs.iter().filter(|(needed, _)| usable < *needed);
        let unmet: Vec<_> = unmet
            .map(|(_, what)| format!("Not enough available Sentinels to reach {what}"))
            .collect();
        if unmet.is_empty() {
            Ok(format!(
                "OK {usable} usable Sentinels. Quorum and failover authorization can be reached"
            ))
        } else {
            refuse(format!("NOQUORUM {usable} usable Sentinels. {}", unmet.join(". ")))
        }
    }

    /// The last INFO of each node, the primary's first, with its age.
    pub fn cached_info(&self, name: &[u8]) -> Result<Vec<Option<(Duration, &str)>>, Refusal> {
        let reports = self.group(name)?.nodes.iter().map(|node| node.report.as_ref());
        Ok(reports.map(|report| report.map(|r| (self.world.now - r.asked, &*r.text))).collect())
    }

    pub fn options(&self) -> Vec<(&'static str, Vec<u8>)> {
        self.world.options.listing()
    }

    pub fn timers(&self) -> Vec<(&'static str, Duration)> {
        self.world.timers.listing()
    }

    pub fn pending_scripts(&self) -> impl ExactSizeIterator<Item = PendingScript<'_>> {
        self.world.scripts.listing(self.world.now)
    }

    /// The Sentinel section of INFO.
    pub fn info(&self) -> Vec<(String, String)> {
        let (world, mut fields) = (&self.world, Fields::default());
        let tilted_for = world.tilt_since.map(|since| (world.now - since).as_secs().to_string());
        let running = self.pending_scripts().filter(|script| script.pid.is_some());
        let crash_flags = world.crash_points.iter().fold(0, |flags, point| flags | *point as u8);
        fields.add("sentinel_masters", self.groups.len());
        fields.add("sentinel_tilt", u8::from(tilted_for.is_some()));
        fields.add("sentinel_tilt_since_seconds", tilted_for.as_deref().unwrap_or("-1"));
        fields.add("sentinel_running_scripts", running.count());
        fields.add("sentinel_scripts_queue_length", self.pending_scripts().len());
        fields.add("sentinel_simulate_failure_flags", crash_flags);
        let groups = self.groups.values().enumerate().map(|(index, group)| {
            let status = match (group.agreed_down_since, group.primary().down_since) {
                (Some(_), _) => "odown",
                (None, Some(_)) => "sdown",
                (None, None) => "ok",
            };
            let (name, Address { host, port }) =
                (&group.name, world.shown(&group.primary().address));
            let counts =
                format!("slaves={},sentinels={}", group.replicas().len(), group.voters.len() + 1);
            (
                format!("master{index}"),
                format!("name={name},status={status},address={host}:{port},{counts}"),
            )
        });
        fields.0.into_iter().map(|(name, value)| (name.into(), value)).chain(groups).collect()
    }
}

fn state_name(phase: &Phase) -> &'static str {
    match phase {
        Phase::Electing | Phase::Ordered => "wait_start",
        Phase::Selecting => "select_slave",
        Phase::HandingOver(_) | Phase::Promoting(_) => "wait_promotion",
        Phase::Repointing { .. } => "reconf_slaves",
    }
}
