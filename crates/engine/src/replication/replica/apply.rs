//! Obeys the primary's stream, and passes it on unchanged to the log.

use ochre_protocol::number::parse_i64;
use ochre_storage::KeyHash;

use super::session::session;
use crate::args::RawArgs;
use crate::client::{Batch, Close, Request, State};
use crate::command::Resolved;
use crate::context::{Context, Origin};
use crate::dataset::Expired;
use crate::log::Audience;
use crate::replay::can_be_logged;
use crate::server::Mode;

/// Nothing that refuses a client's command applies here, since the primary has already run it.
pub(crate) fn apply_batch(cx: &mut Context<'_>, batch: &mut Batch) {
    cx.select(cx.db.log.stream_database());
    while let Some(request) = batch.current().filter(|_| cx.client.state == State::Ready) {
        if cx.server.mode != Mode::Serving {
            cx.client.state = State::Paused;
            return session(&mut cx.server.replication.upstream)
                .into_iter()
                .for_each(|it| it.awaits_script = true);
        } else if cx.server.pause.is_active() {
            cx.client.state = State::Paused;
            return cx.server.pause.postpone(cx.client.id);
        }
        batch.prefetch(cx.db.table());
        accept(cx, request);
        batch.advance();
    }
    if let Some(error) = batch.error.take() {
        tracing::warn!(%error, "The primary's stream is not RESP; reconnecting");
        leave(cx);
    }
}

fn leave(cx: &mut Context<'_>) {
    session(&mut cx.server.replication.upstream).into_iter().for_each(|it| it.is_stuck = true);
    cx.client.close(Close::Now);
}

fn accept(cx: &mut Context<'_>, Request { args, command, first_hash, .. }: Request<'_>) {
    let Some(session) = session(&mut cx.server.replication.upstream) else { return };
    let command = command.or_else(|| cx.server.commands.resolve_logged(args));
    // No primary sends DISCARD, and a file that had it would differ from the data.
    let command = command.filter(|it| it.takes(args.len()) && it.name != "discard");
    let name = command.map_or("", |command| command.name);
    cx.client.last_command = command;
    if name == "replconf" && args.get(1).is_some_and(|word| word.eq_ignore_ascii_case(b"getack")) {
        session.next_ack = cx.server.clock.now();
    }
    let number = || parse_i64(args.get(1)?);
    if name == "select" && number().and_then(|number| cx.db.index(number)).is_none() {
        // What follows would change the wrong database.
        tracing::error!(
            "The primary uses more databases than `databases` allows here; restart with more"
        );
        return leave(cx);
    }
    if session.transaction.is_empty() && name != "multi" {
        return in_unit(cx, |cx| obey(cx, command, args, first_hash));
    }
    session.transaction.push((command, args.into()));
    if name == "exec" {
        let transaction = std::mem::take(&mut session.transaction);
        in_unit(&mut cx.nested(Origin::Transaction), |cx| {
            transaction.iter().for_each(|(command, args)| obey(cx, *command, args.as_args(), None));
        });
    }
}

fn in_unit(cx: &mut Context<'_>, run: impl FnOnce(&mut Context<'_>)) {
    cx.turn().begin_unit();
    if cx.server.config.maxmemory > 0 {
        crate::eviction::make_room(&mut cx.turn());
    }
    cx.db.view.expired = Expired::Keep;
    run(cx);
    cx.turn().end_unit();
}

fn obey(
    cx: &mut Context<'_>,
    command: Option<Resolved>,
    args: RawArgs<'_>,
    first_hash: Option<KeyHash>,
) {
    let (start, errors) = (cx.reply.defer(), cx.server.stats.errors.total());
    let changes = cx.db.changes();
    let known = command.filter(|it| can_be_logged(&cx.server.commands, *it));
    if let Some(command) = known {
        if command.name == "evalsha" {
            log_source(cx, args);
        }
        cx.db.log.set_muted(true);
        cx.call(command, args, first_hash);
        cx.db.log.set_muted(false);
    }
    cx.reply.truncate(start);
    let is_for_link = command.is_some_and(|command| command.name == "replconf");
    let has_failed = known.is_none() && !is_for_link || cx.server.stats.errors.total() > errors;
    if has_failed {
        note_failure(cx, args);
    }
    let audience = match known.map(|command| command.name) {
        // An append-only file with a command that cannot be run here could not be loaded.
        _ if has_failed && cx.db.changes() == changes => Audience::Replicas,
        None | Some("ping" | "publish" | "spublish") => Audience::Replicas,
        Some(_) => Audience::All,
    };
    let len = cx.db.log.relay(cx.client.db, args.iter(), audience);
    cx.server.replication.counters.bytes_in += len as u64;
}

/// Primaries before Redis 7 can send whole scripts, and the file may not have this one's source.
#[cold]
fn log_source(cx: &mut Context<'_>, args: RawArgs<'_>) {
    if let Some(source) = args.get(1).and_then(|digest| cx.server.scripts.cache.source(digest)) {
        cx.db.log.append(cx.client.db, [b"SCRIPT", &b"LOAD"[..], source].iter());
        cx.db.log.commit();
    }
}

#[cold]
fn note_failure(cx: &mut Context<'_>, args: RawArgs<'_>) {
    let failed = &mut cx.server.replication.counters.failed_commands;
    *failed += 1;
    if failed.is_power_of_two() {
        let name = args.get(0).unwrap_or_default();
        let name = name[..name.len().min(64)].escape_ascii();
        tracing::error!(
            failed,
            "The primary's {name} failed here, so this replica's data may differ from it. \
             Check that the primary uses only commands that Ochre has."
        );
    }
}
