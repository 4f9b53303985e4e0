//! The subcommands of SENTINEL that change its state. That is on disk before they reply.

use ochre_commands::glob;
use ochre_config::Setting;
use ochre_sentinel::{Address, Answer, CrashPoint, Epoch, RunId, Sentinel};

use crate::commands::prelude::*;
use crate::wiring::sentinel::change_then_reply;

fn confirm(cx: &mut Context<'_>, change: impl FnOnce(&mut Context<'_>) -> Result) -> Result {
    change_then_reply(cx, change, |cx, saved| saved.map(|()| cx.reply.ok()))
}

pub(super) fn opinion(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (host, port, epoch) = (args.bytes()?, args.int()?.to_string(), args.int()?);
    let candidate = RunId::parse(args.bytes()?).zip(Epoch::new(epoch));
    let primary = Address::parse(host, port.as_bytes());
    let reply = |cx: &mut Context<'_>| {
        let sentinel = cx.server.sentinel()?;
        let answer = primary.as_ref().map_or_else(Answer::default, |it| sentinel.answer(it));
        let (leader, epoch) = answer.vote.filter(|_| candidate.is_some()).unzip();
        cx.reply.array(3);
        cx.reply.integer(u8::from(answer.is_down));
        cx.reply.bulk(leader.as_ref().map_or("*", RunId::as_str));
        cx.reply.integer(epoch.map_or(0, Epoch::get));
        Ok(())
    };
    let Some((primary, (leader, epoch))) = primary.as_ref().zip(candidate) else {
        return reply(cx);
    };
    let vote = |cx: &mut Context<'_>| {
        cx.server.sentinel().map(|sentinel| sentinel.consider_candidate(primary, leader, epoch))
    };
    // The answer leaves out a vote that could not be saved, and the log says why.
    change_then_reply(cx, vote, |cx, _| reply(cx))
}

pub(super) fn monitor(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let words = [args.bytes()?, args.bytes()?, args.bytes()?, args.bytes()?];
    confirm(cx, |cx| cx.server.sentinel()?.monitor(words).map_err(Error::coded_by))
}

pub(super) fn remove(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    confirm(cx, |cx| cx.server.sentinel()?.remove(args.bytes()?).map_err(Error::coded_by))
}

pub(super) fn reset(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let pattern = args.bytes()?;
    let names = cx.server.sentinel()?.group_names().map(Vec::from);
    let names: Vec<_> = names.filter(|name| glob::matches(pattern, name)).collect();
    let reset = |cx: &mut Context<'_>| {
        let sentinel = cx.server.sentinel()?;
        names.iter().try_for_each(|name| sentinel.reset(name)).map_err(Error::coded_by)
    };
    change_then_reply(cx, reset, |cx, saved| saved.map(|()| cx.reply.integer(names.len())))
}

pub(super) fn set(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (name, words) = (args.bytes()?, Vec::from_iter(args));
    confirm(cx, |cx| {
        let disk = cx.server.system.disk();
        cx.server
            .sentinel()?
            .set(name, &words, |path| crate::parts::sentinel::can_run(&*disk, path))
            .map_err(Error::coded_by)
    })
}

pub(super) fn config(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let log_level = Setting::find(b"loglevel").expect("a setting of every server");
    match () {
        () if args.keyword("GET") => get_options(cx, args, log_level),
        () if args.keyword("SET") => confirm(cx, |cx| set_options(cx, args, log_level)),
        () => Err(Error::Message(
            "Only SENTINEL CONFIG GET <param> [<param> <param> ...]/ SET <param> <value> \
             [<param> <value> ...] are supported.",
        )),
    }
}

fn get_options(cx: &mut Context<'_>, args: &mut Args<'_>, log_level: &Setting) -> Result {
    let patterns: Vec<_> = args.map(<[u8]>::to_ascii_lowercase).collect();
    let mut options = cx.server.sentinel()?.options();
    options.push((log_level.name(), log_level.get(&cx.server.config)));
    options.retain(|(name, _)| patterns.iter().any(|glob| glob::matches(glob, name.as_bytes())));
    cx.reply.map(options.len());
    for (name, value) in options {
        cx.reply.bulk(name);
        cx.reply.bulk(value);
    }
    Ok(())
}

/// The log level is the server's own setting, and the others are the state machine's.
fn set_options(cx: &mut Context<'_>, args: &mut Args<'_>, log_level: &Setting) -> Result {
    let (mut config, mut others) = (cx.server.config.clone(), Vec::new());
    while !args.at_end() {
        if args.option(log_level.name()) {
            let value = args.bytes()?;
            log_level.set(&mut config, value).map_err(|_| {
                Error::quoting("Invalid value '", value, "' to SENTINEL CONFIG SET 'loglevel'")
            })?;
        } else {
            others.extend(args.take(2));
        }
    }
    cx.server.sentinel()?.set_options(&others).map_err(Error::coded_by)?;
    crate::wiring::settings::apply(cx.db, cx.server, config).map_err(Error::because)
}

pub(super) fn failover(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    confirm(cx, |cx| cx.server.sentinel()?.fail_over(args.bytes()?).map_err(Error::coded_by))
}

pub(super) fn flush(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    confirm(cx, |cx| cx.server.sentinel().map(Sentinel::rewrite_state))
}

pub(super) fn debug(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let sentinel = cx.server.sentinel()?;
    if !args.at_end() {
        sentinel.set_timers(&Vec::from_iter(args)).map_err(Error::coded_by)?;
        cx.reply.ok();
        return Ok(());
    }
    let timers = sentinel.timers();
    cx.reply.map(timers.len());
    for (name, span) in timers {
        cx.reply.bulk(name);
        cx.reply.bulk_integer(span.as_millis());
    }
    Ok(())
}

pub(super) fn simulate_failure(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    const POINTS: &[(&str, CrashPoint)] = &[
        ("crash-after-election", CrashPoint::AfterElection),
        ("crash-after-promotion", CrashPoint::AfterPromotion),
    ];
    let points = std::iter::from_fn(|| args.choice(POINTS)).collect();
    if args.keyword("HELP") {
        cx.reply.bulks(POINTS.iter().map(|(name, _)| name));
    } else if args.at_end() {
        cx.reply.ok();
    } else {
        return Err(Error::Message("Unknown failure simulation specified"));
    }
    cx.server.sentinel()?.set_crash_points(points);
    Ok(())
}
