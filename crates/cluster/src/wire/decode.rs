//! From bytes to a message. Nothing is allocated on the word of a length or a count.

use std::net::{Ipv4Addr, Ipv6Addr};

use bytes::{Buf, Bytes, BytesMut, TryGetError};

use super::{
    Body, Claim, Flags, Gossip, HOST_SIZE, Header, Heartbeat, Kind, Marks, Message, PREFIX_SIZE,
    Publication, RESERVED_SIZE, SHORT, SIGNATURE, Scope, VERSION, extension,
};
use crate::address::token;
use crate::identity::{Epoch, NodeId};
use crate::slot_set::SlotSet;

/// Room for as much gossip as a count of 16 bits can announce.
const LONGEST_CONTROL_MESSAGE: usize = 8 << 20;

/// The link cannot be trusted to be in step any more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("it is not a message of the cluster bus")]
    Signature,
    #[error("its length does not fit its content")]
    Length,
    #[error("it has an invalid node id")]
    NodeId,
}

impl From<TryGetError> for Malformed {
    fn from(_: TryGetError) -> Self {
        Self::Length
    }
}

type Result<T> = std::result::Result<T, Malformed>;

struct Prefix {
    size: usize,
    port: u16,
    /// `None` if the type or the version is unknown.
    kind: Option<Kind>,
    is_short: bool,
    gossip_count: u16,
}

impl Prefix {
    /// `None` until all of it has arrived.
    fn first_in(buffer: &[u8]) -> Result<Option<Self>> {
        if !SIGNATURE.starts_with(&buffer[..buffer.len().min(SIGNATURE.len())]) {
            return Err(Malformed::Signature);
        }
        buffer.get(..PREFIX_SIZE).map(Self::read).transpose()
    }

    fn read(mut input: &[u8]) -> Result<Self> {
        input.advance(SIGNATURE.len());
        let (size, version) = (input.try_get_u32()? as usize, input.try_get_u16()?);
        let (port, number) = (input.try_get_u16()?, input.try_get_u16()?);
        let is_short = number & SHORT != 0;
        let kind = Kind::ALL.get(usize::from(number & !SHORT)).map(|(kind, _)| *kind);
        let is_data =
            matches!(kind, None | Some(Kind::Publish | Kind::ShardPublish | Kind::Module));
        if size < PREFIX_SIZE || size > LONGEST_CONTROL_MESSAGE && !is_data {
            return Err(Malformed::Length);
        }
        let kind = kind.filter(|_| version == VERSION && (is_data || !is_short));
        Ok(Self { size, port, kind, is_short, gossip_count: input.try_get_u16()? })
    }
}

/// What a header says of the heartbeat that follows it.
#[derive(Clone, Copy)]
struct Layout {
    gossip: u16,
    extensions: u16,
    /// Whether the extensions have Valkey's numbers.
    is_valkeys: bool,
}

impl Message {
    /// The most that a publication's channel and message can have together.
    pub(crate) const LONGEST_PUBLICATION: usize = u32::MAX as usize - 2 * super::HEADER_SIZE;

    /// The size that the first message in `buffer` claims, as soon as that has arrived.
    pub fn claimed_size(buffer: &[u8]) -> Result<Option<usize>> {
        Ok(Prefix::first_in(buffer)?.map(|prefix| prefix.size))
    }

    /// Takes the first message out of `buffer`, if all of it has arrived.
    pub fn take(buffer: &mut BytesMut) -> Result<Option<Self>> {
        let Some(prefix) = Prefix::first_in(buffer)?.filter(|it| it.size <= buffer.len()) else {
            return Ok(None);
        };
        let packet = buffer.split_to(prefix.size).freeze();
        let mut message = Self { header: None, body: None, size: prefix.size };
        let Some(kind) = prefix.kind else { return Ok(Some(message)) };
        let input = &mut &packet[PREFIX_SIZE..];
        let mut layout = Layout { gossip: prefix.gossip_count, extensions: 0, is_valkeys: false };
        if !prefix.is_short {
            let (header, count) = header(input, prefix.port)?;
            layout.is_valkeys = header.flags.contains(Flags::SPEAKS_VALKEY);
            (message.header, layout.extensions) = (Some(header), count);
        }
        message.body = Some(body(kind, input, layout, &packet)?);
        if input.is_empty() { Ok(Some(message)) } else { Err(Malformed::Length) }
    }
}

fn take<'a>(input: &mut &'a [u8], count: usize) -> Result<&'a [u8]> {
    input.split_off(..count).ok_or(Malformed::Length)
}

fn id(input: &mut &[u8]) -> Result<NodeId> {
    NodeId::parse(take(input, NodeId::LENGTH)?).ok_or(Malformed::NodeId)
}

fn slots(input: &mut &[u8]) -> Result<SlotSet> {
    let bitmap = take(input, SlotSet::BYTES)?.first_chunk();
    bitmap.map(SlotSet::from_bytes).ok_or(Malformed::Length)
}

