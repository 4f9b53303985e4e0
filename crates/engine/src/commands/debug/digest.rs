//! DEBUG DIGEST. The hash depends on neither encodings nor the order of keys, and equals Redis's
//! for the same data of the core types, so it can confirm a migration.

use ochre_protocol::number::format_f64;
use ochre_storage::added::Field;
use ochre_storage::stream::StreamId;
use ochre_storage::{Entry, Kind, Value};
use sha1_smol::Sha1;

use crate::commands::prelude::*;

#[derive(Clone, Copy, Default)]
struct Digest([u8; 20]);

impl Digest {
    /// Takes in `data` so that the order of such calls does not matter.
    fn add(mut self, data: impl AsRef<[u8]>) -> Self {
        self.0.iter_mut().zip(Sha1::from(data).digest().bytes()).for_each(|(own, new)| *own ^= new);
        self
    }

    /// Takes in `data` so that it does.
    fn chain(self, data: impl AsRef<[u8]>) -> Self {
        Self(Sha1::from(self.add(data).0).digest().bytes())
    }

    fn add_pair(self, first: &[u8], second: impl AsRef<[u8]>) -> Self {
        self.add(Self::default().chain(first).chain(second).0)
    }

    fn chain_field(self, field: Field<'_>) -> Self {
        match field {
            Field::Integer(number) => self.chain(number.to_be_bytes()),
            Field::Float(number) => self.chain(number.to_be_bytes()),
            Field::Double(number) => self.chain(number.to_be_bytes()),
            Field::Bytes(bytes) => self.chain(bytes),
        }
    }

    fn with_value_of(self, entry: &Entry) -> Self {
        let start = self.chain(type_code(entry.value().kind()).to_be_bytes());
        let digest = match entry.value() {
            Value::String(string) => start.chain(string.bytes()),
            Value::List(list) => list.iter().fold(start, Self::chain),
            Value::Set(set) => set.iter().fold(start, Self::add),
            Value::Hash(hash) => {
                hash.iter().fold(start, |digest, (field, value)| digest.add_pair(field, value))
            }
            Value::SortedSet(set) => set.iter().fold(start, |digest, item| {
                digest.add_pair(item.member, format_f64(item.score.get()))
            }),
            Value::Stream(stream) => {
                stream.entries().range(StreamId::MIN..=StreamId::MAX).fold(start, |digest, item| {
                    let digest = digest.chain(format!("{}.{}", item.id.ms, item.id.seq));
                    item.fields()
                        .fold(digest, |digest, (field, value)| digest.chain(field).chain(value))
                })
            }
            Value::Added(added) => {
                let mut digest = start.chain(added.added_type().name);
                added.save(&mut |field| digest = digest.chain_field(field));
                digest
            }
        };
        if entry.deadline().is_some() { digest.add("!!expire!!") } else { digest }
    }

    fn hex(self) -> String {
        self.0.iter().map(|byte| format!("{byte:02x}")).collect()
    }
}

fn type_code(kind: Kind) -> u32 {
    match kind {
        Kind::String => 0,
        Kind::List => 1,
        Kind::Set => 2,
        Kind::SortedSet => 3,
        Kind::Hash => 4,
        Kind::Added(_) => 5,
        Kind::Stream => 6,
    }
}

pub(super) fn dataset(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    let keyspace = cx.db.keyspace();
    let mut digest = Digest::default();
    for index in keyspace.databases().filter(|index| !keyspace.table(*index).is_empty()) {
        digest = digest.chain(index.0.to_be_bytes());
        for entry in keyspace.table(index).iter() {
            digest = digest.add(Digest::default().chain(entry.key()).with_value_of(entry).0);
        }
    }
    cx.reply.simple(digest.hex());
    Ok(())
}

pub(super) fn values(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.array(args.len());
    for key in args.keys(args.len())? {
        let digest = cx.db.table().get(key).map(|entry| Digest::default().with_value_of(entry));
        cx.reply.simple(digest.unwrap_or_default().hex());
    }
    Ok(())
}
