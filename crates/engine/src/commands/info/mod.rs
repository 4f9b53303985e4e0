//! INFO, and the other commands with which a server says what it is. A figure that Ochre does not
//! measure is left out.

mod commands;
mod identity;
mod sections;

use ochre_commands::Flags;
use ochre_stats::Report;

use super::prelude::*;

const MODULE_CHANGE: Flags = flags![ADMIN | NOSCRIPT | NO_ASYNC_LOADING];

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "server", categories: categories![], commands: COMMANDS }];

const COMMANDS: &[Command] = &[
    Command::new("info", -1, flags![LOADING | STALE], info)
        .categories(categories![DANGEROUS])
        .tips(&["nondeterministic_output", "request_policy:all_shards", "response_policy:special"])
        .doc("1.0.0", "[section [section ...]]", "Reports the server's state and counters."),
    Command::new("lolwut", -1, flags![READONLY | FAST], identity::lolwut).doc(
        "5.0.0",
        "[VERSION version]",
        "Draws a picture, with the server's version.",
    ),
    Command::container("module").doc(
        "4.0.0",
        "",
        "Answers tools that ask for modules, which Ochre does not load.",
    ),
    Command::help("module|help", "5.0.0"),
    Command::new("module|list", 2, flags![ADMIN | NOSCRIPT], identity::module_list)
        .tips(&["nondeterministic_output_order"])
        .doc("4.0.0", "", "Returns an empty list."),
    Command::new("module|load", -3, MODULE_CHANGE, identity::refuse_module).doc(
        "4.0.0",
        "path [arg [arg ...]]",
        "Is always refused.",
    ),
    Command::new("module|loadex", -3, MODULE_CHANGE, identity::refuse_module).doc(
        "7.0.0",
        "path [arg [arg ...]]",
        "Is always refused.",
    ),
    Command::new("module|unload", 3, MODULE_CHANGE, identity::refuse_module).doc(
        "4.0.0",
        "name",
        "Is always refused.",
    ),
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Shown {
    ByDefault,
    OnRequest,
}

type Writer = fn(&mut Context<'_>, &mut Report);

const SECTIONS: &[(&str, Shown, Writer)] = &[
    ("Server", Shown::ByDefault, sections::server),
    ("TLS", Shown::OnRequest, sections::tls),
    ("Clients", Shown::ByDefault, sections::clients),
    ("Memory", Shown::ByDefault, sections::memory),
    ("Persistence", Shown::ByDefault, sections::persistence),
    ("Stats", Shown::ByDefault, sections::stats),
    ("Replication", Shown::ByDefault, crate::wiring::replication::report),
    ("CPU", Shown::ByDefault, sections::cpu),
    ("Modules", Shown::ByDefault, |_, _| {}),
    ("Commandstats", Shown::OnRequest, commands::calls),
    ("Errorstats", Shown::ByDefault, commands::errors),
    ("Latencystats", Shown::OnRequest, commands::latencies),
    ("Cluster", Shown::ByDefault, |cx, report| {
        report.flag("cluster_enabled", cx.server.config.cluster_enabled)
    }),
    ("Keyspace", Shown::ByDefault, sections::keyspace),
];

const SENTINEL_SECTIONS: &[(&str, Shown, Writer)] = &[
    ("Server", Shown::ByDefault, sections::server),
    ("TLS", Shown::OnRequest, sections::tls),
    ("Clients", Shown::ByDefault, sections::clients),
    ("Stats", Shown::ByDefault, sections::stats),
    ("CPU", Shown::ByDefault, sections::cpu),
    ("Sentinel", Shown::ByDefault, super::sentinel::info),
];

fn info(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let asked = |name: &str| args.clone().any(|arg| arg.eq_ignore_ascii_case(name.as_bytes()));
    let (all, default) =
        (asked("all") || asked("everything"), args.peek().is_none() || asked("default"));
    let mut report = Report::default();
    let sections = if cx.server.config.sentinel_mode { SENTINEL_SECTIONS } else { SECTIONS };
    for (title, shown, write) in sections {
        if all || default && *shown == Shown::ByDefault || asked(title) {
            report.heading(title);
            write(cx, &mut report);
        }
    }
    cx.reply.verbatim(b"txt", report.as_str());
    Ok(())
}
