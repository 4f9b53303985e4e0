//! A byte that chooses the use, and then bytes from a link, a `nodes.conf`, or steps in a node's
//! life. Bytes decode the same however they are cut. Whatever a node has been told, its messages
//! decode and it can start again from its file.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use arbitrary::{Result, Unstructured};
use bytes::{BufMut, BytesMut};
use ochre_cluster::{
    Action, Address, Cluster, Data, Failover, Input, LinkId, Malformed, Message, Names, SavedState,
    Settings, Setup, SlotChange, Time,
};
use ochre_protocol::Slot;

use super::{Seeds, Target};
use crate::server::START;

pub(super) const TARGET: Target = Target { name: "bus", check, seeds, mutate: None };

const HOST: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
const MOST_STEPS: usize = 60;
const SLOTS: [u16; 5] = [0, 7, 8, 16, 16383];

fn nodes_file(me: usize) -> String {
    let [a, b, c, d, e] = ["a", "b", "c", "d", "e"].map(|digit| digit.repeat(40));
    let mark = |node| if node == me { "myself," } else { "" };
    let [first, second] = [0, 1].map(mark);
    format!(
        "{a} 127.0.0.1:7000@17000,a.test,shard-id={a} {first}master - 0 0 1 connected 0-7 [7->-{c}]\n\
         {b} 127.0.0.1:7001@17001,,tls-port=0 {second}slave {a} 0 0 1 connected\n\
         {c} 127.0.0.1:7002@17002 master - 0 0 2 connected 8-15\n\
         {d} 127.0.0.1:7003@17003 master - 0 0 3 connected 16-23 16383\n\
         {e} 127.0.0.1:7004@17004 slave {a} 0 0 1 connected\n\
         vars currentEpoch 3 lastVoteEpoch 0\n"
    )
}

fn check(input: &[u8]) {
    let Some((choice, rest)) = input.split_first() else { return };
    let (file, steps) = match choice % 4 {
        0 => return assert_eq!(decode(rest, usize::from(*choice) + 1), decode(rest, usize::MAX)),
        1 => (rest.to_vec(), &[][..]),
        me => (nodes_file(usize::from(me - 2)).into_bytes(), rest),
    };
    let Ok(saved) = SavedState::parse(&file, false) else { return };
    let (mut node, steps) = (Node::start(saved), &mut Unstructured::new(steps));
    for _ in 0..MOST_STEPS {
        node.settle();
        if steps.is_empty() || node.step(steps).is_err() {
            break;
        }
    }
    node.cluster.touch();
    let (_, file) = node.cluster.unsaved().unwrap();
    let saved = SavedState::parse(file.as_bytes(), false);
    let again =
        Node::start(saved.unwrap_or_else(|why| panic!("its file is damaged: {why}\n{file}")));
    let owners =
        |node: &Node| SLOTS.map(|slot| Some(node.cluster.topology().owner(Slot::new(slot)?)?.id));
    assert_eq!(owners(&again), owners(&node), "a restart moves slots:\n{file}");
}

fn decode(wire: &[u8], step: usize) -> (Vec<Message>, Option<Malformed>) {
    let (mut buffer, mut messages) = (BytesMut::new(), Vec::new());
    for piece in wire.chunks(step) {
        buffer.put_slice(piece);
        while let Some(taken) = Message::take(&mut buffer).transpose() {
            match taken {
                Ok(message) => messages.push(message),
                Err(error) => return (messages, Some(error)),
            }
        }
    }
    (messages, None)
}

struct Node {
    cluster: Cluster,
    now: u64,
    /// Each with the number of the node at its other end.
    links: Vec<(LinkId, u8)>,
    accepted: u64,
}

impl Node {
    fn start(saved: Option<SavedState>) -> Self {
        let second = Duration::from_secs(1);
        let settings = Settings {
            address: Address { port: 7000, bus_port: 17000, ..Address::default() },
            names: Names::default(),
            tls: false,
            node_timeout: 2 * second,
            ping_interval: second,
            manual_failover_timeout: 5 * second,
            ban: 60 * second,
            oldest_data: None,
            no_failover: false,
            require_full_coverage: false,
            allow_replica_migration: true,
            migration_barrier: 1,
        };
        let setup = Setup { settings, saved, seed: 1 };
        let cluster = Cluster::new(setup, Time(0), START.as_millis() as u64);
        Self { cluster, now: 0, links: Vec::new(), accepted: 0 }
    }

