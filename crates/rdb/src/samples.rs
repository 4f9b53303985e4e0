//! Datasets for tests, here and in the crates above, and a plain form of a dataset that can be compared.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use ochre_storage::access::Tracking;
use ochre_storage::hash::Hash;
use ochre_storage::list::List;
use ochre_storage::set::Set;
use ochre_storage::sorted_set::{Score, SortedSet};
use ochre_storage::stream::{self, Delivery, Position, Stream, StreamId};
use ochre_storage::{Collection, DbIndex, Entry, KeyHash, Keyspace, UnixMillis, Value};

use crate::load::{self, Duplicates, Expired, Loaded, Progress};
use crate::{Checksum, Compression, Limits, Preamble, SavedUsage, WriteOptions};

pub const NOW: UnixMillis = UnixMillis(1_700_000_000_000);
const ALL: RangeInclusive<StreamId> = StreamId::MIN..=StreamId::MAX;

pub const WRITE: WriteOptions = WriteOptions {
    compression: Compression::On,
    checksum: Checksum::On,
    usage: SavedUsage::Nothing,
    now: NOW,
};

pub fn load_options() -> load::Options {
    load::Options {
        limits: Limits::default(),
        checksum: Checksum::On,
        tracking: Tracking::Recency,
        now: NOW,
        expired: Expired::Keep,
        duplicates: Duplicates::Refuse,
        size: None,
        key_delay: Duration::ZERO,
    }
}

pub fn save(keyspace: &Keyspace, options: WriteOptions) -> Vec<u8> {
    crate::write_keyspace(Vec::new(), keyspace, &Preamble::default(), options).unwrap()
}

pub fn load(file: &[u8], options: load::Options) -> Result<(Keyspace, Loaded), load::Error> {
    let mut keyspace = Keyspace::new(16);
    let loaded = load::load(
        &ochre_system::os::system(),
        file,
        &mut keyspace,
        options,
        &Progress::default(),
    )?;
    Ok((keyspace, loaded))
}

pub fn keyspace_of(entries: impl IntoIterator<Item = (u32, Entry)>) -> Keyspace {
    let mut keyspace = Keyspace::new(16);
    for (db, entry) in entries {
        keyspace.insert(DbIndex(db), KeyHash::of(entry.key()), entry);
    }
    keyspace
}

/// One entry of each type that holds `texts`, of which there must be some.
pub fn entries(prefix: &str, texts: &[Vec<u8>], scores: &[f64]) -> Vec<Entry> {
    let limits = Limits::default();
    let (mut set, mut hash, mut sorted) = (Set::default(), Hash::default(), SortedSet::default());
    for ((text, other), score) in texts.iter().zip(texts.iter().rev()).zip(scores.iter().cycle()) {
        set.insert(text, limits.set);
        hash.insert(text, other, limits.hash);
        sorted.insert(text, Score::new(*score).unwrap(), limits.sorted_set);
    }
    let objects = [
        List::from_elements(texts, limits.list).into_object(),
        set.into_object(),
        hash.into_object(),
        sorted.into_object(),
        stream_of(texts).into_object(),
    ];
    let key = |name: &str| format!("{prefix}{name}").into_bytes();
    let objects =
        objects.map(|object| Entry::object(&key(object.view().kind().name()), object, None));
    let string = Entry::string(&key("string"), &texts[0], Some(UnixMillis(NOW.0 + 1)));
    objects.into_iter().chain([string]).collect()
}

fn stream_of(texts: &[Vec<u8>]) -> Stream {
    let mut stream = Stream::default();
    let limits = stream::Limits { node_max_bytes: 0, node_max_entries: 5 };
    // Sequence numbers go down as well as up within a node.
    let id = |i: usize| {
        StreamId::new(1 << 63 | i as u64, if i.is_multiple_of(2) { u64::MAX } else { 0 })
    };
    for (i, text) in texts.iter().enumerate() {
        let fields = [(&b"name"[..], &text[..]), (text, b"7")];
        stream
            .entries_mut()
            .append(id(i), fields[..1 + i % 3 / 2].iter().copied(), limits)
            .unwrap();
    }
    stream.entries_mut().delete(id(1));
    stream.create_group(b"unread", Position::default());
    stream.create_group(b"busy", Position { last_delivered: id(1), entries_read: Some(2) });
    let (group, _) = stream.group_mut(b"busy").unwrap();
    group.mark_seen(b"never active", 10);
    group.mark_seen(b"worker", 30);
    group.mark_active(b"worker", 20);
    for i in 0..2 {
        group.assign(id(i), b"worker", Delivery { time: 20, count: 1 + i as u64 });
    }
    stream
}

/// Everything in a value, as lines in a fixed order.
pub fn lines(value: Value<'_>) -> Vec<String> {
    let text = |bytes: &[u8]| bytes.escape_ascii().to_string();
    let mut lines: Vec<String> = match value {
        Value::String(string) => vec![text(&string)],
        Value::List(list) => list.iter().map(|element| text(&element)).collect(),
        Value::Set(set) => set.iter().map(|member| text(&member)).collect(),
        Value::Hash(hash) => hash.iter().map(|(f, v)| format!("{}={}", text(f), text(v))).collect(),
        Value::SortedSet(set) => set
            .iter()
            .map(|entry| format!("{}={:?}", text(entry.member), entry.score.get()))
            .collect(),
        Value::Stream(stream) => stream_lines(stream),
        Value::Added(added) => {
            let mut lines = Vec::new();
            added.save(&mut |field| lines.push(format!("{field:?}")));
            lines
        }
    };
    if matches!(value, Value::Set(_) | Value::Hash(_)) {
        lines.sort();
    }
    lines.insert(0, value.kind().name().into());
    lines
}

fn stream_lines(stream: &Stream) -> Vec<String> {
    let mut lines = vec![format!("{:?}", stream.entries().metadata())];
    for entry in stream.entries().range(ALL) {
        lines.push(format!("{} {:?}", entry.id, entry.fields().collect::<Vec<_>>()));
    }
    for (name, group) in stream.groups() {
        lines.push(format!("{name:?} {:?}", group.position));
        lines.extend(group.pending_range(ALL).map(|pending| format!("{pending:?}")));
        lines.extend(group.consumers().map(|consumer| {
            let ids: Vec<_> = consumer.pending_ids(ALL).collect();
            format!("{:?}", (consumer.name(), consumer.seen_time(), consumer.active_time(), ids))
        }));
    }
    lines
}

pub type Dataset = BTreeMap<(DbIndex, Vec<u8>), (Option<UnixMillis>, Vec<String>)>;

pub fn dataset(keyspace: &Keyspace) -> Dataset {
    let entries =
        keyspace.databases().flat_map(|db| keyspace.table(db).iter().map(move |e| (db, e)));
    entries.map(|(db, e)| ((db, e.key().to_vec()), (e.deadline(), lines(e.value())))).collect()
}
