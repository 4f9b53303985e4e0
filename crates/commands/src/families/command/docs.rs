//! The reply of COMMAND DOCS, from which redis-cli takes its help and its hints.

use ochre_protocol::Reply;

use super::description::names_as_set;
use super::syntax::{self, Argument, Form};
use crate::table::{CommandTable, Resolved};

pub(super) fn write_all(reply: &mut Reply, table: &CommandTable, commands: &[Resolved]) {
    reply.map(commands.len());
    for command in commands {
        reply.bulk(command.name);
        write_one(reply, table, *command);
    }
}

fn write_one(reply: &mut Reply, table: &CommandTable, command: Resolved) {
    let arguments = syntax::parse(command.syntax);
    let subcommands: Vec<_> = table.subcommands(command.id).collect();
    reply.map(3 + usize::from(!arguments.is_empty()) + usize::from(!subcommands.is_empty()));
    let texts = ["summary", command.summary, "since", command.since, "group", table.group(command)];
    texts.iter().for_each(|text| reply.bulk(text));
    if !arguments.is_empty() {
        write_arguments(reply, &arguments);
    }
    if !subcommands.is_empty() {
        reply.bulk("subcommands");
        write_all(reply, table, &subcommands);
    }
}

fn write_arguments(reply: &mut Reply, arguments: &[Argument<'_>]) {
    reply.bulk("arguments");
    reply.array(arguments.len());
    for argument in arguments {
        let (kind, token, parts) = match &argument.form {
            Form::Value(name) if name.ends_with("key") => ("key", None, None),
            Form::Value(_) => ("string", None, None),
            Form::Token(token) => ("pure-token", Some(token), None),
            Form::Block(parts) => ("block", None, Some(parts)),
            Form::OneOf(parts) => ("oneof", None, Some(parts)),
        };
        let flags = [("optional", argument.optional), ("multiple", argument.multiple)];
        let flags: Vec<_> =
            flags.iter().filter(|(_, is_set)| *is_set).map(|(name, _)| name.to_string()).collect();
        reply.map(
            2 + usize::from(token.is_some() || parts.is_some()) + usize::from(!flags.is_empty()),
        );
        ["name", &argument.name(), "type", kind].iter().for_each(|text| reply.bulk(text));
        if let Some(token) = token {
            reply.bulk("token");
            reply.bulk(token);
        }
        if !flags.is_empty() {
            reply.bulk("flags");
            names_as_set(reply, flags);
        }
        if let Some(parts) = parts {
            write_arguments(reply, parts);
        }
    }
}
