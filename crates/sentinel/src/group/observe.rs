//! What a group learns from its nodes' replies.

use std::net::IpAddr;

use ochre_time::Time;

use super::{Group, PRIMARY};
use crate::io::LinkId;
use crate::link::Request;
use crate::node::{Node, Report};
use crate::wire::{Hello, Info, Response, Role, Upstream, words};
use crate::world::World;

const MOST_NODES: usize = 1024;

impl Group {
    fn owner_of(&self, link: LinkId) -> Option<usize> {
        self.nodes.iter().position(|node| node.owns(link))
    }

    pub(crate) fn connected(&mut self, world: &mut World, link: LinkId, ends: [IpAddr; 2]) {
        let (Some(at), [local, remote]) = (self.owner_of(link), ends) else { return };
        world.names.connected(&self.nodes[at].address.host, remote);
        self.nodes[at].opened(world, &self.settings, link, local);
    }

    pub(crate) fn disconnected(&mut self, world: &mut World, link: LinkId) {
        if let Some(at) = self.owner_of(link) {
            self.nodes[at].link(link).close(world);
        }
    }

    /// Returns a hello, which is for the sentinel as a whole.
    pub(crate) fn receive(
        &mut self,
        world: &mut World,
        link: LinkId,
        response: Response,
    ) -> Option<Hello> {
        let at = self.owner_of(link)?;
        let Node { address, commands, subscription, .. } = &mut self.nodes[at];
        let link = if commands.id() == Some(link) { commands } else { subscription };
        match (link.receive(world.now, address, &response), response) {
            (None, message) => return Hello::from_message(&message),
            (Some((Request::Ping, _)), response) => self.take_pong(world, at, &response),
            (Some((Request::Info, asked)), Response::Text(text)) => {
                self.take_info(world, at, asked, String::from_utf8_lossy(&text).into_owned());
            }
            (Some((Request::HandOver, _)), Response::Error(text)) => {
                self.handover_refused(world, &text);
            }
            _ => {}
        }
        None
    }

    fn take_pong(&mut self, world: &mut World, at: usize, response: &Response) {
        let node = &mut self.nodes[at];
        node.answers_pong |= matches!(response, Response::Text(_));
        let is_busy = matches!(response, Response::Error(text) if text.starts_with(b"BUSY"));
        if is_busy && node.down_since.is_some() && !node.was_told_to_kill_script {
            node.was_told_to_kill_script = true;
            let kill = words![self.settings.command("SCRIPT"), "KILL"];
            node.commands.send(world, Request::Other, kill);
        }
    }

    fn take_info(&mut self, world: &mut World, at: usize, asked: Time, text: String) {
        let info = Info::parse(&text);
        let Some(role) = info.role else { return };
        if self.nodes[at].run_id().is_some_and(|known| Some(known) != info.run_id) {
            let node = &mut self.nodes[at];
            (node.rebooted, node.answers_pong) = (Some(world.now), false);
            (node.aliases, node.upstream) = (Vec::new(), Upstream::default());
            self.announce_node(world, "+reboot", at);
        }
        self.take_role(world, at, role);
        let node = &mut self.nodes[at];
        if role == Role::Replica {
            if node.upstream.primary != info.upstream.primary {
                node.upstream_since = world.now;
            }
            node.upstream = info.upstream.clone();
            info.upstream.primary.iter().for_each(|primary| world.look_up(primary));
        } else if node.upstream.primary.is_some() {
            node.upstream.offset = info.own_offset;
        }
        world.look_up(&node.address);
        node.report = Some(Report { asked, text, info });
        if at == PRIMARY && role == Role::Primary {
            self.discover_replicas(world);
        }
        if !self.merge_twin(world, at) {
            self.repair(world, at);
        }
    }

    fn take_role(&mut self, world: &mut World, at: usize, role: Role) {
        let node = &mut self.nodes[at];
        if node.role != role {
            node.role = role;
            node.give_time_to_settle(world.now);
            let is_expected = (at == PRIMARY) == (role == Role::Primary);
            let name = if is_expected { "+role-change" } else { "-role-change" };
            let node = self.describe_node(world, at);
            self.announce(world, name, format!("{node} new reported role is {}", role.word()));
        }
    }

    fn discover_replicas(&mut self, world: &mut World) {
        let listed = self.primary().info().into_iter().flat_map(|info| &info.replicas);
        for address in listed.map(|replica| replica.address.clone()).collect::<Vec<_>>() {
            if world.accepts(&address)
                && self.nodes.len() < MOST_NODES
                && !self.nodes.iter().any(|node| node.is_at(&world.names, &address))
            {
                self.nodes.push(Node::new(address, Role::Replica, world.now));
                self.announce_node(world, "+slave", self.nodes.len() - 1);
                world.is_saved = false;
            }
        }
    }

    /// Makes one node of two that have turned out to be the same process, which would otherwise be
    /// told to replicate from itself. The primary stays, or else a name rather than an IP address.
    fn merge_twin(&mut self, world: &mut World, at: usize) -> bool {
        let Some(id) = self.nodes[at].run_id() else { return false };
        let is_twin = |other: &usize| *other != at && self.nodes[*other].run_id() == Some(id);
        let Some(twin) = (0..self.nodes.len()).find(is_twin) else { return false };
        let chosen = self.failover.as_ref().and_then(|failover| failover.chosen());
        let mut pair = [at, twin];
        pair.sort_by_key(|at| {
            let Node { address, commands, .. } = &self.nodes[*at];
            (*at != PRIMARY, Some(address) != chosen, !commands.is_open(), address.ip(), *at)
        });
        let [kept, dropped] = pair;
        self.announce_node(world, "-dup-slave", dropped);
        let alias = self.nodes[dropped].address.clone();
        self.nodes[kept].aliases.push(alias);
        self.nodes.remove(dropped).close(world);
        world.is_saved = false;
        true
    }
}
