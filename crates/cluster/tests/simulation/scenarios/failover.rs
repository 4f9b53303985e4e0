//! Failures, elections and handovers.

use std::time::Duration;

use ochre_cluster::{Failover, Health};

use super::{LIMIT, TIMEOUT, is_primary, primary_of, serve_until, with_delays, with_nodes};
use crate::world::World;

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
        world.run_for(3 * TIMEOUT - 1);
        assert!(is_primary(world, 3));
        assert!(world.command(0, |node| node.is_down()));
        world.settle(LIMIT);
        assert_eq!(primary_of(world, 0), Some(world.id(3)));
    });
}

#[test]
fn a_primary_notices_the_shortest_stall_in_which_it_could_be_replaced() {
    with_nodes(6, |world| {
        world.hosts[0].frozen_until = world.now + TIMEOUT + 1;
        world.run_for(TIMEOUT + 1);
        assert!(world.command(0, |node| node.is_down()));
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

/// The replica stands still while its primary fails, and until that has long been serving again.
fn let_the_primary_recover(world: &mut World) {
    world.hosts[3].frozen_until = world.now + 7 * TIMEOUT;
    world.run_until(LIMIT, "a verdict", |world| world.node(1).is_down());
    world.run_until(5 * TIMEOUT, "it to serve", |world| (0..3).all(|it| !world.node(it).is_down()));
    world.run_for(7 * TIMEOUT);
    world.settle(LIMIT);
    assert!(is_primary(world, 0) && !is_primary(world, 3));
}

#[test]
fn votes_that_are_read_after_the_election_has_ended_do_not_count() {
    with_nodes(6, |world| {
        let epoch = |world: &World| world.node(1).topology().current_epoch();
        let before = epoch(world);
        world.hosts[0].frozen_until = world.now + 2 * TIMEOUT;
        while epoch(world) == before {
            world.run_for(1);
        }
        let_the_primary_recover(world);
    });
}

#[test]
fn a_verdict_that_is_read_late_does_not_fail_a_primary_again() {
    with_nodes(6, |world| {
        world.hosts[0].frozen_until = world.now + 2 * TIMEOUT;
        let_the_primary_recover(world);
    });
}

#[test]
fn a_voter_that_hears_the_verdict_late_is_asked_again() {
    with_nodes(6, |world| {
        let epoch = |world: &World| world.node(3).topology().current_epoch();
        let before = epoch(world);
        world.stop(0, true);
        world.run_for(TIMEOUT - 100);
        world.network.block(|from, to| from != 3 && to == 2);
        world.run_until(TIMEOUT, "an election", |world| epoch(world) > before);
        world.run_for(50);
        world.network.block(|_, _| false);
        world.run_until(TIMEOUT / 2, "its end", |world| is_primary(world, 3));
    });
}

#[test]
fn a_replica_that_cannot_save_is_not_elected() {
    with_nodes(6, |world| {
        world.hosts[3].is_writing = true;
        world.command(3, |node| node.failover(Failover::Coordinated).unwrap());
        world.run_for(15_000);
        assert!(!is_primary(world, 3) && !world.node(0).wants_pause());
        world.hosts[3].is_writing = false;
        world.settle(LIMIT);
        assert!(is_primary(world, 0));
    });
}

#[test]
fn no_node_is_down_during_handovers() {
    with_delays(|world| {
        for (old, new) in [(0, 3), (3, 0)].repeat(3) {
            while !is_primary(world, new) {
                world.command(new, |node| node.failover(Failover::Force).unwrap());
                serve_until(world, |world| !world.node(new).is_handing_over());
            }
            serve_until(world, |world| !is_primary(world, old));
        }
    });
}