/// Text that would break the lines of `nodes.conf` counts as none.
fn text(field: &[u8]) -> String {
    field.split(|byte| *byte == 0).next().and_then(token).unwrap_or_default().into()
}

/// Also returns the number of extensions.
fn header(input: &mut &[u8], first_port: u16) -> Result<(Header, u16)> {
    let (current_epoch, config_epoch) = (Epoch(input.try_get_u64()?), Epoch(input.try_get_u64()?));
    let (offset, sender, slots) = (input.try_get_u64()?, id(input)?, slots(input)?);
    let mut primary = take(input, NodeId::LENGTH)?;
    let primary = primary.iter().any(|byte| *byte != 0).then(|| id(&mut primary)).transpose()?;
    let (host, extension_count) = (text(take(input, HOST_SIZE)?), input.try_get_u16()?);
    take(input, RESERVED_SIZE)?;
    let header = Header {
        sender,
        current_epoch,
        config_epoch,
        offset,
        slots,
        primary,
        host,
        ports: [first_port, input.try_get_u16()?],
        bus_port: input.try_get_u16()?,
        flags: Flags::from_bits_truncate(input.try_get_u16()?),
        is_down: input.try_get_u8()? != 0,
        marks: Marks::from_bits_truncate(take(input, 3)?[0]),
    };
    let extension_count = if header.marks.contains(Marks::EXTENDED) { extension_count } else { 0 };
    Ok((header, extension_count))
}

fn body(kind: Kind, input: &mut &[u8], layout: Layout, packet: &Bytes) -> Result<Body> {
    Ok(match kind {
        Kind::Ping => Body::Ping(heartbeat(input, layout)?),
        Kind::Pong => Body::Pong(heartbeat(input, layout)?),
        Kind::Meet => Body::Meet(heartbeat(input, layout)?),
        Kind::Fail => Body::Fail(id(input)?),
        Kind::Publish | Kind::ShardPublish => {
            let (channel, message) = (input.try_get_u32()?, input.try_get_u32()?);
            Body::Publish(Publication {
                scope: if kind == Kind::Publish { Scope::Cluster } else { Scope::Shard },
                channel: packet.slice_ref(take(input, channel as usize)?),
                message: packet.slice_ref(take(input, message as usize)?),
            })
        }
        Kind::VoteRequest => Body::VoteRequest,
        Kind::Vote => Body::Vote,
        Kind::Update => Body::Update(Claim {
            epoch: Epoch(input.try_get_u64()?),
            owner: id(input)?,
            slots: slots(input)?,
        }),
        Kind::PauseRequest => Body::PauseRequest,
        Kind::Module => {
            *input = &[];
            Body::Module
        }
    })
}

fn gossip(input: &mut &[u8]) -> Result<Gossip> {
    let (id, pinged_at, seen_at) = (id(input)?, input.try_get_u32()?, input.try_get_u32()?);
    let host = text(take(input, HOST_SIZE)?);
    let (first_port, bus_port) = (input.try_get_u16()?, input.try_get_u16()?);
    let flags = Flags::from_bits_truncate(input.try_get_u16()?);
    let (ports, _unused) = ([first_port, input.try_get_u16()?], input.try_get_u16()?);
    Ok(Gossip { id, pinged_at, seen_at, host, ports, bus_port, flags })
}

fn heartbeat(input: &mut &[u8], layout: Layout) -> Result<Heartbeat> {
    let gossip = (0..layout.gossip).map(|_| gossip(input)).collect::<Result<_>>()?;
    let mut heartbeat = Heartbeat { gossip, ..Heartbeat::default() };
    for _ in 0..layout.extensions {
        let (size, kind) = (input.try_get_u32()? as usize, input.try_get_u16()?);
        if size == 0 || !size.is_multiple_of(extension::HEAD_SIZE) {
            return Err(Malformed::Length);
        }
        take(input, 2)?;
        let (content, names) =
            (&mut take(input, size - extension::HEAD_SIZE)?, &mut heartbeat.names);
        match kind {
            extension::HOSTNAME => names.hostname = text(content),
            extension::NODENAME => names.nodename = text(content),
            extension::FORGOTTEN => {
                heartbeat.forgotten.push((id(content)?, content.try_get_u64()?))
            }
            extension::SHARD => heartbeat.shard = Some(id(content)?),
            // Redis's secret is among the rest, and must go no further than this.
            _ if !layout.is_valkeys => {}
            extension::CLIENT_IPV4 if text(content).parse::<Ipv4Addr>().is_ok() => {
                names.client_ipv4 = text(content);
            }
            extension::CLIENT_IPV6 if text(content).parse::<Ipv6Addr>().is_ok() => {
                names.client_ipv6 = text(content);
            }
            _ => {}
        }
    }
    Ok(heartbeat)
}
