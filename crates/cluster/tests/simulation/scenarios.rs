//! One situation each, with the outcome that it must have.

use std::net::IpAddr;
use std::time::Duration;

use ochre_cluster::{Epoch, Failover, Health, Move, Placement, SlotChange, Traffic};
use ochre_protocol::Slot;

use crate::host::BUS_PORT;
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

#[test]
fn the_replica_with_most_data_takes_over_just_after_the_timeout() {
    with_nodes(9, |world| {
        let slots = world.slots(0);
        world.network.block(|from, to| [from, to] == [0, 3]);
        world.run_for(500);
        world.stop(0, true);
        let took = world.settle(LIMIT);
        assert_eq!((world.slots(6), primary_of(world, 3)), (slots, Some(world.id(6))));
        assert!((TIMEOUT..TIMEOUT + 700).contains(&took), "{took}");
        world.network.block(|_, _| false);
        world.start(0);
        world.run_until(LIMIT, "it to step down", |world| {
            assert!(!is_primary(world, 0) || world.node(0).is_down());
            primary_of(world, 0) == Some(world.id(6))
        });
    });
}

#[test]
fn two_primaries_that_fail_together_are_both_replaced_soon() {
    for seed in 0..8 {
        let mut world = World::new(seed, 10, Duration::from_millis(TIMEOUT));
        world.form(5, LIMIT);
        [0, 1].into_iter().for_each(|host| world.stop(host, true));
        world.settle(TIMEOUT + 2000);
    }
}

#[test]
fn a_primary_in_a_minority_stops_and_nobody_there_is_elected() {
    with_nodes(6, |world| {
        world.network.block(|from, to| [0, 4].contains(&from) != [0, 4].contains(&to));
        world.run_until(TIMEOUT * 3 / 2 + 300, "it to stop", |world| world.node(0).is_down());
        world.run_for(10 * TIMEOUT);
        assert!(is_primary(world, 3) && !is_primary(world, 4) && !world.node(1).is_down());
        world.network.block(|_, _| false);
        world.run_until(LIMIT, "it to step down", |world| {
            assert!(!is_primary(world, 0) || world.node(0).is_down());
            !is_primary(world, 0)
        });
    });
}

#[test]
fn a_frozen_primary_takes_no_write_when_it_wakes() {
    with_nodes(6, |world| {
        world.hosts[0].frozen_until = world.now + 3 * TIMEOUT;
        world.run_for(3 * TIMEOUT);
        assert!(is_primary(world, 3));
        assert!(world.command(0, |node| node.is_down()));
        world.settle(LIMIT);
        assert_eq!(primary_of(world, 0), Some(world.id(3)));
    });
}

#[test]
fn one_node_that_cannot_reach_a_primary_does_not_fail_it() {
    with_nodes(6, |world| {
        world.network.block(|from, to| from.min(to) == 0 && from.max(to) == 1);
        world.run_for(10 * TIMEOUT);
        assert_eq!(world.node(1).topology().get(world.id(0)).unwrap().health, Health::Suspected);
        assert_eq!(world.referee.elections_won(), 0);
        assert!((0..6).all(|host| !world.node(host).is_down()));
    });
}

#[test]
fn a_replica_without_recent_data_waits_for_an_operator() {
    with_nodes(6, |world| {
        [0, 3].into_iter().for_each(|host| world.stop(host, true));
        world.start(3);
        world.run_for(10 * TIMEOUT);
        assert!(!is_primary(world, 3) && world.node(1).is_down());
        world.command(3, |node| node.failover(Failover::Force).unwrap());
        world.settle(1000);
    });
}

#[test]
fn a_vote_waits_for_the_disk() {
    with_nodes(6, |world| {
        world.hosts[1].is_writing = true;
        world.stop(0, true);
        world.command(3, |node| node.failover(Failover::Force).unwrap());
        world.run_for(1000);
        assert!(!is_primary(world, 3));
        world.hosts[1].is_writing = false;
        world.run_until(300, "the vote", |world| is_primary(world, 3));
    });
}

#[test]
fn a_manual_failover_waits_for_the_last_write() {
    with_nodes(6, |world| {
        world.command(3, |node| node.failover(Failover::Coordinated).unwrap());
        while !is_primary(world, 3) {
            world.run_for(1);
            assert!(world.node(3).is_handing_over() || is_primary(world, 3));
        }
        assert_eq!(world.hosts[3].data.offset, world.hosts[0].data.offset);
        world.run_until(500, "it to step down", |world| {
            assert!((0..6).all(|host| !world.node(host).is_down()));
            !is_primary(world, 0)
        });
    });
}

#[test]
fn votes_that_are_read_after_the_pause_has_ended_do_not_count() {
    with_nodes(6, |world| {
        let epoch = |world: &World| world.node(3).topology().current_epoch();
        let before = epoch(world);
        world.command(3, |node| node.failover(Failover::Coordinated).unwrap());
        while epoch(world) == before {
            world.run_for(1);
        }
        world.hosts[3].frozen_until = world.now + 15_000;
        world.run_for(20_000);
        assert!(is_primary(world, 0) && !is_primary(world, 3));
    });
}

