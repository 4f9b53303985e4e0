//! What goes wrong. Each fault is a task that ends when its effect does, so that several overlap.

use std::io;
use std::rc::Rc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use ochre_disk::Survivors;

use crate::deployment::{Deployment, order};
use crate::machine::Machine;
use crate::network::{self, Damage, Route};
use crate::promises::Ending;
use crate::{chance, scheduler, trace};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Fault {
    Crash,
    PowerCut,
    /// Of every machine at once.
    Blackout,
    Shutdown,
    Pause,
    Partition,
    OneWayCut,
    SlowNetwork,
    ResetConnections,
    ClockStep,
    FullDisk,
    FailingSyncs,
    Save,
    Rewrite,
    ChangeRoles,
}

impl Fault {
    /// The faults of one run. Leaving some kinds out lets the others meet more often.
    pub(crate) fn choose_kinds() -> Vec<Self> {
        use Fault::*;
        let mut kinds = vec![
            Crash,
            Crash,
            PowerCut,
            PowerCut,
            Blackout,
            Shutdown,
            Pause,
            Partition,
            Partition,
            OneWayCut,
            SlowNetwork,
            ResetConnections,
            ClockStep,
            FullDisk,
            FailingSyncs,
            Save,
            Rewrite,
            ChangeRoles,
            ChangeRoles,
            ChangeRoles,
        ];
        fastrand::shuffle(&mut kinds);
        kinds.truncate(fastrand::usize(4..=kinds.len()));
        kinds
    }

    pub(crate) fn strike(self, deployment: &Deployment) -> io::Result<()> {
        let machines = deployment.machines();
        let is_for_data = matches!(self, Self::Save | Self::Rewrite) || fastrand::bool();
        let victim = chance::pick(if is_for_data { &deployment.data_nodes } else { &machines });
        let duration = chance::millis(0..*chance::pick(&[300, 1500, 4000]));
        match self {
            Self::Blackout => trace::note(format_args!("FAULT {self:?} for {duration:.0?}")),
            Self::Save | Self::Rewrite | Self::ChangeRoles => {}
            _ => trace::note(format_args!("FAULT {self:?} of {} for {duration:.0?}", victim.name)),
        }
        let power_cut = || Ending::PowerCut(*chance::pick(&Survivors::ALL));
        let outward = routes(std::slice::from_ref(victim), &machines);
        match self {
            Self::Crash => victim.end(Ending::Crash, duration),
            Self::PowerCut => {
                victim.end(power_cut(), duration);
                // Unlike a crash, it closes no connection.
                return network::damage(&both_ways(&outward), Damage::Cut, duration);
            }
            Self::Blackout => machines.iter().for_each(|it| it.end(power_cut(), duration)),
            Self::Shutdown => victim.node().terminate(),
            Self::Pause => victim.node().process.pause(duration),
            Self::Partition => {
                let is_with_victim = |it: &Rc<Machine>| Rc::ptr_eq(it, victim) || chance::one_in(4);
                let (near, far): (Vec<_>, Vec<_>) =
                    machines.iter().cloned().partition(is_with_victim);
                trace::note(format_args!(
                    "cut off: {:?}",
                    Vec::from_iter(near.iter().map(|it| &it.name))
                ));
                return network::damage(&both_ways(&routes(&near, &far)), Damage::Cut, duration);
            }
            Self::OneWayCut => {
                let is_inward = fastrand::bool();
                let cut = outward.iter().filter(|_| !chance::one_in(3));
                let cut = Vec::from_iter(cut.map(|it| if is_inward { it.back() } else { *it }));
                cut.iter()
                    .for_each(|it| trace::note(format_args!("cut: {} to {}", it.from, it.to)));
                return network::damage(&cut, Damage::Cut, duration);
            }
            Self::SlowNetwork => {
                let delay = Damage::Slow(chance::millis(10..600));
                return network::damage(&both_ways(&outward), delay, duration);
            }
            Self::ResetConnections => network::reset_connections(victim.host()),
            Self::ClockStep => {
                let step = chance::pick(&[1000, 3_600_000]) * fastrand::i64(-3..=3);
                trace::note(format_args!("the clock moves by {step} ms"));
                victim.hardware().clock_error.fetch_add(step, Ordering::Relaxed);
            }
            Self::FullDisk => {
                let room = fastrand::usize(..2000);
                return victim.break_disk(duration, |disk| disk.set_capacity(disk.used() + room));
            }
            Self::FailingSyncs => return victim.break_disk(duration, |it| it.set_syncs_fail(true)),
            Self::Save => _ = order(victim, if fastrand::bool() { "BGSAVE" } else { "SAVE" }),
            Self::Rewrite => _ = order(victim, "BGREWRITEAOF"),
            Self::ChangeRoles => return deployment.change_roles(),
        }
        // A shutdown may wait a second for replicas.
        scheduler::sleep(duration.max(Duration::from_millis(1500)))
    }
}

fn routes(from: &[Rc<Machine>], to: &[Rc<Machine>]) -> Vec<Route> {
    let all =
        from.iter().flat_map(|from| to.iter().map(|to| Route { from: from.host(), to: to.host() }));
    all.filter(|route| route.from != route.to).collect()
}

fn both_ways(routes: &[Route]) -> Vec<Route> {
    routes.iter().flat_map(|route| [*route, route.back()]).collect()
}
