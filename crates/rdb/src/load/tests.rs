use ochre_storage::access::Access;

use super::*;
use crate::samples::{self, NOW, WRITE, dataset, keyspace_of, load_options, save};
use crate::{SavedKey, SavedUsage, WriteOptions, Writer};

fn numbered(count: u32) -> Keyspace {
    let entry = |i: u32| Entry::string(i.to_string().as_bytes(), b"value", None);
    keyspace_of((0..count).map(|i| (i % 3, entry(i))))
}

#[test]
fn loads_many_batches_and_hands_back_what_follows() {
    let original = numbered(3 * BATCH_KEYS as u32);
    let preamble =
        Preamble { aux: vec![(b"n".into(), b"-5".into())], libraries: vec![b"code".into()] };
    let file = crate::write_keyspace(Vec::new(), &original, &preamble, WRITE).unwrap();
    let (mut keyspace, progress) = (Keyspace::new(3), Progress::default());
    let options = Options { size: Some(file.len() as u64), ..load_options() };

    let source = [&file[..], b"*1\r\n"].concat();
    let loaded =
        load(&ochre_system::os::system(), &source[..], &mut keyspace, options, &progress).unwrap();
    assert_eq!(dataset(&keyspace), dataset(&original));
    assert_eq!((loaded.bytes, progress.bytes()), (file.len() as u64, file.len() as u64));
    assert_eq!((loaded.preamble, &loaded.surplus[..]), (preamble, &b"*1\r\n"[..]));
}

#[test]
fn expired_keys_are_dropped_only_on_request() {
    let entry = |key: &[u8], delta| (0, Entry::string(key, b"", NOW.checked_add(delta)));
    let file = save(&keyspace_of([entry(b"past", -1), entry(b"now", 0)]), WRITE);
    for (expired, expected) in [(Expired::Drop, (1, 1)), (Expired::Keep, (2, 0))] {
        let (keyspace, loaded) =
            samples::load(&file, Options { expired, ..load_options() }).unwrap();
        assert_eq!((keyspace.table(DbIndex(0)).len(), loaded.expired_keys), expected);
    }
}

#[test]
fn a_key_that_is_already_there_is_refused_or_replaced() {
    let original = numbered(20 * BATCH_KEYS as u32);
    let file = save(&original, WRITE);
    let mut keyspace = keyspace_of([(0, Entry::string(b"0", b"old", None))]);
    let mut run = |options| {
        load(&ochre_system::os::system(), &file[..], &mut keyspace, options, &Progress::default())
    };
    let error = run(load_options()).unwrap_err();
    assert_eq!(error.to_string(), "the key \"0\" occurs twice in database 0");
    run(Options { duplicates: Duplicates::Replace, ..load_options() }).unwrap();
    assert_eq!(dataset(&keyspace), dataset(&original));
}

#[test]
fn a_database_out_of_range_is_refused() {
    let file = save(&numbered(3), WRITE);
    let error = load(
        &ochre_system::os::system(),
        &file[..],
        &mut Keyspace::new(2),
        load_options(),
        &Progress::default(),
    );
    assert_eq!(error.unwrap_err().to_string(), "it has keys in database 2, but `databases` is 2");
}

#[test]
fn a_size_hint_is_not_believed_beyond_the_size_of_the_source() {
    let mut writer = Writer::new(Vec::new(), &Preamble::default(), WRITE).unwrap();
    writer.size_hint(DbIndex(0), 1 << 40, 0).unwrap();
    writer.key(SavedKey::of(DbIndex(0), &Entry::string(b"k", b"v", None))).unwrap();
    let file = writer.finish().unwrap();
    for size in [None, Some(file.len() as u64)] {
        let (keyspace, _) = samples::load(&file, Options { size, ..load_options() }).unwrap();
        assert!(keyspace.table(DbIndex(0)).overhead() < 4096);
    }
}

#[test]
fn the_record_of_use_survives_if_the_policy_is_of_the_same_kind() {
    let frequency = Tracking::Frequency { log_factor: 10, decay_minutes: 1 };
    let (idle, frequent) = (Access::idle_for(640_000, NOW), Access::with_frequency(77, NOW));
    let counts = SavedUsage::Frequency { decay_minutes: 1 };
    for (access, usage, tracking, expected) in [
        (idle, SavedUsage::IdleTime, Tracking::Recency, idle),
        (frequent, counts, frequency, frequent),
        (idle, SavedUsage::IdleTime, frequency, frequency.first(NOW)),
        (frequent, counts, Tracking::Recency, Tracking::Recency.first(NOW)),
    ] {
        let mut entry = Entry::string(b"k", b"v", None);
        entry.set_access(access);
        let file = save(&keyspace_of([(0, entry)]), WriteOptions { usage, ..WRITE });
        let (keyspace, _) = samples::load(&file, Options { tracking, ..load_options() }).unwrap();
        assert_eq!(keyspace.table(DbIndex(0)).get(Key::new(b"k")).unwrap().access(), expected);
    }
}
