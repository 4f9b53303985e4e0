//! Slots that change shard.

use ochre_cluster::{Failover, Move, Placement, SlotChange};
use ochre_protocol::Slot;

use super::{LIMIT, TIMEOUT, is_primary, serve_until, with_delays, with_nodes};
use crate::world::World;

fn set_slot(world: &mut World, host: usize, slot: Slot, change: SlotChange<'_>) {
    world.command(host, |node| node.set_slot(slot, change, false).unwrap());
}

/// Gives the second primary all slots of the first, but for one, whose move it only begins.
fn move_all_but_one(world: &mut World) -> Slot {
    let (source, target, slots) = (world.id(0), world.id(1), world.slots(0));
    let loss = std::mem::take(&mut world.network.loss);
    world.command(1, |node| node.delete_slots(slots.iter().skip(1)).unwrap());
    world.command(1, |node| node.add_slots(slots.iter().skip(1)).unwrap());
    world.command(1, |node| node.bump_epoch());
    world.settle(LIMIT);
    world.network.loss = loss;
    let last = Slot::default();
    set_slot(world, 1, last, SlotChange::ImportingFrom(source.as_bytes()));
    set_slot(world, 0, last, SlotChange::MigratingTo(target.as_bytes()));
    last
}

#[test]
fn no_node_is_down_when_a_primary_gives_its_last_slot_away() {
    for first_told in [0, 1] {
        with_delays(|world| {
            let (slot, target) = (move_all_but_one(world), world.id(1));
            set_slot(world, first_told, slot, SlotChange::Owner(target.as_bytes()));
            serve_until(world, |world| {
                (0..6).all(|host| world.node(host).topology().replicas_of(target).count() == 3)
            });
            assert_eq!(world.node(1).placement(slot), Placement::Mine);
        });
    }
}

#[test]
fn a_primary_without_slots_stays_one_while_it_has_the_only_copy_of_a_key() {
    for is_importing in [false, true] {
        with_nodes(6, |world| {
            let (slot, target, third) = (move_all_but_one(world), world.id(1), world.id(2));
            if is_importing {
                let wanted = world.slots(2).iter().next().unwrap();
                set_slot(world, 0, wanted, SlotChange::ImportingFrom(third.as_bytes()));
            } else {
                world.hosts[0].data.has_keys = true;
            }
            set_slot(world, 1, slot, SlotChange::Owner(target.as_bytes()));
            world.settle(LIMIT);
            assert!(is_primary(world, 0));
            assert!(world.command(0, |node| node.take_handed_over_slots()).contains(slot));
        });
    }
}

#[test]
fn keys_that_are_loaded_after_their_slot_was_lost_are_not_imported() {
    with_nodes(6, |world| {
        let (slot, loser, winner) = (Slot::default(), world.id(0), world.id(1));
        set_slot(world, 1, slot, SlotChange::ImportingFrom(loser.as_bytes()));
        set_slot(world, 1, slot, SlotChange::Owner(winner.as_bytes()));
        world.settle(LIMIT);
        world.command(0, |node| node.account_for_keys(&[slot].into_iter().collect()));
        assert_eq!(world.node(0).placement(slot), Placement::Elsewhere);
    });
}

#[test]
fn an_imported_slot_stays_though_its_source_has_a_later_epoch() {
    with_nodes(6, |world| {
        let (slot, source, target) = (Slot::default(), world.id(0), world.id(1));
        set_slot(world, 1, slot, SlotChange::ImportingFrom(source.as_bytes()));
        set_slot(world, 0, slot, SlotChange::MigratingTo(target.as_bytes()));
        world.network.block(|from, to| from == 1 || to == 1);
        for host in [2, 0, 2, 0] {
            world.command(host, |node| node.bump_epoch());
            world.run_for(50);
        }
        set_slot(world, 1, slot, SlotChange::Owner(target.as_bytes()));
        world.network.block(|_, _| false);
        world.settle(LIMIT);
        assert_eq!(world.node(1).placement(slot), Placement::Mine);
        assert!(world.command(1, |node| node.lost_slots().is_empty()));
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
