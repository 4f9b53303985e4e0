//! One situation each, with the outcome that it must have.

mod failover;
mod membership;
mod slots;

use std::time::Duration;

use ochre_cluster::{Epoch, Traffic};

use crate::world::World;

const TIMEOUT: u64 = 2000;
const LIMIT: u64 = 60_000;

/// Runs a scenario on several clusters with three shards.
fn with_nodes(size: usize, scenario: impl Fn(&mut World)) {
    for seed in 0..4 {
        let mut world = World::new(seed, size, Duration::from_millis(TIMEOUT));
        world.form(3, LIMIT);
        world.run_for(3000);
        scenario(&mut world);
    }
}

fn is_primary(world: &World, host: usize) -> bool {
    world.node(host).topology().me().is_primary()
}

fn primary_of(world: &World, host: usize) -> Option<ochre_cluster::NodeId> {
    world.node(host).topology().me().primary()
}

/// Clusters in which messages on different links overtake each other, and yet no node fails.
fn with_delays(scenario: impl Fn(&mut World)) {
    for seed in 0..40 {
        let mut world = World::new(seed, 6, Duration::from_secs(15));
        world.form(3, LIMIT);
        world.network.loss = 0.3;
        scenario(&mut world);
    }
}

fn serve_until(world: &mut World, is_done: impl Fn(&World) -> bool) {
    let end = world.now + LIMIT;
    while !is_done(world) {
        world.run_for(1);
        let is_served = (0..6).all(|host| !world.node(host).is_down());
        assert!(is_served && world.now < end, "{}", world.describe());
    }
}

/// `--nocapture` shows the figures that docs/cluster.md gives.
#[test]
fn a_hundred_nodes_converge() {
    const MINUTE: u64 = 60_000;
    let size = std::env::var("SIMULATION_NODES").map_or(100, |size| size.parse().unwrap());
    let mut world = World::new(1, size, Duration::from_secs(15));
    // As the tools that create a cluster do.
    for host in 0..size {
        world.command(host, |node| node.set_config_epoch(Epoch(host as u64 + 1)).unwrap());
    }
    world.form(size / 2, 5 * MINUTE);
    println!("{size} nodes agree {} ms after MEET", world.now);

    world.run_for(MINUTE / 4);
    (0..size).for_each(|host| world.command(host, |node| node.reset_traffic()));
    world.run_for(MINUTE / 2);
    let mean = |count: fn(&Traffic) -> u64| {
        (0..size).map(|host| count(world.node(host).sent())).sum::<u64>() as f64
            / size as f64
            / 30.0
    };
    let messages =
        mean(|it| ochre_cluster::Kind::ALL.iter().map(|(kind, _)| it.messages(*kind)).sum());
    println!(
        "at rest, each sends {messages:.1} messages and {:.0} bytes a second",
        mean(|it| it.bytes)
    );
    // With no help from gossip, each would ping and answer every other twice in a timeout.
    assert!(messages < 4.0 * size as f64 / 15.0 / 2.0);

    for (host, has_power) in [(0, true), (1, false)] {
        world.stop(host, has_power);
        println!(
            "all agree {} ms after a primary stops (power: {has_power})",
            world.settle(MINUTE)
        );
    }
    assert_eq!(world.referee.elections_won(), 2);
}
