//! A client as a line of CLIENT LIST, with what each part knows of it.

use std::fmt::{Display, Write};

use ochre_commands::Topic;
use ochre_protocol::Protocol;

use crate::client::{Client, Role, State, Transaction};
use crate::parts::tracking::{Mode, redirect_number};
use crate::server::Server;

pub(crate) fn describe(client: &Client, server: &Server) -> String {
    let mut line = String::new();
    let mut field = |name: &str, value: &dyn Display| _ = write!(line, "{name}={value} ");
    let (id, now, text) = (client.id, server.clock.now(), String::from_utf8_lossy);
    field("id", &id);
    field("addr", &client.peer.address);
    field("laddr", &client.peer.local_address);
    field("fd", &client.link.descriptor());
    field("name", &text(&client.name));
    field("age", &(now - client.connected_at).as_secs());
    // The client that asks is the only one that is not in its seat.
    field("idle", &server.clients.other(id).map_or(0, |_| (now - client.active_at).as_secs()));
    field("flags", &flags(client, server));
    field("db", &client.db.0);
    field("sub", &server.pubsub.count_of(id, Topic::Channel));
    field("psub", &server.pubsub.count_of(id, Topic::Pattern));
    field("ssub", &server.pubsub.count_of(id, Topic::Shard));
    field("multi", &client.transaction.as_ref().map_or(-1, |queued| queued.len() as i64));
    field("watch", &server.watches.watched_by(id));
    buffer_fields(client, &mut field);
    field("cmd", &client.last_command.map_or("NULL", |command| command.name));
    field("user", &text(client.identity.name()));
    field("redir", &redirect_number(server.tracking.tracker(id)));
    field("resp", &if client.protocol == Protocol::Resp3 { 3 } else { 2 });
    field("lib-name", &text(&client.library_name));
    field("lib-ver", &text(&client.library_version));
    field("tot-net-in", &client.bytes_in);
    field("tot-net-out", &client.bytes_out);
    field("tot-cmds", &client.commands_run);
    line.pop();
    line + "\n"
}

/// Redis's fixed reply buffer stands for the output that the executor still holds, and its reply
/// list for the output that the connection has yet to write.
fn buffer_fields(client: &Client, field: &mut impl FnMut(&str, &dyn Display)) {
    let (input, capacity) = client.link.input();
    let unwritten = client.unsent() - client.output.len();
    field("qbuf", &input);
    field("qbuf-free", &capacity.saturating_sub(input));
    // Arguments point into the input buffer, and take no memory of their own.
    field("argv-mem", &0);
    field("multi-mem", &client.transaction.as_ref().map_or(0, Transaction::heap_size));
    field("rbs", &client.output.capacity());
    field("rbp", &client.output.len());
    field("obl", &client.output.len());
    field("oll", &usize::from(unwritten > 0));
    field("omem", &unwritten);
    field("tot-mem", &client.memory());
    field("events", &if unwritten > 0 { "rw" } else { "r" });
}

fn flags(client: &Client, server: &Server) -> String {
    let tracker = server.tracking.tracker(client.id);
    let letters = [
        ('O', client.is_monitor),
        ('S', client.role == Role::Replica),
        ('M', client.role == Role::Primary),
        ('P', client.subscriptions > 0),
        ('x', client.transaction.is_some()),
        ('b', matches!(client.state, State::Blocked | State::Paused)),
        ('t', tracker.is_some()),
        ('R', tracker.is_some_and(|tracker| tracker.redirect_broken)),
        ('B', tracker.is_some_and(|tracker| tracker.mode == Mode::Broadcast)),
        ('d', server.watches.is_broken(client.id)),
        ('U', client.peer.is_unix),
        ('r', client.routing.reads_from_replica),
        ('e', client.no_evict),
        ('T', client.no_touch),
    ];
    let set: String =
        letters.into_iter().filter_map(|(letter, is_set)| is_set.then_some(letter)).collect();
    if set.is_empty() { "N".to_owned() } else { set }
}
