//! The ACL command.

use std::path::Path;

use ochre_commands::{
    Args, Binding, Categories, CommandTable, Error, Family, Flags, Result, categories, flags,
};
use ochre_config::Config;
use ochre_protocol::{OwnedArgs, Reply};
use ochre_system::{Clock, System};

use crate::Acl;
use crate::command_rights::category;
use crate::identity::Identity;
use crate::password::generate_password;
use crate::selector::Selector;
use crate::user::User;

/// What these commands may touch. [`Acl::take_change`] says afterwards what clients must be told.
pub struct Context<'a> {
    pub acl: &'a mut Acl,
    pub reply: &'a mut Reply,
    pub identity: &'a Identity,
    pub config: &'a Config,
    pub commands: &'a CommandTable,
    pub system: &'a System,
    pub clock: &'a Clock,
}

pub type Run = fn(&mut Context<'_>, &mut Args<'_>) -> Result;
type Command = Binding<Run>;

pub const FAMILIES: &[Family<Run>] =
    &[Family { group: "server", categories: categories![], commands: COMMANDS }];

const ANYONE: Flags = flags![NOSCRIPT | LOADING | STALE];
const ADMIN: Flags = ANYONE.union(Flags::ADMIN);
const ON_ALL_NODES: &[&str] = &["request_policy:all_nodes", "response_policy:all_succeeded"];

const COMMANDS: &[Command] = &[
    Command::container("acl").doc("6.0.0", "", "Manages users and their rights."),
    Command::help("acl|help", "6.0.0"),
    Command::new("acl|cat", -2, ANYONE, cat).doc(
        "6.0.0",
        "[category]",
        "Lists the categories, or the commands in one.",
    ),
    Command::new("acl|deluser", -3, ADMIN, deluser)
        .tips(ON_ALL_NODES)
        .secrets(|_, index| index > 1)
        .doc("6.0.0", "username [username ...]", "Deletes users, and closes their connections."),
    Command::new("acl|dryrun", -4, ADMIN, dryrun).secrets(|_, index| index > 3).doc(
        "7.0.0",
        "username command [arg [arg ...]]",
        "Says whether a user may run a command, without running it.",
    ),
    Command::new("acl|genpass", -2, ANYONE, genpass).doc(
        "6.0.0",
        "[bits]",
        "Returns a random password.",
    ),
    Command::new("acl|getuser", 3, ADMIN, getuser).secrets(|_, index| index > 1).doc(
        "6.0.0",
        "username",
        "Describes a user.",
    ),
    Command::new("acl|list", 2, ADMIN, list).doc("6.0.0", "", "Lists the users with their rules."),
    Command::new("acl|load", 2, ADMIN, load).doc(
        "6.0.0",
        "",
        "Replaces the users with those of the ACL file.",
    ),
    Command::new("acl|log", -2, ADMIN, log).doc(
        "6.0.0",
        "[count|RESET]",
        "Lists or forgets the recent refusals.",
    ),
    Command::new("acl|save", 2, ADMIN, save).tips(ON_ALL_NODES).doc(
        "6.0.0",
        "",
        "Writes the users to the ACL file.",
    ),
    Command::new("acl|setuser", -3, ADMIN, setuser)
        .tips(ON_ALL_NODES)
        .secrets(|_, index| index > 1)
        .doc("6.0.0", "username [rule [rule ...]]", "Creates or changes a user."),
    Command::new("acl|users", 2, ADMIN, users).doc("6.0.0", "", "Lists the names of the users."),
    Command::new("acl|whoami", 2, ANYONE, whoami).doc(
        "6.0.0",
        "",
        "Returns the name of the connection's user.",
    ),
];

const NO_FILE: &str = "This Redis instance is not configured to use an ACL file. You may want to \
    specify users via the ACL SETUSER command and then issue a CONFIG REWRITE (assuming you have a \
    Redis configuration file set) in order to store users in the Redis configuration.";

fn at_most_one(args: &Args<'_>) -> Result {
    if args.len() > 1 { Err(args.misused()) } else { Ok(()) }
}

fn cat(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    at_most_one(args)?;
    let names: Vec<_> = match args.next() {
        None => Categories::all().iter_names().map(|(name, _)| name.to_lowercase()).collect(),
        Some(name) => {
            let unknown =
                || Error::quoting("Unknown category '", &name[..name.len().min(128)], "'");
            let (category, table) = (category(name).ok_or_else(unknown)?, cx.commands);
            let members =
                table.all().filter(|command| table.categories(*command).contains(category));
            members.map(|command| command.name.to_owned()).collect()
        }
    };
    write_list(cx.reply, names.iter());
    Ok(())
}

fn write_list(reply: &mut Reply, items: impl ExactSizeIterator<Item = impl AsRef<[u8]>>) {
    reply.array(items.len());
    items.for_each(|item| reply.bulk(item));
}

