//! Nodes that move, migrate, or are forgotten.

use std::net::IpAddr;

use super::{LIMIT, TIMEOUT, is_primary, primary_of, with_nodes};
use crate::host::BUS_PORT;
use crate::world::World;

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
