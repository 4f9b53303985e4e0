//! Clients that write. They try any node and stay with one that obeys, so a deposed primary gets
//! writes for as long as it takes them.

use std::io;

use ochre_disk::Survivors;
use ochre_protocol::Response;

use crate::client::{Client, text};
use crate::deployment::Deployment;
use crate::history::Outcome;
use crate::journal::{self, Journal, WriteId};
use crate::machine::Machine;
use crate::promises::Ending;
use crate::trace::{self, Check};
use crate::{chance, scheduler};

/// Writes whose effects only the comparison of whole datasets checks. `@` stands for the hash tag,
/// `#` for a small number and `%` for a value of any size.
const OTHER_WRITES: &[&str] = &[
    "SET @text:# %",
    "SET @text:# % PX #00",
    "PEXPIRE @text:# #00",
    "GETEX @text:# PERSIST",
    "APPEND @text:# #",
    "DEL @text:#",
    "COPY @text:# @text:# REPLACE",
    "INCRBYFLOAT @float 0.#",
    "SADD @set # #0 #00",
    "SPOP @set",
    "PEXPIRE @set #000",
    "LPUSH @queue % #",
    "LMPOP 1 @queue RIGHT COUNT 3",
    "HINCRBY @counts # #",
    "ZADD @ranks # #",
    "ZPOPMIN @ranks",
    "XADD @stream MAXLEN 5 * field #",
    "PFADD @distinct #",
    "SPUBLISH @channel #",
];

pub(crate) fn keep_writing(deployment: &Deployment, journal: Journal) -> io::Result<()> {
    loop {
        let machine = chance::pick(&deployment.data_nodes);
        _ = write_to(machine, deployment, journal);
        scheduler::sleep(chance::millis(10..100))?;
    }
}

/// Ends at the first refusal, and now and then without one.
fn write_to(machine: &Machine, deployment: &Deployment, journal: Journal) -> io::Result<()> {
    let mut client = Client::connect(machine.address)?;
    while append(&mut client, machine, deployment, journal)? && !chance::one_in(15) {
        if chance::one_in(2) {
            let mut commands =
                Vec::from_iter((0..fastrand::u8(1..5)).map(|_| other_write(journal)));
            if !deployment.is_cluster() && chance::one_in(3) {
                commands.insert(0, "SELECT 1".into());
                commands.push("SELECT 0".into());
            }
            client.pipeline(&commands)?;
        }
        scheduler::sleep(chance::millis(0..200))?;
    }
    Ok(())
}

/// Returns whether the node is one that takes writes.
fn append(
    client: &mut Client,
    machine: &Machine,
    deployment: &Deployment,
    journal: Journal,
) -> io::Result<bool> {
    let watched = client.pipeline(&journal.watch_last())?;
    let [Response::Text(_), last @ Response::Text(_)] = &watched[..] else { return Ok(false) };
    let Some(last) = journal::parse(&text(last)) else {
        trace::fail(Check::History, format_args!("{journal} on {} is garbled", machine.name));
        return Ok(false);
    };
    let predecessor = last.last().map_or(WriteId::NONE, |entry| entry.id);
    let (entry, era) = (deployment.history.begin(journal, predecessor), machine.era());
    let reply = client.transaction(&journal.append(entry));
    let (outcome, said) = match &reply {
        Ok(Response::List(_)) => (Outcome::Acknowledged, "done".into()),
        Ok(Response::Null) => (Outcome::Refused, "overtaken".into()),
        Ok(Response::Error(error)) if error.starts_with(b"EXECABORT") => {
            deployment.history.end(entry.id, Outcome::Refused);
            return Ok(false);
        }
        Ok(other) => (Outcome::Unknown, text(other)),
        Err(error) => (Outcome::Unknown, error.to_string()),
    };
    let name = &machine.name;
    trace::note(format_args!("write {} after {predecessor} on {name}: {said}", entry.id));
    deployment.history.end(entry.id, outcome);
    if outcome == Outcome::Acknowledged {
        machine.promise(entry.id, era);
        // This is the worst moment for the power to fail.
        if chance::one_in(40) {
            machine.check_recovery(Ending::PowerCut(*chance::pick(&Survivors::ALL)));
        }
    }
    Ok(outcome != Outcome::Unknown)
}

fn other_write(journal: Journal) -> String {
    let fill = |part: char| match part {
        '@' => journal.to_string(),
        '#' => fastrand::u8(1..10).to_string(),
        '%' => "v".repeat(*chance::pick(&[1, 10, 10, 100, 100, 1000, 1000, 17_000])),
        letter => letter.into(),
    };
    chance::pick(OTHER_WRITES).chars().map(fill).collect()
}
