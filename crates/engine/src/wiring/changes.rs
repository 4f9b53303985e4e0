//! Passes the journal's changes on to everyone who has an interest in them.

use ochre_commands::Topic;
use ochre_config::KeyspaceEvents;
use ochre_dataset::{Change, Event, Expired, Reach};
use ochre_storage::DbIndex;

use crate::client::ClientId;
use crate::server::Server;
use crate::server::context::Turn;

/// `author` is the client whose command made the changes.
pub(crate) fn publish(turn: &mut Turn<'_>, author: Option<ClientId>) {
    let (db, server) = (&*turn.db, &mut *turn.server);
    let mut flushed = false;
    for (change, key) in db.journal.iter() {
        match change {
            Change::Key { db: index, event, reach } => {
                if reach.contains(Reach::WATCHERS) {
                    server.watches.touch(db, index, key);
                    if server.is_writable_replica() && db.view.expired != Expired::Keep {
                        server.replication.own_keys.note(db, index, key);
                    }
                    // Expiry is nobody's doing, even when a command came across it.
                    let author = author.filter(|_| event != Event::EXPIRED);
                    server.tracking.invalidate(key, author, &mut server.clients, &server.pubsub);
                }
                if reach.contains(Reach::WAITERS) {
                    server.blocking.signal(index, key);
                }
                notify(server, index, key, event);
            }
            Change::Flushed(index) | Change::Swapped(index) => {
                server.watches.touch_all(db, index);
                server.blocking.signal_all(index);
                flushed = true;
            }
        }
    }
    if flushed {
        server.tracking.invalidate_all(&mut server.clients, &server.pubsub);
    }
    turn.db.journal.clear();
}

fn notify(server: &mut Server, db: DbIndex, key: &[u8], event: Event) {
    let wanted = server.config.notify_keyspace_events;
    if !wanted.intersects(event.class) || server.pubsub.is_empty() {
        return;
    }
    let name = event.name.as_bytes();
    let channels = [
        (KeyspaceEvents::KEYSPACE, "keyspace", key, name),
        (KeyspaceEvents::KEYEVENT, "keyevent", name, key),
    ];
    for (_, space, subject, message) in
        channels.into_iter().filter(|channel| wanted.contains(channel.0))
    {
        let channel = [format!("__{space}@{}__:", db.0).as_bytes(), subject].concat();
        server.pubsub.publish(&mut server.clients, Topic::Channel, &channel, message);
    }
}