    fn settle(&mut self) {
        self.cluster.advance();
        self.cluster.saved(self.cluster.revision());
        for action in self.cluster.take_actions() {
            match action {
                Action::Connect { link, port, .. } => self.open(link, (port % 8) as u8),
                Action::Send(_, bytes) => {
                    let (messages, error) = decode(&bytes, usize::MAX);
                    assert_eq!((messages.len(), error), (1, None), "it sends no message");
                }
                Action::Close(link) => self.links.retain(|(open, _)| *open != link),
                Action::Resolve(name) => self.cluster.handle(Input::Resolved(name, vec![HOST])),
                Action::Deliver(_) => {}
            }
        }
    }

    fn open(&mut self, link: LinkId, peer: u8) {
        self.links.push((link, peer));
        self.cluster.handle(Input::Opened { link, local: HOST, remote: HOST });
    }

    fn step(&mut self, u: &mut Unstructured<'_>) -> Result<()> {
        match u.int_in_range(0..=15)? {
            0..10 => {
                let (link, peer) = *u.choose(&self.links)?;
                let (messages, _) = decode(&message(u, peer)?, usize::MAX);
                messages
                    .into_iter()
                    .for_each(|it| self.cluster.handle(Input::Received(link, it.into())));
            }
            10 | 11 => {
                self.now += 10 * u64::from(u.arbitrary::<u8>()?);
                self.cluster.set_time(Time(self.now), START.as_millis() as u64 + self.now);
                let (offset, synced_at) = (Some(number(u)?), Some(Time(self.now)));
                let is_paused = self.cluster.wants_pause();
                self.cluster.set_data(Data { offset, synced_at, is_paused, ..Data::default() });
            }
            12 => {
                self.accepted += 1;
                self.open(LinkId::Inbound(self.accepted), u.int_in_range(0..=6)?);
            }
            13 => {
                let (link, _) = self.links.remove(u.choose_index(self.links.len())?);
                self.cluster.handle(Input::Closed(link));
            }
            _ => self.command(u)?,
        }
        Ok(())
    }

    fn command(&mut self, u: &mut Unstructured<'_>) -> Result<()> {
        let (node, slot) = (&some_id(u)?, Slot::new(*u.choose(&SLOTS)?).unwrap());
        let cluster = &mut self.cluster;
        _ = match u.int_in_range(0..=10)? {
            0 => cluster.forget(node),
            1 => cluster.replicate(node, false),
            2 => cluster.failover(Failover::Coordinated),
            3 => cluster.failover(*u.choose(&[Failover::Force, Failover::Takeover])?),
            4 => cluster.set_slot(slot, SlotChange::MigratingTo(node), false),
            5 => cluster.set_slot(slot, SlotChange::ImportingFrom(node), false),
            6 => cluster.set_slot(slot, SlotChange::Owner(node), false),
            7 => cluster.add_slots([slot].into_iter()),
            8 => cluster.flush_slots(false),
            9 => cluster.reset(u.arbitrary()?, false),
            _ => Ok(_ = cluster.meet(b"localhost", 7005, 17005)),
        };
        Ok(())
    }
}

fn id(node: u8) -> [u8; 40] {
    [b'a' + node; 40]
}

/// The last two are strangers at first.
fn some_id(u: &mut Unstructured<'_>) -> Result<[u8; 40]> {
    u.int_in_range(0..=6).map(id)
}

/// Mostly small.
fn number(u: &mut Unstructured<'_>) -> Result<u64> {
    Ok(match u.arbitrary::<u8>()? {
        small @ ..0xf0 => u64::from(small % 8),
        ..0xf8 => u.arbitrary()?,
        large => u64::MAX - u64::from(!large),
    })
}

fn put_slots(u: &mut Unstructured<'_>, wire: &mut Vec<u8>) -> Result<()> {
    wire.put_slice(u.bytes(3)?);
    wire.put_bytes(if u.arbitrary::<u8>()? == 0xfe { 0xff } else { 0 }, 2045);
    Ok(())
}

