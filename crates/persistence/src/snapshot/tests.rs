use std::path::Path;
use std::sync::mpsc;
use std::task::Wake;

use ochre_disk::{Replacement, SimulatedDisk, Survivors};
use ochre_rdb::Preamble;
use ochre_rdb::samples::{NOW, WRITE, dataset, entries, keyspace_of, load, load_options};
use ochre_storage::{DbIndex, Key, Object};
use ochre_system::os::Os;
use proptest::prelude::*;

use super::*;

const DEADLINE: Duration = Duration::from_secs(60);

/// Steps a job as an executor would: again at once when it is ready, and otherwise when woken.
struct Driver<T> {
    job: Job<T>,
    wakes: mpsc::Receiver<()>,
}

struct Bell(mpsc::Sender<()>);

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        _ = self.0.send(());
    }
}

impl<T: Send + 'static> Driver<T> {
    fn start(
        keyspace: &mut Keyspace,
        consume: impl FnOnce(&mut Feed) -> io::Result<T> + Send + 'static,
    ) -> Self {
        let (sender, wakes) = mpsc::channel();
        let system = System::new(Arc::new(Os::default()), Arc::new(Bell(sender)).into());
        let job = Job::start(keyspace, &system, consume).unwrap();
        Self { job, wakes }
    }

    fn finish(
        mut self,
        keyspace: &mut Keyspace,
        mut between: impl FnMut(&mut Keyspace),
    ) -> io::Result<T> {
        loop {
            between(keyspace);
            match self.job.step(keyspace, NOW, |_, _| {}) {
                Step::Ready => {}
                Step::Waiting => self.wakes.recv_timeout(DEADLINE).unwrap(),
                Step::Done(outcome) => return outcome,
            }
        }
    }
}

fn to_memory(feed: &mut Feed) -> io::Result<Vec<u8>> {
    let mut file = Vec::new();
    feed.write_rdb(&mut file, &Preamble::default(), WRITE).map(|()| file)
}

fn filled(keys: u32, value: &[u8]) -> Keyspace {
    let deadline = |i: u32| NOW.checked_add(i.into()).filter(|_| i.is_multiple_of(4));
    let strings = (0..keys).map(|i| (i % 2, Entry::string(&i.to_be_bytes(), value, deadline(i))));
    let texts: Vec<_> = (0..200u8).map(|i| vec![i]).collect();
    keyspace_of(strings.chain((0..2).cycle().zip(entries("", &texts, &[1.0]))))
}

fn set(keyspace: &mut Keyspace, db: DbIndex, key: &[u8]) {
    let (entry, key) = (Entry::string(key, b"new", None), Key::new(key));
    match keyspace.table(db).find(key) {
        Some(slot) => keyspace.update(db, slot, |old| *old = entry),
        None => _ = keyspace.insert(db, key.hash, entry),
    }
}

fn change_at_random(keyspace: &mut Keyspace, rng: &mut fastrand::Rng) {
    let (db, key) = (DbIndex(rng.u32(..3)), rng.u32(..6000).to_be_bytes());
    let find = |keyspace: &Keyspace, key| keyspace.table(db).find(Key::new(key));
    match rng.u32(..2000) {
        0 => drop(keyspace.flush(db)),
        1..5 => keyspace.swap(db, DbIndex(rng.u32(..3))),
        5..15 => _ = keyspace.sweep(UnixMillis(NOW.0 + rng.i64(..3000)), &mut Vec::new()),
        15..60 => {
            let object =
                find(keyspace, b"set").and_then(|slot| keyspace.edit(db, slot).as_object_mut());
            if let Some(Object::Set(set)) = object {
                set.insert(&key, Default::default());
            }
        }
        60..800 => drop(find(keyspace, &key).map(|slot| keyspace.remove(db, slot))),
        _ => set(keyspace, db, &key),
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(8))]

    #[test]
    fn the_file_holds_the_cut_whatever_happens_meanwhile(seed: u64, burst in 1..300usize) {
        let (mut keyspace, mut rng) = (filled(3000, b"old"), fastrand::Rng::with_seed(seed));
        for _ in 0..2 {
            let cut = dataset(&keyspace);
            let file = Driver::start(&mut keyspace, to_memory).finish(&mut keyspace, |keyspace| {
                (0..burst).for_each(|_| change_at_random(keyspace, &mut rng));
            });
            prop_assert!(dataset(&load(&file.unwrap(), load_options()).unwrap().0) == cut);
        }
    }
}

