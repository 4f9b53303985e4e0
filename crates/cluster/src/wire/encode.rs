//! From a message to bytes.

use bytes::{BufMut, Bytes};

use super::{
    Body, GOSSIP_SIZE, Gossip, HEADER_SIZE, HOST_SIZE, Header, Heartbeat, PREFIX_SIZE,
    RESERVED_SIZE, SHORT, SIGNATURE, VERSION, extension,
};
use crate::identity::NodeId;

/// Enough for the extensions of nearly every heartbeat.
const SPARE: usize = 256;

/// A publication must be shorter than 4 GB.
pub(crate) fn encode(header: Option<&Header>, body: &Body) -> Bytes {
    let (mut gossip, mut extensions, mut payload): (&[Gossip], _, _) = (&[], Vec::new(), 0);
    match body {
        Body::Ping(heartbeat) | Body::Pong(heartbeat) | Body::Meet(heartbeat) => {
            (gossip, extensions) = (&heartbeat.gossip, extensions_of(heartbeat));
        }
        Body::Publish(it) => payload = it.channel.len() + it.message.len(),
        _ => {}
    }
    let head = if header.is_some() { HEADER_SIZE + SPARE } else { 2 * PREFIX_SIZE };
    let mut out = Vec::with_capacity(head + gossip.len() * GOSSIP_SIZE + payload);
    out.put_slice(SIGNATURE);
    out.put_u32(0);
    out.put_u16(VERSION);
    out.put_u16(header.map_or(0, |header| header.ports[0]));
    out.put_u16(body.kind() as u16 | if header.is_some() { 0 } else { SHORT });
    out.put_u16(gossip.len() as u16);
    if let Some(header) = header {
        put_header(&mut out, header, extensions.len() as u16);
    }
    gossip.iter().for_each(|gossip| put_gossip(&mut out, gossip));
    for (kind, content) in extensions {
        let size = content.len().next_multiple_of(extension::HEAD_SIZE);
        out.put_u32((extension::HEAD_SIZE + size) as u32);
        out.put_u16(kind);
        out.put_u16(0);
        put_padded(&mut out, &content, size);
    }
    match body {
        Body::Fail(id) => out.put_slice(id.as_bytes()),
        Body::Publish(publication) => {
            out.put_u32(publication.channel.len() as u32);
            out.put_u32(publication.message.len() as u32);
            out.put_slice(&publication.channel);
            out.put_slice(&publication.message);
        }
        Body::Update(claim) => {
            out.put_u64(claim.epoch.0);
            out.put_slice(claim.owner.as_bytes());
            claim.slots.write_bytes(&mut out);
        }
        _ => {}
    }
    let length = out.len() as u32;
    out[SIGNATURE.len()..][..size_of::<u32>()].copy_from_slice(&length.to_be_bytes());
    out.into()
}

fn put_padded(out: &mut Vec<u8>, content: &[u8], size: usize) {
    out.put_slice(content);
    out.put_bytes(0, size - content.len());
}

/// A host that leaves no room for the closing zero is left out.
fn put_host(out: &mut Vec<u8>, host: &str) {
    put_padded(out, if host.len() < HOST_SIZE { host.as_bytes() } else { &[] }, HOST_SIZE);
}

fn put_header(out: &mut Vec<u8>, header: &Header, extensions: u16) {
    out.put_u64(header.current_epoch.0);
    out.put_u64(header.config_epoch.0);
    out.put_u64(header.offset);
    out.put_slice(header.sender.as_bytes());
    header.slots.write_bytes(out);
    put_padded(out, header.primary.as_ref().map_or(&[], NodeId::as_bytes), NodeId::LENGTH);
    put_host(out, &header.host);
    out.put_u16(extensions);
    out.put_bytes(0, RESERVED_SIZE);
    out.put_u16(header.ports[1]);
    out.put_u16(header.bus_port);
    out.put_u16(header.flags.bits());
    out.put_slice(&[header.is_down.into(), header.marks.bits(), 0, 0]);
}

fn put_gossip(out: &mut Vec<u8>, gossip: &Gossip) {
    out.put_slice(gossip.id.as_bytes());
    out.put_u32(gossip.pinged_at);
    out.put_u32(gossip.seen_at);
    put_host(out, &gossip.host);
    for field in [gossip.ports[0], gossip.bus_port, gossip.flags.bits(), gossip.ports[1], 0] {
        out.put_u16(field);
    }
}

fn extensions_of(Heartbeat { names, shard, forgotten, .. }: &Heartbeat) -> Vec<(u16, Vec<u8>)> {
    let texts = [
        (extension::HOSTNAME, &names.hostname),
        (extension::NODENAME, &names.nodename),
        (extension::CLIENT_IPV4, &names.client_ipv4),
        (extension::CLIENT_IPV6, &names.client_ipv6),
    ];
    let texts = texts.into_iter().filter(|(_, text)| !text.is_empty());
    let bans =
        forgotten.iter().map(|(id, seconds)| [id.as_bytes(), &seconds.to_be_bytes()].concat());
    texts
        .map(|(kind, text)| (kind, [text.as_bytes(), b"\0"].concat()))
        .chain(bans.map(|ban| (extension::FORGOTTEN, ban)))
        .chain(shard.map(|shard| (extension::SHARD, shard.as_bytes().to_vec())))
        .collect()
}
