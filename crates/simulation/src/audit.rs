//! Clients that read. Whatever a node shows, at any time, must be a whole prefix of one history.

use std::io;
use std::time::Duration;

use ochre_disk::Survivors;
use ochre_protocol::Response;

use crate::client::{Client, field, text};
use crate::deployment::Deployment;
use crate::machine::Machine;
use crate::promises::Ending;
use crate::trace::{self, Check};
use crate::{chance, scheduler};

/// By this long after a disk is mended, INFO has told of any write that failed on it.
const FAILURE_SHOWS_WITHIN: Duration = Duration::from_secs(1);

pub(crate) fn keep_reading(deployment: &Deployment, machine: &Machine) -> io::Result<()> {
    loop {
        scheduler::sleep(chance::millis(100..900))?;
        if read(deployment, machine).is_ok() && chance::one_in(12) {
            let power_cut = Ending::PowerCut(*chance::pick(&Survivors::ALL));
            machine.check_recovery(*chance::pick(&[Ending::Crash, power_cut]));
        }
    }
}

/// Checks the journals that the node will show.
pub(crate) fn read(deployment: &Deployment, machine: &Machine) -> io::Result<()> {
    let mut client = Client::connect(machine.address)?;
    if deployment.is_cluster() {
        client.call("READONLY")?;
    }
    for &journal in deployment.journals() {
        let (era, asked_at) = (machine.era(), scheduler::now());
        let commands = [&["INFO persistence replication".into()], &journal.read()[..]].concat();
        let Response::List(replies) = client.transaction(&commands)? else { continue };
        let (info, name) = (text(&replies[0]), &machine.name);
        if field(&info, "replica_halted") == "1" {
            let reason = field(&info, "replica_halted_reason");
            trace::fail(Check::Convergence, format_args!("{name} has halted: {reason}"));
        }
        let writes = deployment.history.check(name, journal, &replies[1..]);
        // Reads go on while the disk fails, and then promise nothing.
        let is_disk_sound = machine.disk_fails_until() + FAILURE_SHOWS_WITHIN < asked_at;
        if let Some(&last) = writes.last().filter(|_| is_disk_sound && are_files_current(&info)) {
            machine.promise(last, era);
        }
    }
    Ok(())
}

/// They are not from the start of a full sync until the end of the rewrite that follows it.
fn are_files_current(info: &str) -> bool {
    field(info, "master_link_status") != "down"
        && field(info, "aof_rewrite_in_progress") == "0"
        && field(info, "aof_rewrite_scheduled") == "0"
        && field(info, "aof_last_bgrewrite_status") == "ok"
        && field(info, "aof_last_write_status") == "ok"
}