fn setuser(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.acl.set_user(args.bytes()?, args, cx.config, cx.commands)?;
    cx.reply.ok();
    Ok(())
}

fn deluser(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let deleted = cx.acl.delete_users(&args.collect::<Vec<_>>())?;
    cx.reply.integer(deleted);
    Ok(())
}

fn getuser(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let Some(user) = cx.acl.user(args.bytes()?) else {
        cx.reply.null();
        return Ok(());
    };
    let (profile, reply) = (user.profile(), &mut *cx.reply);
    reply.map(6);
    reply.bulk("flags");
    let flags = profile.flags();
    reply.set(flags.len());
    flags.iter().for_each(|flag| reply.bulk(flag));
    reply.bulk("passwords");
    write_list(reply, profile.password_hashes());
    write_selector(reply, &profile.root);
    reply.bulk("selectors");
    reply.array(profile.selectors.len());
    for selector in &profile.selectors {
        reply.map(3);
        write_selector(reply, selector);
    }
    Ok(())
}

fn write_selector(reply: &mut Reply, selector: &Selector) {
    for (name, rules) in [
        ("commands", selector.command_rules()),
        ("keys", selector.key_rules()),
        ("channels", selector.channel_rules()),
    ] {
        reply.bulk(name);
        reply.bulk(rules.join(&b' '));
    }
}

fn list(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    write_list(cx.reply, cx.acl.users().map(User::line));
    Ok(())
}

fn users(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    write_list(cx.reply, cx.acl.names());
    Ok(())
}

fn whoami(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.reply.bulk(cx.identity.name());
    Ok(())
}

fn dryrun(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let name = args.bytes()?;
    let user = cx.acl.user(name);
    let user = user.ok_or_else(|| Error::quoting("User '", name, "' not found"))?;
    let request: OwnedArgs = args.collect();
    let request = request.as_args();
    let command = cx.commands.resolve(request).ok_or_else(|| {
        Error::quoting("Command '", request.get(0).unwrap_or_default(), "' not found")
    })?;
    if !command.takes(request.len()) {
        return Err(Error::coded(Error::Arity.text(Some(&command))));
    }
    match user.profile().check(command, request) {
        Err(denial) => cx.reply.bulk(denial.explain(&user.name, denial.object(command, request))),
        Ok(()) => cx.reply.ok(),
    }
    Ok(())
}

fn genpass(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    at_most_one(args)?;
    let bits = if args.at_end() { 256 } else { args.int()? };
    if !(1..=4096).contains(&bits) {
        return Err(Error::Message(
            "ACL GENPASS argument must be the number of bits for the output password, a positive \
             number up to 4096",
        ));
    }
    cx.reply.bulk(generate_password(bits as usize, cx.system));
    Ok(())
}

fn file<'a>(cx: &'a Context<'_>) -> Result<&'a Path> {
    cx.config.aclfile.as_deref().ok_or(Error::Message(NO_FILE))
}

fn load(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    file(cx)?;
    cx.acl.reload(cx.config, cx.commands, &*cx.system.disk())?;
    cx.reply.ok();
    Ok(())
}

fn save(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.acl.save(file(cx)?, &*cx.system.disk()).map_err(|error| {
        tracing::warn!(%error, "ACL SAVE failed; `aclfile` and its folder must be writable");
        Error::Message(
            "There was an error trying to save the ACLs. Please check the server logs for more \
             information",
        )
    })?;
    cx.reply.ok();
    Ok(())
}

fn log(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    at_most_one(args)?;
    if args.keyword("RESET") {
        cx.acl.log.clear();
        cx.reply.ok();
        return Ok(());
    }
    let count = if args.at_end() { 10 } else { args.int()?.max(0) as usize };
    let (entries, reply) = (cx.acl.log.entries().take(count), &mut *cx.reply);
    let now = cx.clock.since_epoch().as_millis() as u64;
    reply.array(entries.len());
    for entry in entries {
        reply.map(10);
        reply.bulk("count");
        reply.integer(entry.count);
        let refusal = &entry.refusal;
        for (name, text) in [
            ("reason", refusal.reason.name().as_bytes()),
            ("context", entry.context.as_bytes()),
            ("object", &refusal.object),
            ("username", &refusal.user),
        ] {
            reply.bulk(name);
            reply.bulk(text);
        }
        reply.bulk("age-seconds");
        reply.double(now.saturating_sub(entry.updated_millis) as f64 / 1000.0);
        reply.bulk("client-info");
        reply.bulk(&entry.client);
        for (name, number) in [
            ("entry-id", entry.id),
            ("timestamp-created", entry.created_millis),
            ("timestamp-last-updated", entry.updated_millis),
        ] {
            reply.bulk(name);
            reply.integer(number);
        }
    }
    Ok(())
}
