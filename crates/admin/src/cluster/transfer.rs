//! Moving slots and their keys between primaries, while clients go on using them.

use std::collections::HashSet;
use std::fmt::{self, Display};

use ochre_protocol::Slot;

use super::counted;
use super::fleet::Fleet;
use super::plan::Move;
use super::plan::unfinished::{self, Strays};
use super::survey::Survey;
use super::table::{Line, NodeId, Table};
use crate::Result;
use crate::client::{Command, Connection, Failure, Response, command};

/// Slots move in batches, to share round trips and the nodes' writes of their configuration. A batch
/// is kept small, since commands on several keys of an open slot may be told to try again.
const BATCH_SLOTS: usize = 128;
const BATCH_KEYS: u64 = 1000;
/// For one MIGRATE, during which Redis serves nobody.
const MIGRATE_KEYS: u64 = 100;

#[derive(Default)]
pub(super) struct Tally {
    pub(super) slots: usize,
    keys: usize,
}

impl Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} with {}", counted(self.slots, "slot"), counted(self.keys, "key"))
    }
}

/// Finishes whatever moves were cut short, and gives a settled survey from after that.
pub(super) fn resume(fleet: &mut Fleet, tally: &mut Tally) -> Result<Survey> {
    let survey = fleet.settled()?;
    let unfinished = unfinished::plan(&survey, &strays(fleet, &survey)?)?;
    for (id, slots) in &unfinished.stale {
        set_slots(fleet.node(id)?, &Vec::from_iter(slots.iter()), command!["STABLE"])?;
    }
    carry_out(fleet, &unfinished.moves, tally)?;
    fleet.settled()
}

pub(super) fn strays(fleet: &mut Fleet, survey: &Survey) -> Result<Strays> {
    let mut strays = Strays::new();
    for view in survey.primaries().filter(|view| view.keys > 0) {
        let foreign = Vec::from_iter(view.own().slots.complement().iter());
        let counts = count_keys(fleet.node(view.id())?, &foreign)?;
        let held = foreign.into_iter().zip(counts).filter(|(_, count)| *count > 0);
        strays.insert(view.id().clone(), held.map(|(slot, _)| slot).collect());
    }
    Ok(strays)
}

pub(super) fn carry_out(fleet: &mut Fleet, moves: &[Move], tally: &mut Tally) -> Result {
    fleet.progress.start_moving(moves.iter().map(|step| step.slots.len()).sum());
    for step in moves {
        // The last move has changed an epoch, of which this one's target must know.
        let survey = fleet.settled()?;
        let route = Route::new(fleet, &survey, step)?;
        let (from, to) = (survey.name(&step.from), survey.name(&step.to));
        fleet.progress.say(format!("{from} to {to}"));
        route.move_all(fleet, &Vec::from_iter(step.slots.iter()), tally).map_err(|error| {
            format!("stopped moving slots from {from} to {to}: {error}\nRun this again to go on.")
        })?;
    }
    fleet.progress.stop_moving();
    Ok(())
}

struct Route<'a> {
    from: &'a NodeId,
    to: &'a NodeId,
    /// All but the keys.
    migrate: Command,
}

impl<'a> Route<'a> {
    fn new(fleet: &Fleet, survey: &Survey, Move { from, to, .. }: &'a Move) -> Result<Self> {
        let gone = || format!("{} or {} has left", survey.name(from), survey.name(to));
        let source = survey.view(from).ok_or_else(gone)?;
        if source.uses_other_databases {
            let address = &source.address;
            return Err(
                format!("{address} has keys outside database 0, which would be lost").into()
            );
        }
        // The source dials the target, so its idea of the address is the one that counts.
        let Line { ip, port, .. } = source.table.others.get(to).ok_or_else(gone)?;
        // The source should give up, and say why, before we give up on the source.
        let timeout = (fleet.dialer.timeout / 2).as_millis().max(1);
        // While a slot is open, clients see the source's copy of a key. One on the target is left
        // from a MIGRATE that failed half-way.
        let mut migrate = command!["MIGRATE", ip, port, "", 0, timeout, "REPLACE"];
        if let Some(login) = &fleet.dialer.login {
            migrate.extend(command!["AUTH2", login.user, login.password]);
        }
        migrate.extend(command!["KEYS"]);
        Ok(Self { from, to, migrate })
    }

    fn move_all(&self, fleet: &mut Fleet, mut slots: &[Slot], tally: &mut Tally) -> Result {
        while !slots.is_empty() {
            let counts =
                count_keys(fleet.node(self.from)?, &slots[..slots.len().min(BATCH_SLOTS)])?;
            let mut keys = 0;
            let fitting = counts.into_iter().take_while(|count| {
                keys += count.min(&(BATCH_KEYS + 1));
                keys <= BATCH_KEYS
            });
            let (batch, rest) = slots.split_at(fitting.count().max(1));
            self.open(fleet, batch)?;
            tally.keys += self.move_keys(fleet.node(self.from)?, batch)?;
            self.close(fleet, batch)?;
            tally.slots += batch.len();
            fleet.progress.moved(batch.len());
            slots = rest;
        }
        Ok(())
    }

