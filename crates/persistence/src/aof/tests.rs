//! The writer and its folder, on a disk that fills up, fails and loses power.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use ochre_disk::{Disk, SimulatedDisk, Survivors};
use ochre_protocol::encode_command;
use ochre_system::System;
use ochre_system::os::Os;

use super::*;

const ROOT: &str = "/data";

fn location(disk: &SimulatedDisk) -> Location {
    let system =
        System::new(Arc::new(Os::with_disk(Arc::new(disk.clone()))), Waker::noop().clone());
    Location { system, folder: "/data/log".into(), prefix: "a.aof".into() }
}

/// The dataset is a count, and its log is these commands from 1 on.
fn commands(numbers: std::ops::RangeInclusive<u64>) -> Vec<u8> {
    let mut log = Vec::new();
    numbers.for_each(|number| encode_command(&mut log, ["ADD", &number.to_string()].iter()));
    log
}

/// Loads as a server does, and checks that no write is missing, repeated or out of order.
fn load(disk: &SimulatedDisk, files: &[PathBuf]) -> (u64, Option<TornTail>) {
    let (mut count, mut torn) = (0, None);
    for path in files {
        assert!(torn.is_none(), "only the last file may be torn");
        let mut reader = Reader::new(disk.open(path).unwrap(), 0, Vec::new());
        loop {
            match reader.next_record() {
                Ok(Some(Record::Command(bytes))) => {
                    count += 1;
                    assert_eq!(bytes, commands(count..=count));
                }
                Ok(None) => break,
                Err(Problem::Torn { whole }) => break torn = Some(TornTail(whole)),
                Ok(Some(Record::Annotation(_))) | Err(_) => panic!("{path:?} is damaged"),
            }
        }
    }
    (count, torn)
}

struct Server {
    writer: Writer,
    count: u64,
    acknowledged: u64,
}

impl Server {
    fn start(disk: &SimulatedDisk, policy: SyncPolicy) -> Option<Self> {
        let mut folder = Folder::open(location(disk)).ok()?;
        let (is_new, (count, torn)) = (folder.files().is_empty(), load(disk, folder.files()));
        if !is_new {
            folder.resume(torn).ok()?;
        }
        let writer = Writer::start(folder, policy).unwrap();
        let mut server = Self { writer, count, acknowledged: count };
        (!is_new || server.rewrite(Continuation::Afresh, 0)).then_some(server)
    }

    fn wait(&self, condition: impl Fn(&Status) -> bool) -> Status {
        let deadline = Instant::now() + Duration::from_secs(30);
        while !condition(&self.writer.status()) {
            assert!(Instant::now() < deadline, "stuck at {:?}", self.writer.status());
            std::thread::sleep(Duration::from_micros(100));
        }
        self.writer.status()
    }

    fn append(&mut self) {
        self.count += 1;
        self.writer.append(commands(self.count..=self.count).into(), self.count);
    }

    fn write(&mut self) {
        self.append();
        let status = self.wait(|status| status.synced == self.count || status.fault.is_some());
        self.acknowledged = self.acknowledged.max(status.synced);
    }

    fn rewrite(&mut self, continuation: Continuation, writes_meanwhile: usize) -> bool {
        let (draft, base) = (self.writer.cut(continuation), commands(1..=self.count));
        let id = draft.id();
        self.writer.flush();
        (0..writes_meanwhile).for_each(|_| self.write());
        if draft.write(|file| file.write_all(&base)).is_err() {
            self.writer.abandon(id);
            return false;
        }
        self.writer.install(id, BaseFormat::Commands);
        self.writer.flush();
        self.writer.status().installed == Some((id, Ok(())))
    }
}

fn names(disk: &SimulatedDisk) -> Vec<String> {
    let paths = disk.list(&location(disk).folder).unwrap();
    paths.iter().map(|path| path.file_name().unwrap().to_str().unwrap().to_owned()).collect()
}

fn cut_the_power_at_each_step(new_disk: impl Fn() -> SimulatedDisk, at_first: u64) {
    for steps in 0.. {
        let disk = new_disk();
        disk.fail_after(steps);
        let mut acknowledged = at_first;
        if let Some(mut server) = Server::start(&disk, SyncPolicy::Always) {
            for _ in 0..2 {
                server.write();
                server.rewrite(Continuation::Seamless, 2);
            }
            server.write();
            acknowledged = server.acknowledged;
        }
        for survivors in Survivors::ALL {
            let disk = disk.after_power_cut(survivors);
            let mut server = Server::start(&disk, SyncPolicy::Always).unwrap();
            assert!(server.count >= acknowledged, "step {steps}, {survivors:?}");
            server.write();
            assert!(server.rewrite(Continuation::Seamless, 1));
            assert_eq!(load(&disk, &location(&disk).files().unwrap()).0, server.count);
        }
        if acknowledged == at_first + 7 {
            assert!(steps > 60);
            break;
        }
    }
}

#[test]
fn a_power_cut_at_any_step_loses_no_acknowledged_write() {
    cut_the_power_at_each_step(|| SimulatedDisk::with_folder(Path::new(ROOT)), 0);
}

#[test]
fn nor_does_one_while_a_single_file_is_moved_in() {
    let with_single_file = || {
        let disk = SimulatedDisk::with_folder(Path::new(ROOT));
        disk.create(Path::new("/data/a.aof")).unwrap().write_all(&commands(1..=3)).unwrap();
        disk.after_power_cut(Survivors::Everything)
    };
    cut_the_power_at_each_step(with_single_file, 3);
}

