//! The subcommands of CLIENT that set up client-side caching.

use std::collections::BTreeSet;
use std::ops::Bound;

use ochre_commands::{Args, Binding, Error, Family, Flags, Result, categories, flags};
use ochre_protocol::Reply;

use super::{Mode, Tracker, Tracking, redirect_number};
use crate::client::{ClientId, Clients};

const FLAGS: Flags = flags![NOSCRIPT | LOADING | STALE];

pub(crate) struct Context<'a> {
    pub(crate) tracking: &'a mut Tracking,
    pub(crate) reply: &'a mut Reply,
    pub(crate) id: ClientId,
    pub(crate) clients: &'a Clients,
}

pub(crate) type Run = fn(&mut Context<'_>, &mut Args<'_>) -> Result;
type Command = Binding<Run>;

pub(crate) const FAMILIES: &[Family<Run>] =
    &[Family { group: "connection", categories: categories![CONNECTION], commands: COMMANDS }];

const COMMANDS: &[Command] = &[
    Command::new("client|tracking", -3, FLAGS, tracking).doc(
        "6.0.0",
        "ON|OFF [REDIRECT client-id] [PREFIX prefix [PREFIX prefix ...]] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
        "Turns invalidation messages for client-side caching on or off.",
    ),
    Command::new("client|caching", 3, FLAGS.union(flags![SETS_CACHING]), caching).doc("6.0.0", "YES|NO", "Says whether the keys of the next command are tracked."),
    Command::new("client|getredir", 2, FLAGS, getredir).doc("6.0.0", "", "Returns the client that gets this one's invalidations."),
    Command::new("client|trackinginfo", 2, FLAGS, trackinginfo).doc("6.2.0", "", "Describes this client's tracking."),
];

#[derive(Default)]
struct Options<'a> {
    redirect: Option<ClientId>,
    prefixes: Vec<&'a [u8]>,
    broadcast: bool,
    opt_in: bool,
    opt_out: bool,
    no_loop: bool,
}

impl<'a> Options<'a> {
    fn parse(cx: &Context<'_>, args: &mut Args<'a>) -> Result<Self> {
        let mut options = Self::default();
        while !args.at_end() {
            if args.option("REDIRECT") {
                if options.redirect.is_some() {
                    return Err(Error::Message(
                        "A client can only redirect to a single other client",
                    ));
                }
                let target =
                    Some(ClientId(args.int()? as u64)).filter(|id| cx.clients.contains(*id));
                options.redirect =
                    Some(target.ok_or(Error::Message(
                        "The client ID you want redirect to does not exist",
                    ))?);
            } else if args.option("PREFIX") {
                options.prefixes.push(args.bytes()?);
            } else {
                *match &args.bytes()?.to_ascii_uppercase()[..] {
                    b"BCAST" => &mut options.broadcast,
                    b"OPTIN" => &mut options.opt_in,
                    b"OPTOUT" => &mut options.opt_out,
                    b"NOLOOP" => &mut options.no_loop,
                    _ => return Err(Error::Syntax),
                } = true;
            }
        }
        Ok(options)
    }

    fn mode(&self, current: Option<Mode>) -> Result<Mode> {
        let refusal = match (self.broadcast, self.opt_in, self.opt_out, current) {
            (false, ..) if !self.prefixes.is_empty() => {
                "PREFIX option requires BCAST mode to be enabled"
            }
            (broadcast, _, _, Some(current)) if broadcast != (current == Mode::Broadcast) => {
                "You can't switch BCAST mode on/off before disabling tracking for this client, and \
                 then re-enabling it with a different mode."
            }
            (true, false, false, _) => return Ok(Mode::Broadcast),
            (true, ..) => "OPTIN and OPTOUT are not compatible with BCAST",
            (_, true, true, _) => "You can't specify both OPTIN mode and OPTOUT mode",
            (_, true, _, Some(Mode::OptOut)) | (_, _, true, Some(Mode::OptIn)) => {
                "You can't switch OPTIN/OPTOUT mode before disabling tracking for this client, and \
                 then re-enabling it with a different mode."
            }
            (_, true, ..) => return Ok(Mode::OptIn),
            (_, _, true, _) => return Ok(Mode::OptOut),
            _ => return Ok(Mode::Reads),
        };
        Err(Error::Message(refusal))
    }

