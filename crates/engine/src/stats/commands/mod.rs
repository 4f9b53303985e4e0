//! LATENCY and SLOWLOG.

mod latency;
mod slowlog;

use ochre_commands::{Args, Binding, CommandTable, Result};
use ochre_config::Config;
use ochre_protocol::Reply;
use ochre_system::Clock;

use super::Stats;

pub(crate) struct Context<'a> {
    pub(crate) stats: &'a mut Stats,
    pub(crate) reply: &'a mut Reply,
    pub(crate) config: &'a Config,
    pub(crate) commands: &'a CommandTable,
    pub(crate) clock: &'a Clock,
}

pub(crate) type Run = fn(&mut Context<'_>, &mut Args<'_>) -> Result;
type Command = Binding<Run>;
type Family = ochre_commands::Family<Run>;

pub(crate) fn families() -> impl Iterator<Item = &'static Family> {
    latency::FAMILIES.iter().chain(slowlog::FAMILIES)
}
