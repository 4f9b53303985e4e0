//! Answers the inquiries of the HTTP port.

use std::sync::Arc;

use ochre_commands::{Origin, Resolved};
use ochre_protocol::{OwnedArgs, Reply};
use ochre_sentinel::Sentinel;
use ochre_stats::Histogram;

use crate::client::{Client, ClientId};
use crate::inquiry::{
    Answer, Figures, Group, Inquiry, OptionalPart, Refusal, Slowlog, Spike, Subject,
};
use crate::server::context::{Context, Turn};
use crate::server::{Mode, Server};
use crate::wiring::{access, readiness};

/// Connections count from 1.
const INQUIRER: ClientId = ClientId(0);
const SLOW_COMMANDS_SHOWN: usize = 32;

/// May run in the middle of a busy script, and changes no key then.
pub(crate) fn answer(turn: &mut Turn<'_>, inquiry: Inquiry) {
    let Inquiry { peer, credentials, subject, reply } = inquiry;
    turn.begin_unit();
    // Whether memory is short is known only as of the last command, and no more may be coming.
    if turn.server.mode == Mode::Serving && turn.server.config.maxmemory > 0 {
        crate::wiring::eviction::make_room(turn);
        turn.end_unit();
    }
    let Turn { db, server } = turn;
    let client =
        &mut Client::new(INQUIRER, peer, Arc::default(), server.acl.newcomer(), server.clock.now());
    let cx =
        &mut Context { db, server, client, reply: &mut Reply::default(), origin: Origin::Client };
    reply(consider(cx, credentials, subject).unwrap_or_else(Answer::Refused));
}

fn consider(
    cx: &mut Context<'_>,
    credentials: Option<(Vec<u8>, Vec<u8>)>,
    subject: Subject,
) -> Result<Answer, Refusal> {
    if cx.server.is_protected_from(&cx.client.peer) {
        return Err(Refusal::ProtectedMode);
    } else if subject == Subject::Readiness {
        return Ok(Answer::Readiness(readiness::for_clients(cx.server)));
    } else if subject == Subject::Writability {
        return Ok(Answer::Readiness(readiness::for_writes(cx.server)));
    }
    if let Some((user, password)) = credentials {
        access::authenticate(cx, &user, &password).map_err(|_| Refusal::Unauthenticated)?;
    }
    if cx.server.acl.needs_auth(&cx.client.identity) {
        return Err(Refusal::Unauthenticated);
    }
    // This refusal belongs in ACL LOG. Those of the optional parts would only flood it.
    let (info, args) = resolve(cx.server, &["info", "all"]).ok_or(Refusal::Forbidden)?;
    access::authorize(cx, info, args.as_args()).map_err(|_| Refusal::Forbidden)?;
    Ok(match subject {
        Subject::Figures => Answer::Figures(Box::new(figures(cx))),
        _ => Answer::Admitted,
    })
}