    /// The target must expect clients before the source sends it any.
    fn open(&self, fleet: &mut Fleet, slots: &[Slot]) -> Result {
        let target = fleet.node(self.to)?;
        set_slots(target, slots, command!["IMPORTING", self.from])?;
        for (slot, count) in slots.iter().zip(count_keys(target, slots)?) {
            if count > 0 {
                self.refuse_rival_copies(fleet, *slot)?;
            }
        }
        Ok(set_slots(fleet.node(self.from)?, slots, command!["MIGRATING", self.to])?)
    }

    /// A source that forgot the move, in a failover, lets clients make anew the keys that had left.
    /// Then neither copy is the whole truth.
    fn refuse_rival_copies(&self, fleet: &mut Fleet, slot: Slot) -> Result {
        if own_line(fleet.node(self.from)?)?.migrating.contains_key(&slot) {
            return Ok(());
        }
        let mut all_keys = |id| -> Result<Vec<Vec<u8>>> {
            let node = fleet.node(id)?;
            let count = count_keys(node, &[slot])?[0];
            Ok(list_keys(node, &[slot], count.max(1))?.remove(0))
        };
        let moved = HashSet::<_>::from_iter(all_keys(self.to)?);
        let Some(key) = all_keys(self.from)?.into_iter().find(|key| moved.contains(key)) else {
            return Ok(());
        };
        Err(format!(
            "both have the key \"{}\", and one copy would be lost; delete the one that you do not \
             want (on the target, after ASKING)",
            key.escape_ascii()
        )
        .into())
    }

    /// New keys of an open slot go to the target, so the source runs out.
    fn move_keys(&self, source: &mut Connection, slots: &[Slot]) -> Result<usize, Failure> {
        let mut moved = 0;
        loop {
            let mut groups = list_keys(source, slots, MIGRATE_KEYS)?;
            groups.retain(|keys| !keys.is_empty());
            if groups.is_empty() {
                return Ok(moved);
            }
            // Not as a pipeline: other clients get a turn, and a failure stops the rest.
            for keys in groups {
                moved += keys.len();
                source.run([self.migrate.clone(), keys].concat())?;
            }
        }
    }

    /// The target takes the slots first, and tells everyone. Were the source to let go first, the
    /// two would send clients back and forth.
    fn close(&self, fleet: &mut Fleet, slots: &[Slot]) -> Result {
        // A source that has been replaced is no witness that the slots are empty.
        let source = own_line(fleet.node(self.from)?)?;
        let is_open = |slot| source.is_primary && source.migrating.get(slot) == Some(self.to);
        if !slots.iter().all(is_open) {
            return Err("a failover, or another tool, has changed the source".into());
        }
        set_slots(fleet.node(self.to)?, slots, command!["NODE", self.to])?;
        let source = fleet.node(self.from)?;
        match set_slots(source, slots, command!["NODE", self.to]) {
            // On hearing that its last slot has gone, a primary follows the new owner.
            Err(failure) if failure.refusal().is_some() && !is_primary(source)? => Ok(()),
            outcome => Ok(outcome?),
        }
    }
}

fn set_slots(node: &mut Connection, slots: &[Slot], state: Command) -> Result<(), Failure> {
    let set = |slot: &Slot| [command!["CLUSTER", "SETSLOT", slot], state.clone()].concat();
    node.ask_all(slots.iter().map(set), Some).map(drop)
}

fn count_keys(node: &mut Connection, slots: &[Slot]) -> Result<Vec<u64>, Failure> {
    let count = |slot: &Slot| command!["CLUSTER", "COUNTKEYSINSLOT", slot];
    node.ask_all(slots.iter().map(count), Response::into_count)
}

fn list_keys(
    node: &mut Connection,
    slots: &[Slot],
    most: u64,
) -> Result<Vec<Vec<Vec<u8>>>, Failure> {
    let list = |slot: &Slot| command!["CLUSTER", "GETKEYSINSLOT", slot, most];
    let keys = |reply: Response| reply.into_list()?.into_iter().map(Response::into_bytes).collect();
    node.ask_all(slots.iter().map(list), keys)
}

fn own_line(node: &mut Connection) -> Result<Line, Failure> {
    node.ask(command!["CLUSTER", "NODES"], |reply| Some(Table::parse(&reply.into_text()?)?.own))
}

/// INFO, unlike CLUSTER, is answered while a new replica loads its primary's data.
fn is_primary(node: &mut Connection) -> Result<bool, Failure> {
    let info = node.ask(command!["INFO", "replication"], Response::into_text)?;
    Ok(info.lines().any(|line| line == "role:master"))
}
