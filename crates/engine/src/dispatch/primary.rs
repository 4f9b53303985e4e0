//! Obeys the primary's stream, and passes it on unchanged to the log. A command or a transaction
//! reaches the log, and so the offset, only once all of it has been applied.

use ochre_commands::{Origin, RawArgs, Resolved};
use ochre_config::PropagationError;
use ochre_dataset::Expired;
use ochre_dataset::log::Audience;
use ochre_protocol::OwnedArgs;
use ochre_protocol::number::parse_i64;
use ochre_replication::Halt;
use ochre_storage::{DbIndex, KeyHash};

use super::replay::interpret;
use crate::client::{Batch, Close, Request, State};
use crate::server::Mode;
use crate::server::context::Context;
use crate::unapplied::{Harm, Unapplied};
use crate::wiring::replication::node;

/// What the append-only file gets for a command. Replicas always get it as it came.
enum Filing {
    AsItCame,
    /// It changed nothing, or a file that had it could not be loaded.
    Nothing,
    Equivalent(OwnedArgs),
}

/// Nothing that refuses a client's command applies here, since the primary has already run it.
pub(super) fn apply_batch(cx: &mut Context<'_>, batch: &mut Batch) {
    cx.select(cx.db.log.stream_database());
    while let Some(request) = batch.current().filter(|_| cx.client.state == State::Ready) {
        if cx.server.mode != Mode::Serving {
            cx.client.state = State::Paused;
            return cx
                .server
                .replication
                .session()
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
    if let Some(error) = batch.error.take().filter(|_| cx.client.state == State::Ready) {
        cx.client.close(Close::Now);
        node(cx.db, cx.server).halt_at_garbage(&error);
    }
}

fn accept(cx: &mut Context<'_>, Request { args, command, first_hash, .. }: Request<'_>) {
    let Some(session) = cx.server.replication.session() else { return };
    let command = command.or_else(|| cx.server.commands.resolve_logged(args));
    let name = command.filter(|it| it.takes(args.len())).map_or("", |command| command.name);
    cx.client.last_command = command;
    if name == "replconf" && args.get(1).is_some_and(|word| word.eq_ignore_ascii_case(b"getack")) {
        session.next_ack = cx.server.clock.now();
    }
    if session.transaction.is_empty() && name != "multi" {
        return in_unit(cx, |cx| {
            let filing = obey(cx, command, args, first_hash)?;
            relay(cx, cx.client.db, args, filing);
            Ok(())
        });
    }
    session.transaction.push((command, args.into()));
    if name == "exec" {
        let transaction = std::mem::take(&mut session.transaction);
        in_unit(&mut cx.nested(Origin::Transaction), |cx| obey_all(cx, &transaction));
    }
}

fn in_unit(cx: &mut Context<'_>, run: impl FnOnce(&mut Context<'_>) -> Result<(), Unapplied>) {
    cx.turn().begin_unit();
    if cx.server.config.maxmemory > 0 {
        crate::wiring::eviction::make_room(&mut cx.turn());
    }
    cx.db.view.expired = Expired::Keep;
    let changes = cx.db.changes();
    match run(cx) {
        Ok(()) => cx.server.replication.clear_halt(&cx.server.config),
        Err(unapplied) => halt(cx, unapplied, cx.db.changes() != changes),
    }
    cx.turn().end_unit();
}

#[cold]
fn halt(cx: &mut Context<'_>, unapplied: Unapplied, is_torn: bool) {
    cx.client.close(Close::Now);
    let can_be_skipped = unapplied.harm < Harm::Misdirection;
    let halt = Halt { reason: unapplied.to_string(), command: unapplied.command, is_torn };
    node(cx.db, cx.server).halt_at_write(halt, can_be_skipped);
}

/// A write cannot be undone, so all that can be known without running one is checked first.
fn obey_all(
    cx: &mut Context<'_>,
    transaction: &[(Option<Resolved>, OwnedArgs)],
) -> Result<(), Unapplied> {
    let faults = transaction.iter().filter_map(|(it, args)| plan(cx, *it, args.as_args()).err());
    if let Some(unapplied) = { faults }.find(|unapplied| halts(cx, unapplied)) {
        return Err(unapplied);
    }
    let mut filings = Vec::with_capacity(transaction.len());
    for (command, args) in transaction {
        filings.push((obey(cx, *command, args.as_args(), None)?, cx.client.db));
    }
    for ((_, args), (filing, db)) in transaction.iter().zip(filings) {
        relay(cx, db, args.as_args(), filing);
    }
    Ok(())
}

/// What to run, as [`interpret`] gives it. `None` for what a primary sends that is not about data.
#[inline]
fn plan(
    cx: &Context<'_>,
    found: Option<Resolved>,
    args: RawArgs<'_>,
) -> Result<Option<(Resolved, Option<OwnedArgs>)>, Unapplied> {
    let database = || cx.db.index(parse_i64(args.get(1)?)?);
    match found {
        // Valkey sends the second as it shuts down. The usual election follows without it.
        Some(command) if matches!(command.name, "replconf" | "cluster|failover") => Ok(None),
        // No primary sends it, and a file that had it would differ from the data.
        Some(command) if command.name == "discard" => {
            Err(Unapplied::because(command, "is out of place"))
        }
        Some(command) if command.name == "select" && database().is_none() => {
            Err(Unapplied::because(command, "names a database that `databases` does not allow"))
        }
        _ => interpret(&cx.server.commands, found, args).map(Some),
    }
}

/// Fails only if the stream may not go on.
#[inline]
fn obey(
    cx: &mut Context<'_>,
    found: Option<Resolved>,
    args: RawArgs<'_>,
    first_hash: Option<KeyHash>,
) -> Result<Filing, Unapplied> {
    let (command, equivalent) = match plan(cx, found, args) {
        Ok(Some(planned)) => planned,
        Ok(None) => return Ok(Filing::Nothing),
        Err(unapplied) => return pass_over(cx, unapplied).map(|()| Filing::Nothing),
    };
    let args = equivalent.as_ref().map_or(args, OwnedArgs::as_args);
    if command.name == "evalsha" {
        log_source(cx, args);
    }
    let (start, changes) = (cx.reply.defer(), cx.db.changes());
    cx.db.log.set_muted(true);
    let outcome = cx.try_call(command, args, first_hash);
    cx.db.log.set_muted(false);
    cx.reply.truncate(start);
    if let Err(error) = outcome {
        let has_written = cx.db.changes() != changes;
        pass_over(cx, Unapplied::failed(command, args, &error, has_written))?;
        if !has_written {
            return Ok(Filing::Nothing);
        }
    }
    Ok(match command.name {
        "ping" | "publish" | "spublish" => Filing::Nothing,
        _ => equivalent.map_or(Filing::AsItCame, Filing::Equivalent),
    })
}

/// `db` is the database that the command has left selected.
#[inline]
fn relay(cx: &mut Context<'_>, db: DbIndex, args: RawArgs<'_>, filing: Filing) {
    let audience = match filing {
        Filing::AsItCame => Audience::All,
        Filing::Nothing => Audience::Replicas,
        Filing::Equivalent(equivalent) => {
            cx.db.log.append(db, equivalent.as_args().iter());
            cx.db.log.commit();
            Audience::Replicas
        }
    };
    let len = cx.db.log.relay(db, args.iter(), audience);
    cx.server.replication.note_received(len);
}

/// Primaries before Redis 7 can send whole scripts, and the file may not have this one's source.
#[cold]
fn log_source(cx: &mut Context<'_>, args: RawArgs<'_>) {
    if let Some(source) = args.get(1).and_then(|digest| cx.server.scripts.cache.source(digest)) {
        cx.db.log.append(cx.client.db, [b"SCRIPT", &b"LOAD"[..], source].iter());
        cx.db.log.commit();
    }
}

fn halts(cx: &Context<'_>, unapplied: &Unapplied) -> bool {
    let ignores = cx.server.config.propagation_error_behavior == PropagationError::Ignore;
    unapplied.harm > if ignores { Harm::WriteLost } else { Harm::None }
}

#[cold]
fn pass_over(cx: &mut Context<'_>, unapplied: Unapplied) -> Result<(), Unapplied> {
    if halts(cx, &unapplied) {
        return Err(unapplied);
    }
    let failed = cx.server.replication.note_failed_command();
    match unapplied.harm {
        _ if !failed.is_power_of_two() => {}
        Harm::None => tracing::warn!(failed, "A read or a script from the primary: {unapplied}"),
        _ => tracing::error!(
            failed,
            "Skipping a write from the primary, as propagation-error-behavior says, so this \
             replica's data differs from it: {unapplied}"
        ),
    }
    Ok(())
}
