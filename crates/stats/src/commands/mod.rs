//! LATENCY and SLOWLOG.

mod latency;
mod slowlog;

use ochre_commands::{Args, Binding, CommandTable, Result};
use ochre_config::Config;
use ochre_protocol::Reply;
use ochre_system::Clock;

use super::Stats;

pub struct Context<'a> {
    pub stats: &'a mut Stats,
    pub reply: &'a mut Reply,
    pub config: &'a Config,
    pub commands: &'a CommandTable,
    pub clock: &'a Clock,
}

pub type Run = fn(&mut Context<'_>, &mut Args<'_>) -> Result;
type Command = Binding<Run>;
type Family = ochre_commands::Family<Run>;

pub fn families() -> impl Iterator<Item = &'static Family> {
    latency::FAMILIES.iter().chain(slowlog::FAMILIES)
}