fn put_text(u: &mut Unstructured<'_>, wire: &mut Vec<u8>, size: usize) -> Result<()> {
    let text = match u.arbitrary::<u8>()? {
        ..0x80 => &b""[..],
        0x80..0xc0 => b"127.0.0.1",
        len => u.bytes(usize::from(len % 0x40).min(size))?,
    };
    wire.put_slice(text);
    wire.put_bytes(0, size - text.len());
    Ok(())
}

/// Most of a message is a bitmap and ids, which changes to single bytes would only spoil.
fn message(u: &mut Unstructured<'_>, peer: u8) -> Result<Vec<u8>> {
    let sender = if u.arbitrary::<u8>()? < 0xf0 { peer } else { u.int_in_range(0..=6)? };
    let (kind, gossip, extensions): (u16, _, _) =
        (u.int_in_range(0..=10)?, u.int_in_range(0..=2)?, u.int_in_range(0..=2)?);
    let port = 7000 + u16::from(sender);
    let mut wire = b"RCmb\0\0\0\0".to_vec();
    [1, port, kind, gossip].into_iter().for_each(|field| wire.put_u16(field));
    [number(u)?, number(u)?, number(u)?].into_iter().for_each(|field| wire.put_u64(field));
    wire.put_slice(&id(sender));
    put_slots(u, &mut wire)?;
    wire.put_slice(&if u.arbitrary()? { some_id(u)? } else { [0; 40] });
    put_text(u, &mut wire, 46)?;
    wire.put_u16(extensions);
    wire.put_bytes(0, 32);
    wire.put_u16(10_000 + port);
    wire.put_slice(u.bytes(4)?);
    wire.put_u16(0);
    match kind {
        0..=2 => put_heartbeat(u, &mut wire, gossip, extensions)?,
        3 => wire.put_slice(&some_id(u)?),
        4 | 10 => wire.put_slice(b"\0\0\0\x01\0\0\0\x01cm"),
        7 => {
            wire.put_u64(number(u)?);
            wire.put_slice(&some_id(u)?);
            put_slots(u, &mut wire)?;
        }
        _ => {}
    }
    let size = wire.len() as u32;
    wire[4..8].copy_from_slice(&size.to_be_bytes());
    if u.arbitrary::<u8>()? >= 0xf0 {
        let at = u.choose_index(wire.len())?;
        wire[at] = u.arbitrary()?;
    }
    Ok(wire)
}

fn put_heartbeat(
    u: &mut Unstructured<'_>,
    wire: &mut Vec<u8>,
    gossip: u16,
    extensions: u16,
) -> Result<()> {
    for _ in 0..gossip {
        let node = u.int_in_range(0..=6)?;
        wire.put_slice(&id(node));
        wire.put_u32(number(u)? as u32);
        wire.put_u32(START.as_secs().saturating_add(number(u)?) as u32);
        put_text(u, wire, 46)?;
        let port = 7000 + u16::from(node);
        [port, 10_000 + port, u.arbitrary()?, 0, 0].into_iter().for_each(|it| wire.put_u16(it));
    }
    for _ in 0..extensions {
        let kind = u.int_in_range(0..=6)?;
        wire.put_u32(56);
        [kind, 0].into_iter().for_each(|field| wire.put_u16(field));
        if matches!(kind, 2 | 3) {
            wire.put_slice(&some_id(u)?);
            wire.put_u64(number(u)?);
        } else {
            put_text(u, wire, 48)?;
        }
    }
    Ok(())
}

fn seeds() -> Seeds {
    let files = [0, 1].map(|me| [b"\x01", nodes_file(me).as_bytes()].concat());
    let drawn = (0..90).map(|seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        let steps: Vec<_> = std::iter::repeat_with(|| random.u8(..)).take(400).collect();
        match seed % 3 {
            0 => [vec![0], message(&mut Unstructured::new(&steps), 2).unwrap()].concat(),
            me => [vec![me as u8 + 1], steps].concat(),
        }
    });
    Box::new(files.into_iter().chain(drawn))
}