fn figures(cx: &mut Context<'_>) -> Figures {
    let info = text_of(cx, &["info", "all"]).unwrap_or_default();
    let cluster_info = text_of(cx, &["cluster", "info"]);
    let cluster_nodes = text_of(cx, &["cluster", "nodes"]);
    let may = |words: &[&str]| permitted(cx, words).is_some();
    let shows_groups = ["masters", "replicas", "sentinels"].iter().all(|it| may(&["sentinel", it]));
    let (shows_slowlog, shows_spikes) = (may(&["slowlog", "get"]), may(&["latency", "latest"]));
    let sentinel = cx.server.sentinel().ok().map(|sentinel| &*sentinel);
    let quorums = sentinel.map(quorums).unwrap_or_default();
    let groups = sentinel.filter(|_| shows_groups).map(groups);
    let Server { stats, config, commands, clock, persistence, cluster, .. } = &*cx.server;
    let part = |name, needs, is_given: bool| OptionalPart { name, needs, is_withheld: !is_given };
    let mut optional_parts = vec![part("run_times", "latency-tracking", config.latency_tracking)];
    if config.sentinel_mode {
        let rights = "+sentinel|masters +sentinel|replicas +sentinel|sentinels";
        optional_parts.push(part("groups", rights, shows_groups));
    } else {
        optional_parts.push(part("slowlog", "+slowlog|get", shows_slowlog));
        optional_parts.push(part("spikes", "+latency|latest", shows_spikes));
    }
    if cluster.is_some() {
        optional_parts.push(part("cluster", "+cluster|info", cluster_info.is_some()));
    }
    let tracked = commands.all().map(|command| (command.name, stats.calls(command.id)));
    let tracked = tracked.filter(|(_, calls)| config.latency_tracking && calls.tracked() > 0);
    let settings = [
        ("maxmemory", config.maxmemory),
        ("maxclients", config.maxclients as u64),
        ("io_threads", config.io_threads as u64),
    ];
    Figures {
        readiness: readiness::for_clients(cx.server),
        writability: readiness::for_writes(cx.server),
        optional_parts,
        info,
        uptime: clock.uptime(),
        executor: stats.executor.load(clock.now()),
        run_times: config
            .latency_tracking
            .then(|| Histogram::of_all(tracked.clone().map(|(_, calls)| calls))),
        run_times_by_command: tracked.map(|(name, calls)| (name, Histogram::of(calls))).collect(),
        snapshot: persistence.snapshot_purpose(),
        settings: settings.into(),
        slowlog: shows_slowlog.then(|| slowlog(cx.server)),
        spikes: if shows_spikes { spikes(cx.server) } else { Vec::new() },
        groups,
        quorums,
        is_cluster_up: cluster.as_ref().map(|cluster| !cluster.is_down()),
        cluster_info,
        cluster_nodes,
    }
}

/// `None` also for a command that `rename-command` has hidden.
fn resolve(server: &Server, words: &[&str]) -> Option<(Resolved, OwnedArgs)> {
    let mut args = OwnedArgs::default();
    words.iter().for_each(|word| args.push(word.as_bytes()));
    let command = server.commands.resolve(args.as_args())?;
    (command.name.split('|').next() == words.first().copied()).then_some((command, args))
}

fn permitted(cx: &Context<'_>, words: &[&str]) -> Option<(Resolved, OwnedArgs)> {
    let identity = &cx.client.identity;
    resolve(cx.server, words).filter(|(command, args)| identity.may_run(*command, args.as_args()))
}

/// Runs a command that only reports, and whose reply is one string.
fn text_of(cx: &mut Context<'_>, words: &[&str]) -> Option<String> {
    let (command, args) = permitted(cx, words)?;
    cx.reply.clear();
    cx.run_handler(command, args.as_args(), None).ok()?;
    let bulk = String::from_utf8_lossy(cx.reply.contiguous());
    Some(bulk.split_once("\r\n")?.1.trim_end().to_owned())
}

fn slowlog(server: &Server) -> Slowlog {
    let entries = server.stats.slowlog.entries();
    let len = entries.len();
    let newest = entries.take(SLOW_COMMANDS_SHOWN).map(|(id, entry)| (id, entry.clone()));
    Slowlog { len, newest: newest.collect() }
}

fn spikes(server: &Server) -> Vec<Spike> {
    let latest = server.stats.latency.iter().filter_map(|(event, series)| {
        let (event, last) = (String::from_utf8_lossy(event).into(), series.samples.back()?);
        Some(Spike { event, unix_seconds: last.unix_seconds, millis: last.millis })
    });
    latest.collect()
}

fn quorums(sentinel: &Sentinel) -> Vec<(String, Result<String, String>)> {
    let check = |name: &str| sentinel.check_quorum(name.as_bytes()).map_err(|it| it.to_string());
    sentinel.group_names().map(|name| (name.to_owned(), check(name))).collect()
}

fn groups(sentinel: &Sentinel) -> Vec<Group> {
    let describe = |name: &[u8]| {
        Some(Group {
            primary: sentinel.primary(name).ok()?,
            replicas: sentinel.replicas(name).ok()?,
            sentinels: sentinel.sentinels(name).ok()?,
        })
    };
    sentinel.group_names().filter_map(|name| describe(name.as_bytes())).collect()
}