#[test]
fn a_stalled_sink_stops_the_cursor_and_displaced_values_show_as_backlog() {
    let mut keyspace = filled(1000, &[7; 10_000]);
    let (release, stall) = mpsc::channel();
    let mut driver = Driver::start(&mut keyspace, move |feed| {
        stall.recv().unwrap();
        to_memory(feed)
    });
    while let Step::Ready = driver.job.step(&mut keyspace, NOW, |_, _| {}) {}
    assert!((WINDOW..2 * WINDOW).contains(&driver.job.backlog()));

    (0..1000u32).for_each(|i| set(&mut keyspace, DbIndex(i % 2), &i.to_be_bytes()));
    driver.job.step(&mut keyspace, NOW, |_, _| {});
    assert!(driver.job.backlog() > 9_000_000);
    release.send(()).unwrap();
    let file = driver.finish(&mut keyspace, |_| {}).unwrap();
    assert_eq!(load(&file, load_options()).unwrap().1.keys, 1006);
}

#[test]
fn a_failed_or_cancelled_job_leaves_the_keyspace_fit_for_the_next() {
    let mut keyspace = filled(2000, b"old");
    let overwrite = |keyspace: &mut Keyspace| {
        (0..50u32).for_each(|i| set(keyspace, DbIndex(0), &i.to_be_bytes()))
    };
    let failing =
        Driver::start(&mut keyspace, |feed| feed.for_each(|_| Err(io::Error::other("broken"))));
    assert_eq!(failing.finish(&mut keyspace, overwrite).unwrap_err().to_string(), "broken");

    let mut cancelled = Driver::start(&mut keyspace, to_memory);
    overwrite(&mut keyspace);
    cancelled.job.cancel_and_wait(&mut keyspace);
    assert!(cancelled.finish(&mut keyspace, overwrite).is_err());

    let file = Driver::start(&mut keyspace, to_memory).finish(&mut keyspace, |_| {}).unwrap();
    assert!(dataset(&load(&file, load_options()).unwrap().0) == dataset(&keyspace));
}

#[test]
fn a_power_cut_at_each_step_of_a_save_leaves_the_old_data_or_the_new() {
    let target = Path::new("/data/dump.rdb");
    let save = |disk: &SimulatedDisk, keyspace: &mut Keyspace| {
        let disk = Arc::new(disk.clone());
        let driver = Driver::start(keyspace, move |feed| {
            let mut file = Replacement::begin(disk, "/data/temp.rdb".into())?;
            feed.write_rdb(&mut file, &Preamble::default(), WRITE)?;
            file.commit(target)
        });
        driver.finish(keyspace, |_| {})
    };
    let (mut old, mut new) = (filled(10, b"old"), filled(20, b"new"));
    for steps in 0.. {
        let disk = SimulatedDisk::with_folder(Path::new("/data"));
        save(&disk, &mut old).unwrap();
        disk.fail_after(steps);
        let saved = save(&disk, &mut new).is_ok();
        for survivors in Survivors::ALL {
            let file = disk.after_power_cut(survivors).content(target).unwrap();
            let found = dataset(&load(&file, load_options()).unwrap().0);
            assert!(found == dataset(&new) || (!saved && found == dataset(&old)));
        }
        if saved {
            break;
        }
    }
}
