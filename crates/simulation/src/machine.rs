//! A host with a disk and a clock, on which a supervisor keeps one server running.

use std::cell::{Cell, RefCell, RefMut};
use std::io;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use ochre_config::Config;
use ochre_disk::{SimulatedDisk, Survivors};

use crate::client::Client;
use crate::history::History;
use crate::journal::WriteId;
use crate::node::{Exit, Hardware, Node};
use crate::promises::{Ending, Promises};
use crate::recovery::Recovery;
use crate::scheduler::{self, Process, Time};
use crate::trace::{self, Check};
use crate::{chance, settings};

const LOOK_EVERY: Duration = Duration::from_millis(50);

pub(crate) struct Machine {
    pub(crate) name: String,
    pub(crate) address: SocketAddrV4,
    /// For the next start.
    pub(crate) config: RefCell<Config>,
    hardware: RefCell<Hardware>,
    node: RefCell<Node>,
    started_at: Cell<Time>,
    down_until: Cell<Time>,
    disk_fails_until: Cell<Time>,
    promises: RefCell<Promises>,
    history: Rc<History>,
    supervisor: Process,
}

/// Taken before a request, to tell whether its reply still speaks for the machine's data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Era {
    process: Process,
    full_syncs: u64,
}

impl Machine {
    pub(crate) fn boot(
        name: String,
        host: Ipv4Addr,
        config: Config,
        history: &Rc<History>,
    ) -> Rc<Self> {
        let hardware = Hardware {
            disk: SimulatedDisk::with_folder(Path::new(settings::FOLDER)),
            sync_time: Duration::from_millis(*chance::pick(&[1, 10, 50])),
            clock_error: Arc::new(AtomicI64::new(fastrand::i64(-1000..1000))),
            full_syncs: Arc::default(),
            can_dial: true,
        };
        let machine = Rc::new(Self {
            address: SocketAddrV4::new(host, config.port),
            node: Node::start(&name, host, config.clone(), hardware.clone()).into(),
            name,
            config: config.into(),
            hardware: hardware.into(),
            started_at: scheduler::now().into(),
            down_until: Cell::default(),
            disk_fails_until: Cell::default(),
            promises: RefCell::default(),
            history: history.clone(),
            supervisor: Process::current(),
        });
        let supervised = machine.clone();
        machine.supervisor.spawn(move || supervised.supervise());
        machine
    }

    fn supervise(&self) -> io::Result<()> {
        loop {
            scheduler::sleep(LOOK_EVERY)?;
            let Some(exit) = self.node().take_exit() else { continue };
            match exit {
                Exit::Killed => {}
                Exit::ShutDown => self.end(Ending::Shutdown, Duration::ZERO),
                Exit::Failed(reason) if self.disk_fails_until.get() > self.started_at.get() => {
                    trace::note(format_args!("{} has exited: {reason}", self.name));
                    self.end(Ending::Crash, chance::millis(100..500));
                }
                Exit::Failed(reason) => {
                    trace::fail(Check::Start, format_args!("{} has exited: {reason}", self.name));
                }
            }
            if scheduler::now() >= self.down_until.get() {
                trace::note(format_args!("{} starts", self.name));
                let (config, hardware) = (self.config.borrow().clone(), self.hardware());
                self.node.replace(Node::start(&self.name, self.host(), config, hardware));
                self.started_at.set(scheduler::now());
            }
        }
    }

    pub(crate) fn host(&self) -> Ipv4Addr {
        *self.address.ip()
    }

    pub(crate) fn node(&self) -> Node {
        self.node.borrow().clone()
    }

    pub(crate) fn hardware(&self) -> Hardware {
        self.hardware.borrow().clone()
    }

    /// One command, on a connection of its own.
    pub(crate) fn call(&self, command: &str) -> io::Result<String> {
        let reply = Client::connect(self.address).and_then(|mut client| client.call(command));
        reply.map_err(|error| io::Error::other(format!("{command} on {}: {error}", self.name)))
    }

    /// Ends the process, checks what it has left, and starts it again after `downtime`.
    pub(crate) fn end(&self, ending: Ending, downtime: Duration) {
        let owed = self.check_recovery(ending);
        self.node().process.kill();
        self.promises().keep_only(&owed);
        if let Ending::PowerCut(survivors) = ending {
            let disk = self.hardware().disk.after_power_cut(survivors);
            self.hardware.borrow_mut().disk = disk;
        }
        self.down_until.set(self.down_until.get().max(scheduler::now() + downtime));
    }

    /// Has a task check what the files would hold after `ending`. Returns the writes that they must.
    pub(crate) fn check_recovery(&self, ending: Ending) -> Vec<WriteId> {
        let (config, mut hardware) = (self.config.borrow().clone(), self.hardware());
        let owed = self.promises().owed(ending, &config, self.calm_since());
        if !config.sentinel_mode {
            hardware.disk = hardware.disk.after_power_cut(match ending {
                Ending::PowerCut(survivors) => survivors,
                Ending::Shutdown | Ending::Crash => Survivors::Everything,
            });
            let (machine, history) = (self.name.clone(), self.history.clone());
            let recovery = Recovery { machine, ending, config, hardware, owed: owed.clone() };
            self.supervisor.spawn(move || {
                recovery.check(&history);
                Ok(())
            });
        }
        owed
    }

    /// Has `damage` hold for a while, which the caller waits out.
    pub(crate) fn break_disk(
        &self,
        duration: Duration,
        damage: impl FnOnce(&SimulatedDisk),
    ) -> io::Result<()> {
        let disk = self.hardware().disk;
        damage(&disk);
        self.disk_fails_until.set(self.disk_fails_until.get().max(scheduler::now() + duration));
        scheduler::sleep(duration)?;
        disk.set_capacity(usize::MAX);
        disk.set_syncs_fail(false);
        Ok(())
    }

    /// Since when the server has run, unpaused and on a sound disk. It may be in the future.
    pub(crate) fn calm_since(&self) -> Time {
        let process = self.node.borrow().process;
        let started_at = if process.is_alive() { self.started_at.get() } else { Time::MAX };
        started_at.max(process.paused_until()).max(self.disk_fails_until.get())
    }

    pub(crate) fn disk_fails_until(&self) -> Time {
        self.disk_fails_until.get()
    }

    pub(crate) fn era(&self) -> Era {
        let full_syncs = self.hardware.borrow().full_syncs.load(Ordering::Relaxed);
        Era { process: self.node.borrow().process, full_syncs }
    }

    /// Records that the server has shown `write` in reply to a request from `era`.
    pub(crate) fn promise(&self, write: WriteId, era: Era) {
        if era == self.era() && era.process.is_alive() {
            self.promises().add(write);
        }
    }

    fn promises(&self) -> RefMut<'_, Promises> {
        let full_syncs = self.era().full_syncs;
        RefMut::map(self.promises.borrow_mut(), |it| it.follow_full_syncs(full_syncs))
    }
}
