//! Whole clusters in one process, on virtual time. `SIMULATION_SEED` replays one run, and
//! `SIMULATION_SEEDS` sets how many there are.

mod host;
mod network;
mod referee;
mod scenarios;
mod world;

use std::net::IpAddr;
use std::panic::catch_unwind;
use std::time::Duration;

use ochre_cluster::{Failover, SlotChange};

use crate::world::World;

const TIMEOUT: u64 = 2000;
const FAULTS: usize = 12;
/// How long a healed cluster may take to agree.
const LIMIT: u64 = 15 * TIMEOUT;

/// Gives one slot to another primary, and leaves it to the bus to tell the source.
fn take_a_slot(world: &mut World, host: usize) {
    let topology = world.node(host).topology();
    let (me, sources) = (topology.me().id, topology.voters().filter(|it| it.slot_count() > 1));
    let slots: Vec<_> = sources.filter_map(|it| Some((it.id, it.slots().iter().next()?))).collect();
    if let Some((source, slot)) = world.random.choice(slots).filter(|_| !world.node(host).is_down())
    {
        _ = world.command(host, |node| {
            node.set_slot(slot, SlotChange::ImportingFrom(source.as_bytes()), false)?;
            node.set_slot(slot, SlotChange::Owner(me.as_bytes()), true)
        });
    }
}

fn inject_fault(world: &mut World) {
    let (size, random) = (world.hosts.len(), &mut world.random);
    let (host, side, choice) = (random.usize(..size), random.u32(..), random.u32(..16));
    let is_inside = move |host: usize| side >> host & 1 == 1;
    match choice {
        0 => world.network.block(|from, to| is_inside(from) != is_inside(to)),
        1 => world.network.block(|from, to| is_inside(from) && !is_inside(to)),
        2 => world.network.block(|from, to| (from == host) != (to == host)),
        3 | 4 => world.network.block(|_, _| false),
        5 => world.network.loss = random.f64() * 0.3,
        6 => world.hosts[host].longest_write = random.u64(1..TIMEOUT),
        _ if world.hosts[host].node.is_none() => {
            if random.bool() {
                world.hosts[host].ip = IpAddr::from([10, 1, random.u8(..), host as u8]);
            }
            world.start(host);
        }
        7 | 8 => world.stop(host, choice == 7),
        9 => {
            world.stop(host, true);
            world.start(host);
        }
        10 => world.hosts[host].frozen_until = world.now + random.u64(..3 * TIMEOUT),
        11 => (0..size).for_each(|host| world.reset_a_link(host)),
        _ if !world.is_awake(host) => {}
        12 => _ = world.command(host, |node| node.failover(Failover::Coordinated)),
        13 => {
            // Every replica at once, which makes for the closest elections.
            for host in (0..size).filter(|host| world.is_awake(*host)).collect::<Vec<_>>() {
                _ = world.command(host, |node| node.failover(Failover::Force));
            }
        }
        14 if side % 4 == 0 => _ = world.command(host, |node| node.failover(Failover::Takeover)),
        _ => take_a_slot(world, host),
    }
}

/// Returns how many elections were won.
fn run(seed: u64) -> usize {
    let (shards, size) = [(3, 6), (3, 7), (4, 8), (3, 9)][seed as usize % 4];
    let mut world = World::new(seed, size, Duration::from_millis(TIMEOUT));
    world.form(shards, LIMIT);
    for _ in 0..FAULTS {
        inject_fault(&mut world);
        let longest = if world.random.bool() { 2 * TIMEOUT } else { 20 };
        let pause = world.random.u64(..longest);
        world.run_for(pause);
    }

    world.network.block(|_, _| false);
    world.network.loss = 0.0;
    for host in 0..size {
        world.hosts[host].longest_write = 5;
        if world.hosts[host].node.is_none() {
            world.start(host);
        }
    }
    world.settle(LIMIT);
    world.hosts.iter().for_each(referee::check_disk);
    world.referee.elections_won()
}

#[test]
fn no_slot_is_won_twice_in_an_epoch_and_a_healed_cluster_converges() {
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    if let Some(seed) = number("SIMULATION_SEED") {
        run(seed);
        return;
    }
    let seeds = number("SIMULATION_SEEDS").unwrap_or(1000);
    let outcomes: Vec<_> =
        (0..seeds).map(|seed| catch_unwind(|| run(seed)).map_err(|_| seed)).collect();
    let failed: Vec<_> = outcomes.iter().filter_map(|outcome| outcome.err()).collect();
    assert!(failed.is_empty(), "these seeds have failed: {failed:?}");
    let elections: usize = outcomes.into_iter().flatten().sum();
    println!("{elections} elections were won in {seeds} runs");
    assert!(elections as u64 > seeds / 2, "the faults cause too few elections to show anything");
}
