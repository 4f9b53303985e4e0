//! The subcommands of SENTINEL that change nothing.

use ochre_protocol::Reply;
use ochre_sentinel::Fields;

use crate::commands::prelude::*;
use crate::wiring::sentinel::block_until_primaries_are_saved;

fn reply_fields(reply: &mut Reply, Fields(fields): &Fields) {
    reply.map(fields.len());
    for (name, value) in fields {
        reply.bulk(name);
        reply.bulk(value);
    }
}

fn reply_each(reply: &mut Reply, list: &[Fields]) {
    reply.array(list.len());
    list.iter().for_each(|fields| reply_fields(reply, fields));
}

pub(super) fn primaries(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    if block_until_primaries_are_saved(cx)? {
        return Ok(());
    }
    let sentinel = &*cx.server.sentinel()?;
    cx.reply.array(sentinel.group_names().len());
    for name in sentinel.group_names() {
        reply_fields(cx.reply, &sentinel.primary(name.as_bytes()).map_err(Error::coded_by)?);
    }
    Ok(())
}

pub(super) fn primary(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    if block_until_primaries_are_saved(cx)? {
        return Ok(());
    }
    reply_fields(cx.reply, &cx.server.sentinel()?.primary(args.bytes()?).map_err(Error::coded_by)?);
    Ok(())
}

pub(super) fn replicas(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    reply_each(cx.reply, &cx.server.sentinel()?.replicas(args.bytes()?).map_err(Error::coded_by)?);
    Ok(())
}

pub(super) fn sentinels(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    reply_each(cx.reply, &cx.server.sentinel()?.sentinels(args.bytes()?).map_err(Error::coded_by)?);
    Ok(())
}

pub(super) fn address(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    if block_until_primaries_are_saved(cx)? {
        return Ok(());
    }
    match cx.server.sentinel()?.primary_address(args.bytes()?) {
        Some(address) => cx.reply.bulks([address.host, address.port.to_string()]),
        None => cx.reply.null_array(),
    }
    Ok(())
}

pub(super) fn id(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.reply.bulk(cx.server.sentinel()?.id().as_str());
    Ok(())
}

pub(super) fn check_quorum(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.simple(cx.server.sentinel()?.check_quorum(args.bytes()?).map_err(Error::coded_by)?);
    Ok(())
}

pub(super) fn cached_info(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let sentinel = &*cx.server.sentinel()?;
    let is_wanted = |name: &&str| args.at_end() || args.clone().any(|arg| arg == name.as_bytes());
    let names: Vec<_> = sentinel.group_names().filter(is_wanted).collect();
    cx.reply.array(names.len() * 2);
    for name in names {
        let nodes = sentinel.cached_info(name.as_bytes()).map_err(Error::coded_by)?;
        cx.reply.bulk(name);
        cx.reply.array(nodes.len());
        for (age, text) in nodes.into_iter().map(Option::unzip) {
            cx.reply.array(2);
            cx.reply.integer(age.unwrap_or_default().as_millis());
            cx.reply.bulk_or_null(text);
        }
    }
    Ok(())
}

pub(super) fn pending_scripts(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    let (scripts, reply) = (cx.server.sentinel()?.pending_scripts(), &mut *cx.reply);
    reply.array(scripts.len());
    for script in scripts {
        let (state, time) =
            if script.pid.is_some() { ("running", "run-time") } else { ("scheduled", "run-delay") };
        reply.map(5);
        reply.bulk("argv");
        reply.bulks(script.command);
        ["flags", state, "pid"].iter().for_each(|word| reply.bulk(word));
        reply.bulk_integer(script.pid.unwrap_or(0));
        reply.bulk(time);
        reply.bulk_integer(script.time.as_millis());
        reply.bulk("retry-num");
        reply.bulk_integer(script.runs);
    }
    Ok(())
}