    /// No prefix of a client may start another, or it would hear of a key twice.
    fn prefixes(&self, existing: Option<&Tracker>) -> Result<BTreeSet<Box<[u8]>>> {
        let clash = |first: &[u8], which: &str, second: &[u8]| {
            let end = b"'. Prefixes for a single client must not overlap.";
            Error::message(
                [
                    b"Prefix '",
                    first,
                    b"' overlaps with ",
                    which.as_bytes(),
                    b" prefix '",
                    second,
                    end,
                ]
                .concat(),
            )
        };
        let mut accepted = BTreeSet::new();
        for prefix in &self.prefixes {
            if let Some(other) = existing.and_then(|tracker| overlapping(&tracker.prefixes, prefix))
            {
                return Err(clash(prefix, "an existing", other));
            } else if let Some(other) = overlapping(&accepted, prefix) {
                return Err(clash(other, "another provided", prefix));
            }
            accepted.insert((*prefix).into());
        }
        if self.broadcast && accepted.is_empty() {
            accepted.insert(Box::default());
        }
        Ok(accepted)
    }
}

/// Among prefixes that do not overlap, only the neighbours of a new one in order can overlap it.
fn overlapping<'a>(prefixes: &'a BTreeSet<Box<[u8]>>, new: &[u8]) -> Option<&'a [u8]> {
    let before = prefixes.range::<[u8], _>((Bound::Unbounded, Bound::Included(new))).next_back();
    let after = prefixes.range::<[u8], _>((Bound::Excluded(new), Bound::Unbounded)).next();
    let found = before
        .filter(|other| new.starts_with(other))
        .or(after.filter(|other| other.starts_with(new)));
    found.map(|other| &other[..])
}

fn tracking(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let switch = args.bytes()?;
    let options = Options::parse(cx, args)?;
    let (tracking, id) = (&mut *cx.tracking, cx.id);
    if switch.eq_ignore_ascii_case(b"ON") {
        let current = tracking.tracker(id);
        let mode = options.mode(current.map(|tracker| tracker.mode))?;
        let prefixes = options.prefixes(current)?;
        let Options { redirect, no_loop, .. } = options;
        tracking.enable(
            id,
            Tracker { mode, redirect, redirect_broken: false, no_loop, exception: false, prefixes },
        );
    } else if switch.eq_ignore_ascii_case(b"OFF") {
        tracking.disable(id);
    } else {
        return Err(Error::Syntax);
    }
    cx.reply.ok();
    Ok(())
}

fn caching(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let tracker = cx.tracking.tracker_mut(cx.id).ok_or(Error::Message(
        "CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or \
         OPTOUT mode enabled",
    ))?;
    let choices = [
        (
            "YES",
            (
                Mode::OptIn,
                "CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.",
            ),
        ),
        (
            "NO",
            (
                Mode::OptOut,
                "CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.",
            ),
        ),
    ];
    let (needed, refusal) = args.choice(&choices).ok_or(Error::Syntax)?;
    if tracker.mode != needed {
        return Err(Error::Message(refusal));
    }
    tracker.exception = true;
    cx.reply.ok();
    Ok(())
}

fn getredir(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.reply.integer(redirect_number(cx.tracking.tracker(cx.id)));
    Ok(())
}

fn trackinginfo(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    let tracker = cx.tracking.tracker(cx.id);
    let flags: Vec<_> = tracker.map_or(vec!["off"], |tracker| {
        let flags = [
            ("on", true),
            ("bcast", tracker.mode == Mode::Broadcast),
            ("optin", tracker.mode == Mode::OptIn),
            ("caching-yes", tracker.mode == Mode::OptIn && tracker.exception),
            ("optout", tracker.mode == Mode::OptOut),
            ("caching-no", tracker.mode == Mode::OptOut && tracker.exception),
            ("noloop", tracker.no_loop),
            ("broken_redirect", tracker.redirect_broken),
        ];
        flags.into_iter().filter(|(_, set)| *set).map(|(name, _)| name).collect()
    });
    cx.reply.map(3);
    cx.reply.bulk("flags");
    cx.reply.set(flags.len());
    flags.iter().for_each(|flag| cx.reply.bulk(flag));
    cx.reply.bulk("redirect");
    cx.reply.integer(redirect_number(tracker));
    cx.reply.bulk("prefixes");
    cx.reply.bulks(tracker.map_or(&BTreeSet::new(), |tracker| &tracker.prefixes));
    Ok(())
}
