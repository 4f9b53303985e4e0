//! Writing the lines.

use std::fmt::{self, Write};

use super::{CLIENT_IPV4, CLIENT_IPV6, LOST_SLOTS, MET_AS};
use crate::bus::Bus;
use crate::node::{Health, Node};
use crate::topology::{Move, Topology};
use crate::wall_clock::WallClock;
use crate::wire::Dialect;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    File,
    Client,
}

pub(crate) struct Listing<'a> {
    pub(crate) topology: &'a Topology,
    pub(crate) bus: &'a Bus,
    pub(crate) clock: WallClock,
    pub(crate) purpose: Purpose,
    /// Whether the TLS port is the one to show.
    pub(crate) tls: bool,
}

impl Listing<'_> {
    pub(crate) fn line(&self, node: &Node) -> String {
        let mut line = String::new();
        _ = self.write_line(&mut line, node);
        line
    }

    pub(crate) fn lines(&self) -> String {
        let (mut text, topology) = (String::new(), self.topology);
        for node in topology.nodes() {
            _ = self.write_line(&mut text, node);
            text.push('\n');
        }
        if self.purpose == Purpose::File {
            let Topology { current_epoch, last_vote, .. } = topology;
            _ = writeln!(text, "vars currentEpoch {current_epoch} lastVoteEpoch {last_vote}");
            for Node { id, names, met_as, .. } in topology.nodes() {
                let variables = [
                    (MET_AS, met_as.as_deref().unwrap_or_default()),
                    (CLIENT_IPV4, &names.client_ipv4),
                    (CLIENT_IPV6, &names.client_ipv6),
                ];
                for (name, value) in variables.iter().filter(|(_, value)| !value.is_empty()) {
                    _ = writeln!(text, "vars {name}{id} {value}");
                }
            }
            // A replica's list is true only at its place in the stream, and is told to it again.
            if topology.me().is_primary() && !topology.lost.is_empty() {
                let runs = topology.lost.to_string().trim_start().replace(' ', ",");
                _ = writeln!(text, "vars {LOST_SLOTS} {runs}");
            }
        }
        text
    }

    fn write_line(&self, out: &mut String, node: &Node) -> fmt::Result {
        let is_me = node.id == self.topology.me().id;
        write!(out, "{} ", node.id)?;
        self.write_address(out, node)?;
        let flags = [
            (is_me, "myself"),
            (node.is_primary(), "master"),
            (!node.is_primary(), "slave"),
            (node.health == Health::Suspected, "fail?"),
            (node.has_failed(), "fail"),
            (!is_me && node.address.host.is_empty(), "noaddr"),
            (node.no_failover, "nofailover"),
        ];
        for (index, (_, flag)) in flags.iter().filter(|(is_set, _)| *is_set).enumerate() {
            write!(out, "{}{flag}", if index == 0 { ' ' } else { ',' })?;
        }
        match self.topology.primary_of(node) {
            Some(primary) => write!(out, " {}", primary.id)?,
            None => out.push_str(" -"),
        }
        let is_linked = is_me || self.bus.is_open(node.contact.outbound);
        write!(
            out,
            " {} {} {} {}{}",
            self.clock.unix_millis_at(node.contact.pinged_at),
            self.clock.unix_millis_at(node.contact.seen_at),
            self.topology.head_of(node).config_epoch,
            if is_linked { "connected" } else { "disconnected" },
            node.slots,
        )?;
        if is_me && (node.is_primary() || self.purpose == Purpose::File) {
            for (slot, movement) in &self.topology.moves {
                match movement {
                    Move::To(target) => write!(out, " [{slot}->-{target}]")?,
                    Move::From(source) => write!(out, " [{slot}-<-{source}]")?,
                }
            }
        }
        Ok(())
    }

    fn write_address(
        &self,
        out: &mut String,
        Node { address, names, shard, .. }: &Node,
    ) -> fmt::Result {
        let (host, bus_port, hostname) = (&address.host, address.bus_port, &names.hostname);
        if self.purpose == Purpose::Client {
            write!(out, "{host}:{}@{bus_port}", address.client_port(self.tls))?;
            return if hostname.is_empty() { Ok(()) } else { write!(out, ",{hostname}") };
        }
        let [first, second] = address.ports(self.tls);
        let second_name = if self.tls { "tcp-port" } else { "tls-port" };
        write!(out, "{host}:{first}@{bus_port},{hostname},{second_name}={second}")?;
        if !names.nodename.is_empty() {
            write!(out, ",nodename={}", Dialect::Redis.nodename(&names.nodename))?;
        }
        write!(out, ",shard-id={shard}")
    }
}
