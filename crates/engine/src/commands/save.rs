//! SAVE, BGSAVE, LASTSAVE, SHUTDOWN and DEBUG RELOAD.

use ochre_commands::{Flags, Timeout};
use ochre_config::ShutdownFlags;
use ochre_persistence::cut::Started;
use ochre_persistence::load::{self, Reload};
use ochre_persistence::save;
use ochre_rdb::load::Duplicates;

use super::prelude::*;
use crate::server::Mode;
use crate::wiring::persistence::context;
use crate::wiring::shutdown;

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "server", categories: categories![], commands: COMMANDS }];

const COMMANDS: &[Command] =
    &[
        Command::new("save", 1, flags![ADMIN | NOSCRIPT | NO_ASYNC_LOADING | NO_MULTI], save).doc(
            "1.0.0",
            "",
            "Writes the RDB file while all clients wait.",
        ),
        Command::new("bgsave", -1, flags![ADMIN | NOSCRIPT | NO_ASYNC_LOADING], bgsave).doc(
            "1.0.0",
            "[SCHEDULE]",
            "Starts writing the RDB file in the background.",
        ),
        Command::new("lastsave", 1, flags![LOADING | STALE | FAST], lastsave)
            .categories(categories![ADMIN | DANGEROUS])
            .tips(&["nondeterministic_output"])
            .doc("1.0.0", "", "Gives the Unix time at which a save last succeeded."),
        Command::new(
            "shutdown",
            -1,
            flags![ADMIN | NOSCRIPT | LOADING | STALE | NO_MULTI | ALLOW_BUSY],
            shutdown,
        )
        .doc(
            "1.0.0",
            "[NOSAVE | SAVE] [NOW] [FORCE] [ABORT]",
            "Stops the server, after a save if there are save rules.",
        ),
        Command::new("debug|reload", -2, super::debug::DEBUG.union(Flags::NO_MULTI), debug_reload)
            .doc("1.0.0", "[MERGE] [NOFLUSH] [NOSAVE]", "Saves the RDB file and loads it again."),
    ];

const SAVE_IN_PROGRESS: Error = Error::Message("Background save already in progress");
const SHUTDOWN_FAILED: Error = Error::Message("Errors trying to SHUTDOWN. Check logs.");

fn save(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    if cx.server.persistence.is_saving() {
        return Err(SAVE_IN_PROGRESS);
    }
    save::now(&mut context(cx.db, cx.server)).map_err(|error| Error::message(error.to_string()))?;
    cx.reply.ok();
    Ok(())
}

fn bgsave(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let may_wait = args.keyword("schedule");
    args.finish()?;
    if cx.server.persistence.is_saving() {
        return Err(SAVE_IN_PROGRESS);
    }
    let started = save::request(&mut context(cx.db, cx.server), cx.origin, may_wait);
    match started.map_err(|error| Error::message(error.to_string()))? {
        Some(Started::Now) => cx.reply.simple("Background saving started"),
        Some(Started::Later) => cx.reply.simple("Background saving scheduled"),
        None => {
            return Err(Error::Message(
                "Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE \
                 SCHEDULE in order to schedule a BGSAVE whenever possible.",
            ));
        }
    }
    Ok(())
}

fn lastsave(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.reply.integer(cx.server.persistence.last_save_time());
    Ok(())
}

fn shutdown(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    const WORDS: &[(&str, ShutdownFlags)] = &[
        ("save", ShutdownFlags::SAVE),
        ("nosave", ShutdownFlags::NOSAVE),
        ("now", ShutdownFlags::NOW),
        ("force", ShutdownFlags::FORCE),
    ];
    if args.keyword("abort") {
        args.finish()?;
        if !shutdown::abort(&mut cx.turn()) {
            return Err(Error::Message("No shutdown in progress."));
        }
        cx.reply.ok();
        return Ok(());
    }
    let flags: ShutdownFlags = std::iter::from_fn(|| args.choice(WORDS)).collect();
    args.finish()?;
    if flags.contains(ShutdownFlags::SAVE | ShutdownFlags::NOSAVE) {
        return Err(Error::Syntax);
    } else if cx.server.mode == Mode::Busy && !flags.contains(ShutdownFlags::NOSAVE) {
        return Err(cx.server.scripts.busy_error());
    }
    tracing::info!("User requested shutdown");
    if shutdown::delay(flags, Some(cx.client.id), &mut cx.turn()) {
        let give_up = |cx: &mut Context<'_>| cx.reply_error(&SHUTDOWN_FAILED, None);
        return cx.block(Timeout::NEVER, give_up);
    }
    shutdown::now(flags, &mut cx.turn()).map_err(|_| SHUTDOWN_FAILED)
}

fn debug_reload(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (mut saves, mut flushes, mut duplicates) = (true, true, Duplicates::Refuse);
    for word in args {
        match &word.to_ascii_lowercase()[..] {
            b"nosave" => saves = false,
            b"noflush" => flushes = false,
            b"merge" => duplicates = Duplicates::Replace,
            _ => {
                return Err(Error::Message(
                    "DEBUG RELOAD only supports the MERGE, NOFLUSH and NOSAVE options.",
                ));
            }
        }
    }
    if cx.server.persistence.is_loading() {
        return Err(Error::coded("LOADING Redis is loading the dataset in memory"));
    }
    if saves {
        save::now(&mut context(cx.db, cx.server))
            .map_err(|error| Error::message(error.to_string()))?;
    }
    let how = if flushes { Reload::Replace } else { Reload::Add(duplicates) };
    load::reload(&mut context(cx.db, cx.server), how)
        .map_err(|error| Error::message(format!("Error trying to load the RDB dump: {error}")))?;
    cx.reply.ok();
    Ok(())
}
