use bytes::{Bytes, BytesMut};
use ochre_protocol::Slot;
use proptest::prelude::*;

use super::*;

fn id(letter: u8) -> NodeId {
    NodeId::parse(&[letter; 40]).unwrap()
}

fn header() -> Header {
    Header {
        sender: id(b'a'),
        current_epoch: Epoch(0x0102),
        config_epoch: Epoch(3),
        offset: 4,
        slots: [0, 9, 16_383].into_iter().filter_map(Slot::new).collect(),
        primary: Some(id(b'b')),
        host: "10.0.0.1".into(),
        ports: [0x0506, 0x0708],
        bus_port: 0x090a,
        flags: Flags::REPLICA | Flags::MYSELF | Flags::SPEAKS_VALKEY,
        is_down: true,
        marks: Marks::EXTENDED,
    }
}

fn publication(scope: Scope) -> Body {
    Body::Publish(Publication {
        scope,
        channel: "news".into(),
        message: Bytes::from_static(b"\0\xff"),
    })
}

fn bodies() -> Vec<Body> {
    let gossip = Gossip {
        id: id(b'c'),
        pinged_at: 1,
        seen_at: 2,
        host: "::1".into(),
        ports: [3, 4],
        bus_port: 5,
        flags: Flags::PRIMARY | Flags::SUSPECTED,
    };
    let names = Names {
        hostname: "eight.ch".into(),
        nodename: "seven.c".into(),
        client_ipv4: "192.0.2.1".into(),
        client_ipv6: "2001:db8::1".into(),
    };
    let (shard, forgotten) = (Some(id(b'd')), vec![(id(b'e'), 59)]);
    vec![
        Body::Ping(Heartbeat { gossip: vec![gossip; 2], names, shard, forgotten }),
        Body::Pong(Heartbeat::default()),
        Body::Meet(Heartbeat { shard, ..Heartbeat::default() }),
        Body::Fail(id(b'f')),
        publication(Scope::Cluster),
        Body::VoteRequest,
        Body::Vote,
        Body::Update(Claim { owner: id(b'0'), epoch: Epoch(7), slots: header().slots }),
        Body::PauseRequest,
        Body::Module,
        publication(Scope::Shard),
    ]
}

fn packet(kind: Kind) -> BytesMut {
    encode(Some(&header()), &bodies()[kind as usize]).into()
}

#[test]
fn fields_lie_where_redis_has_them() {
    let bytes = packet(Kind::Vote);
    assert_eq!(&bytes[..24], b"RCmb\0\0\x08\xd0\0\x01\x05\x06\0\x06\0\0\0\0\0\0\0\0\x01\x02");
    assert_eq!((bytes[31], bytes[39], bytes[40]), (3, 4, b'a'));
    assert_eq!((bytes[80], bytes[81], bytes[2127], bytes[2128]), (1, 2, 0x80, b'b'));
    assert_eq!(&bytes[2168..2177], b"10.0.0.1\0");
    assert_eq!(&bytes[2246..], b"\x07\x08\x09\x0a\x08\x12\x01\x04\0\0");
}

#[test]
fn every_message_comes_back_once_its_last_byte_has_arrived() {
    let full = bodies().into_iter().map(|body| (Some(header()), body));
    for (header, body) in full.chain([(None, publication(Scope::Shard))]) {
        let (bytes, mut buffer) = (encode(header.as_ref(), &body), BytesMut::new());
        for byte in &bytes {
            assert_eq!(Message::take(&mut buffer), Ok(None));
            buffer.extend([byte]);
        }
        buffer.extend(b"RC");
        let expected = Message { header, body: Some(body), size: bytes.len() };
        assert_eq!((Message::take(&mut buffer), &buffer[..]), (Ok(Some(expected)), &b"RC"[..]));
    }
}

#[test]
fn an_unknown_type_version_or_extension_is_skipped() {
    for (at, byte) in [(13, 99), (9, 2), (12, 0x80)] {
        let mut bytes = packet(Kind::Ping);
        bytes[at] = byte;
        assert_eq!((Message::take(&mut bytes).unwrap().unwrap().body, bytes.len()), (None, 0));
    }
    let mut bytes = packet(Kind::Meet);
    bytes[HEADER_SIZE + 5] = 99;
    assert_eq!(
        Message::take(&mut bytes).unwrap().unwrap().body,
        Some(Body::Meet(Heartbeat::default()))
    );
}

#[test]
fn addresses_for_clients_are_read_only_from_a_sender_with_valkeys_numbers() {
    let redis = Header { flags: Flags::PRIMARY | Flags::TAKES_EXTENSIONS, ..header() };
    let mut bytes = encode(Some(&redis), &bodies()[Kind::Ping as usize]).into();
    let Some(Body::Ping(heard)) = Message::take(&mut bytes).unwrap().unwrap().body else {
        panic!("not a ping")
    };
    let names =
        Names { hostname: "eight.ch".into(), nodename: "seven.c".into(), ..Names::default() };
    assert_eq!((Dialect::of(&redis, &heard), heard.names), (Dialect::Redis, names));
}

#[test]
fn a_malformed_message_is_refused() {
    for (kind, at, byte, error) in [
        (Kind::Ping, 0, b'*', Malformed::Signature),
        (Kind::Ping, 4, 1, Malformed::Length),
        (Kind::Vote, 6, 0, Malformed::Length),
        (Kind::Pong, 14, 0xff, Malformed::Length),
        (Kind::Meet, 2215, 0, Malformed::Length),
        (Kind::Meet, HEADER_SIZE + 3, 0, Malformed::Length),
        (Kind::Meet, HEADER_SIZE + 3, 47, Malformed::Length),
        (Kind::Publish, HEADER_SIZE, 0xff, Malformed::Length),
        (Kind::Vote, 40, b' ', Malformed::NodeId),
    ] {
        let mut bytes = packet(kind);
        bytes[at] = byte;
        assert_eq!(Message::take(&mut bytes), Err(error), "{kind:?} at {at}");
    }
}

#[test]
fn a_host_that_would_break_a_listing_counts_as_none() {
    let mut bytes = packet(Kind::Vote);
    bytes[2170] = b'\n';
    assert_eq!(Message::take(&mut bytes).unwrap().unwrap().header.unwrap().host, "");
}

proptest! {
    #[test]
    fn no_damage_causes_a_panic(
        kind in 0..Kind::ALL.len(),
        damage in prop::collection::vec((prop_oneof![4..80usize, 2128..2640usize], any::<u8>()), 1..6),
    ) {
        let mut bytes = packet(Kind::ALL[kind].0);
        let size = bytes.len();
        damage.into_iter().for_each(|(at, byte)| bytes[at % size] = byte);
        if let Ok(Some(message)) = Message::take(&mut bytes) {
            prop_assert_eq!(message.size + bytes.len(), size);
        }
    }
}
