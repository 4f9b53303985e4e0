//! A data node: its two connections, and what it last reported.

use std::net::IpAddr;
use std::time::Duration;

use ochre_time::Time;

use crate::identity::{Address, RunId};
use crate::io::LinkId;
use crate::link::{Link, Request};
use crate::names::Names;
use crate::plan::Settings;
use crate::wire::{HELLO_CHANNEL, Info, Role, Upstream, words};
use crate::world::{Owner, World};

/// A reply to INFO.
pub(crate) struct Report {
    /// When it was asked for. All that it says was true at some time since.
    pub(crate) asked: Time,
    pub(crate) text: String,
    pub(crate) info: Info,
}

pub(crate) struct Node {
    pub(crate) address: Address,
    /// Other addresses at which this run of the node has answered.
    pub(crate) aliases: Vec<Address>,
    pub(crate) commands: Link,
    pub(crate) subscription: Link,
    pub(crate) report: Option<Report>,
    pub(crate) info_asked: Option<Time>,
    pub(crate) greeted: Option<Time>,
    /// When it was last given a role.
    pub(crate) assigned: Time,
    pub(crate) role: Role,
    pub(crate) role_since: Time,
    /// Its last account as a replica. That outlives a promotion which no sentinel has announced,
    /// so that the next leader can pick the node again.
    pub(crate) upstream: Upstream,
    pub(crate) upstream_since: Time,
    pub(crate) down_since: Option<Time>,
    /// When it last went down or came back.
    pub(crate) health_since: Time,
    pub(crate) rebooted: Option<Time>,
    pub(crate) answers_pong: bool,
    pub(crate) was_told_to_kill_script: bool,
}

impl Node {
    pub(crate) fn new(address: Address, role: Role, now: Time) -> Self {
        Self {
            address,
            aliases: Vec::new(),
            commands: Link::new(now),
            subscription: Link::new(now),
            report: None,
            info_asked: None,
            greeted: None,
            assigned: now,
            role,
            role_since: now,
            upstream: Upstream::default(),
            upstream_since: now,
            down_since: None,
            health_since: now,
            rebooted: None,
            answers_pong: false,
            was_told_to_kill_script: false,
        }
    }

    pub(crate) fn info(&self) -> Option<&Info> {
        self.report.as_ref().map(|report| &report.info)
    }

    /// The report, if it was asked for at `since` or later.
    pub(crate) fn info_since(&self, since: Time) -> Option<&Info> {
        self.report.as_ref().filter(|report| report.asked >= since).map(|report| &report.info)
    }

    pub(crate) fn run_id(&self) -> Option<RunId> {
        self.info()?.run_id
    }

    pub(crate) fn is_at(&self, names: &Names, address: &Address) -> bool {
        names.same(&self.address, address) || self.aliases.contains(address)
    }

    pub(crate) fn follows(&self, names: &Names, primary: &Self) -> bool {
        self.role == Role::Replica
            && self.upstream.primary.as_ref().is_some_and(|address| primary.is_at(names, address))
    }

    pub(crate) fn is_reachable(&self) -> bool {
        self.down_since.is_none() && self.commands.is_open()
    }

    pub(crate) fn owns(&self, link: LinkId) -> bool {
        self.commands.id() == Some(link) || self.subscription.id() == Some(link)
    }

    pub(crate) fn link(&mut self, link: LinkId) -> &mut Link {
        if self.commands.id() == Some(link) { &mut self.commands } else { &mut self.subscription }
    }

    pub(crate) fn close(&mut self, world: &mut World) {
        self.commands.close(world);
        self.subscription.close(world);
    }

    pub(crate) fn opened(
        &mut self,
        world: &mut World,
        rules: &Settings,
        id: LinkId,
        local: IpAddr,
    ) {
        let is_subscription = self.subscription.id() == Some(id);
        let link = self.link(id);
        link.opened(local);
        link.authenticate(world, rules.command("AUTH"), rules.login());
        if is_subscription {
            link.introduce(world, rules.command("CLIENT"), "pubsub");
            link.send(world, Request::Other, words![rules.command("SUBSCRIBE"), HELLO_CHANNEL]);
        } else {
            link.introduce(world, rules.command("CLIENT"), "cmd");
            (self.info_asked, self.greeted) = (None, None);
        }
    }

    /// Keeps the connections up, and sends PING and INFO when they are due.
    pub(crate) fn watch(
        &mut self,
        world: &mut World,
        group: &str,
        rules: &Settings,
        info_period: Duration,
    ) {
        let owner = || Owner::Group(group.into());
        self.commands.keep_up(world, &self.address, rules.down_after, owner);
        if !self.commands.is_open() {
            return;
        }
        // Our own hellos come back on the subscription, so it is never quiet for long.
        self.subscription.expect_traffic(world, world.timers.publish * 3);
        self.subscription.keep_up(world, &self.address, rules.down_after, owner);
        if !self.commands.awaits(&Request::Info)
            && self.info_asked.is_none_or(|at| world.is_due(at + info_period))
        {
            self.ask_for_info(world, rules);
        }
        self.commands.ping_if_due(world, rules.command("PING"), rules.down_after);
    }

    pub(crate) fn ask_for_info(&mut self, world: &mut World, rules: &Settings) {
        self.commands.send(world, Request::Info, words![rules.command("INFO")]);
        self.info_asked = Some(world.now);
    }

    /// Makes the node a replica of `primary`, or a primary. It is told to remember that, and to
    /// drop its clients, which then ask a sentinel where to go.
    pub(crate) fn assign(
        &mut self,
        world: &mut World,
        rules: &Settings,
        primary: Option<&Address>,
    ) {
        let name = |command| rules.command(command);
        let role = match primary.map(|address| world.shown(address)) {
            Some(primary) => words![name("SLAVEOF"), primary.host, primary.port.to_string()],
            None => words![name("SLAVEOF"), "NO", "ONE"],
        };
        let transaction = [
            words![name("MULTI")],
            role,
            words![name("CONFIG"), "REWRITE"],
            words![name("CLIENT"), "KILL", "TYPE", "normal"],
            words![name("CLIENT"), "KILL", "TYPE", "pubsub"],
            words![name("EXEC")],
        ];
        for command in transaction {
            self.commands.send(world, Request::Reconfigure, command);
        }
        self.assigned = world.now;
        self.ask_for_info(world, rules);
    }

    /// Restarts the clocks that say for how long the node has been in the wrong role.
    pub(crate) fn give_time_to_settle(&mut self, now: Time) {
        (self.role_since, self.upstream_since) = (now, now);
    }
}