fn started(policy: SyncPolicy) -> (SimulatedDisk, Server) {
    let disk = SimulatedDisk::with_folder(Path::new(ROOT));
    let mut server = Server::start(&disk, policy).unwrap();
    server.write();
    (disk, server)
}

#[test]
fn a_rewrite_leaves_only_the_new_files() {
    let (disk, mut server) = started(SyncPolicy::Always);
    assert!(server.rewrite(Continuation::Seamless, 1));
    assert_eq!(names(&disk), ["a.aof.2.base.aof", "a.aof.2.incr.aof", "a.aof.manifest"]);
    assert_eq!(server.writer.status().size, commands(1..=2).len() as u64);
}

#[test]
fn a_short_write_is_cut_and_tried_again() {
    let (disk, mut server) = started(SyncPolicy::Always);
    let manifest = disk.size(Path::new("/data/log/a.aof.manifest")).unwrap() as usize;
    disk.set_capacity(manifest + commands(1..=1).len() + 5);
    server.write();
    assert!(matches!(
        server.writer.status(),
        Status { fault: Some(Fault::Write(_)), written: 1, .. }
    ));
    assert!(matches!(load(&disk, &location(&disk).files().unwrap()), (1, None)));
    assert!(!server.rewrite(Continuation::Seamless, 0));

    disk.set_capacity(usize::MAX);
    server.wait(|status| status.fault.is_none() && status.synced == 2);
    assert!(matches!(load(&disk, &location(&disk).files().unwrap()), (2, None)));
}

#[test]
fn after_a_failed_sync_only_a_rewrite_makes_writes_safe() {
    for policy in [SyncPolicy::Always, SyncPolicy::EverySecond] {
        let (disk, mut server) = started(policy);
        disk.set_syncs_fail(true);
        server.write();
        disk.set_syncs_fail(false);
        server.writer.flush();
        assert!(matches!(
            server.writer.status(),
            Status { fault: Some(Fault::Sync(_)), synced: 1, .. }
        ));
        assert!(!server.rewrite(Continuation::Seamless, 0));

        assert!(server.rewrite(Continuation::Afresh, 0));
        assert!(matches!(server.writer.status(), Status { fault: None, synced: 2, .. }));
        let disk = disk.after_power_cut(Survivors::Nothing);
        assert_eq!(load(&disk, &location(&disk).files().unwrap()).0, 2);
    }
}

#[test]
fn without_a_policy_only_closing_syncs() {
    let disk = SimulatedDisk::with_folder(Path::new(ROOT));
    let mut server = Server::start(&disk, SyncPolicy::Never).unwrap();
    let durable = || {
        let disk = disk.after_power_cut(Survivors::Nothing);
        load(&disk, &location(&disk).files().unwrap()).0
    };
    server.append();
    assert_eq!((server.wait(|status| status.written == 1).synced, durable()), (0, 0));
    drop(server);
    assert_eq!(durable(), 1);
}

#[test]
fn files_whose_manifest_is_gone_are_not_overwritten() {
    let (disk, server) = started(SyncPolicy::Always);
    drop(server);
    disk.remove(Path::new("/data/log/a.aof.manifest")).unwrap();
    assert!(matches!(
        Folder::open(location(&disk)),
        Err(Error { problem: Problem::NoManifest, .. })
    ));
}

fn with_files(files: &[(&str, &[u8])]) -> SimulatedDisk {
    let (disk, folder) = (SimulatedDisk::with_folder(Path::new(ROOT)), Path::new("/data/log"));
    disk.create_folder(folder).unwrap();
    for (name, content) in files {
        disk.create(&folder.join(name)).unwrap().write_all(content).unwrap();
    }
    disk.after_power_cut(Survivors::Everything)
}

#[test]
fn no_listed_name_is_used_again() {
    for (base, history) in [
        ("a.aof.1.base.aof", "file a.aof.1.incr.aof seq 1 type h\n"),
        ("a.aof.1.base.aof", "file a.aof.1.incr.aof seq 0 type h\n"),
        ("a.aof.1.incr.aof", ""),
        ("a.aof.2.base.aof", ""),
    ] {
        let manifest = format!("file {base} seq 1 type b\n{history}");
        let disk = with_files(&[("a.aof.manifest", manifest.as_bytes()), (base, &commands(1..=1))]);
        let mut server = Server::start(&disk, SyncPolicy::Always).unwrap();
        server.write();
        assert_eq!(load(&disk, &location(&disk).files().unwrap()).0, 2, "{manifest}");
        assert!(server.rewrite(Continuation::Seamless, 1));
        assert_eq!(load(&disk, &location(&disk).files().unwrap()).0, 3, "{manifest}");
        assert_eq!(names(&disk).len(), 3, "{manifest}");
    }
}

#[test]
fn a_base_that_a_crash_left_unlisted_goes_whatever_its_format() {
    let disk = with_files(&[
        ("a.aof.manifest", b"file a.aof.1.base.aof seq 1 type b\n"),
        ("a.aof.1.base.aof", b""),
        ("a.aof.2.base.rdb", b"REDIS"),
        ("a.aof.9.base.rdb", b"an operator's"),
    ]);
    assert!(Server::start(&disk, SyncPolicy::Always).unwrap().rewrite(Continuation::Seamless, 0));
    let expected = ["a.aof.2.base.aof", "a.aof.2.incr.aof", "a.aof.9.base.rdb", "a.aof.manifest"];
    assert_eq!(names(&disk), expected);
}