#[test]
fn a_spare_replica_goes_to_a_primary_that_has_lost_its_own() {
    with_nodes(7, |world| {
        world.stop(4, true);
        let moved = |world: &World| [3, 6].map(|it| primary_of(world, it) == Some(world.id(1)));
        world.run_until(LIMIT, "a migration", |world| moved(world) != [false; 2]);
        world.stop(5, true);
        world.run_for(20_000);
        assert_ne!(moved(world), [true; 2]);
        assert!([3, 6].iter().any(|host| primary_of(world, *host) == Some(world.id(0))));
    });
}

#[test]
fn the_cluster_forms_again_when_every_node_has_a_new_address() {
    for is_permutation in [false, true] {
        with_nodes(6, |world| {
            (0..6).for_each(|host| world.stop(host, true));
            let mut ips: Vec<_> = world.hosts.iter().map(|host| host.ip).collect();
            ips.rotate_left(1);
            for (host, ip) in ips.into_iter().enumerate() {
                world.hosts[host].ip =
                    if is_permutation { ip } else { IpAddr::from([10, 1, 0, host as u8]) };
            }
            (0..6).for_each(|host| world.start(host));
            world.settle(5000);
            assert_eq!(world.referee.elections_won(), 0);
        });
    }
}

#[test]
fn a_node_that_comes_back_empty_is_replaced_and_not_copied() {
    with_nodes(6, |world| {
        world.stop(0, true);
        world.hosts[0].disk.clear();
        world.start(0);
        world.run_until(2 * TIMEOUT, "an election", |world| is_primary(world, 3));
    });
}

#[test]
fn a_forgotten_node_stays_out_until_it_is_met_again() {
    with_nodes(7, |world| {
        let (id, ip) = (world.id(6), world.hosts[6].ip.to_string());
        world.command(1, |node| node.forget(id.as_bytes()).unwrap());
        let is_known = |world: &World| (0..6).any(|it| world.node(it).topology().get(id).is_some());
        world.run_until(2 * TIMEOUT, "the ban to spread", |world| !is_known(world));
        world.run_for(90_000);
        assert!(!is_known(world));
        world.command(1, |node| node.meet(ip.as_bytes(), 6379, BUS_PORT));
        world.settle(LIMIT);

        world.command(1, |node| node.forget(id.as_bytes()).unwrap());
        world.run_for(2 * TIMEOUT);
        world.command(2, |node| node.meet(ip.as_bytes(), 6379, BUS_PORT));
        world.settle(2 * LIMIT);
    });
}

#[test]
fn an_imported_slot_stays_though_its_source_has_a_later_epoch() {
    with_nodes(6, |world| {
        let (slot, source, target) = (Slot::default(), world.id(0), world.id(1));
        let set = |world: &mut World, host, change| {
            world.command(host, |node| node.set_slot(slot, change, false).unwrap());
        };
        set(world, 1, SlotChange::ImportingFrom(source.as_bytes()));
        set(world, 0, SlotChange::MigratingTo(target.as_bytes()));
        world.network.block(|from, to| from == 1 || to == 1);
        for host in [2, 0, 2, 0] {
            world.command(host, |node| node.bump_epoch());
            world.run_for(50);
        }
        set(world, 1, SlotChange::Owner(target.as_bytes()));
        world.network.block(|_, _| false);
        world.settle(LIMIT);
        assert_eq!(world.node(1).placement(slot), Placement::Mine);
        assert!(world.command(1, |node| node.take_lost_slots()).is_empty());
    });
}

#[test]
fn a_slot_that_its_owner_has_given_up_goes_to_any_claimant() {
    with_nodes(6, |world| {
        let slot = [Slot::default()];
        world.command(0, |node| node.bump_epoch());
        for host in [0, 1] {
            world.run_for(2 * TIMEOUT);
            world.command(host, |node| node.delete_slots(slot.into_iter()).unwrap());
        }
        world.command(1, |node| node.add_slots(slot.into_iter()).unwrap());
        world.settle(2 * TIMEOUT);
    });
}

#[test]
fn a_move_follows_a_failover_at_either_end() {
    with_nodes(6, |world| {
        let (slot, source, target) = (Slot::default(), world.id(0), world.id(1));
        let changes = [
            SlotChange::MigratingTo(target.as_bytes()),
            SlotChange::ImportingFrom(source.as_bytes()),
        ];
        for (host, change) in changes.into_iter().enumerate() {
            world.command(host, |node| node.set_slot(slot, change, true).unwrap());
            world.command(host + 3, |node| node.mirror_slot(slot, change));
        }
        for host in [3, 4] {
            world.command(host, |node| node.failover(Failover::Coordinated).unwrap());
            world.settle(LIMIT);
        }
        assert_eq!(world.node(3).topology().move_of(slot), Some(Move::To(world.id(4))));
        assert_eq!(world.node(4).topology().move_of(slot), Some(Move::From(world.id(3))));
    });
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
