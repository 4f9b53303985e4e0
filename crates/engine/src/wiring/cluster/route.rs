//! Whether this node serves a command, and where the client has to go if not.

use ochre_cluster::Placement;
use ochre_commands::{Error, Flags, RawArgs, Resolved, Result};
use ochre_protocol::Slot;
use ochre_storage::Key;

use crate::client::{Routing, Target};
use crate::server::context::Context;

/// Why a command is not served here.
#[derive(Clone, Copy)]
enum Detour {
    Unassigned,
    CrossSlot,
    Down,
    DownForWrites,
    /// Some of the keys have been moved, and some not yet.
    TryAgain,
    Ask,
    Moved,
}

/// How many of a request's keys this node has, which matters while their slot is being moved.
#[derive(Default)]
struct Presence<'a> {
    any_here: bool,
    any_missing: bool,
    first: Option<&'a [u8]>,
    several: bool,
}

impl Context<'_> {
    /// For a client's command with these `flags`. The target of EXEC is its whole transaction's.
    #[inline]
    pub(crate) fn route(
        &self,
        command: Resolved,
        args: RawArgs<'_>,
        flags: Flags,
        target: Target,
    ) -> Result {
        let Some(cluster) = &self.server.cluster else { return Ok(()) };
        let is_mine = cluster.placement(target.slot) == Placement::Mine;
        if is_mine && !target.is_split && !cluster.is_down() {
            return Ok(());
        }
        self.detour(command, args, flags, target)
            .map_or(Ok(()), |it| Err(self.tell(it, target.slot)))
    }

    /// For a blocked command that is about to run again. Its slot may have gone meanwhile.
    pub(crate) fn route_again(&self, command: Resolved, args: RawArgs<'_>) -> Result {
        let target = self.server.cluster.as_ref().and_then(|_| Target::of(&command, args));
        // It has been let in once, and its ASKING has lapsed since.
        let flags = command.flags | Flags::ASKING;
        target.map_or(Ok(()), |target| self.route(command, args, flags, target))
    }

    /// For a command that a script calls, which cannot be redirected. Returns the command's slot.
    pub(crate) fn route_in_script(
        &self,
        command: Resolved,
        args: RawArgs<'_>,
    ) -> Result<Option<Slot>> {
        let cluster = self.server.cluster.as_ref().filter(|_| !self.db.is_replaying());
        let Some(target) = cluster.and_then(|_| Target::of(&command, args)) else {
            return Ok(None);
        };
        Err(Error::Message(match self.detour(command, args, command.flags, target) {
            None => return Ok(Some(target.slot)),
            Some(Detour::Down) => "Script attempted to execute a command while the cluster is down",
            Some(Detour::DownForWrites) => {
                "Script attempted to execute a write command while the cluster is down and readonly"
            }
            Some(_) => "Script attempted to access a non local key in a cluster node",
        }))
    }

    fn detour(
        &self,
        command: Resolved,
        args: RawArgs<'_>,
        flags: Flags,
        target: Target,
    ) -> Option<Detour> {
        let (cluster, config) = (self.server.cluster.as_ref()?, &self.server.config);
        let (placement, writes) = (cluster.placement(target.slot), flags.contains(Flags::WRITE));
        if placement == Placement::Unassigned {
            return Some(Detour::Unassigned);
        } else if target.is_split {
            return Some(Detour::CrossSlot);
        } else if cluster.is_down() {
            let allowed = match target.has_keys {
                true => config.cluster_allow_reads_when_down,
                false => config.cluster_allow_pubsubshard_when_down,
            };
            if !allowed {
                return Some(Detour::Down);
            } else if writes {
                return Some(Detour::DownForWrites);
            }
        }
        let Routing { asking, reads_from_replica } = self.client.routing;
        match placement {
            Placement::Mine => None,
            // It moves whichever of its keys are here, in either direction.
            Placement::Migrating | Placement::Importing
                if command.flags.contains(Flags::MOVES_KEYS) =>
            {
                None
            }
            Placement::Migrating => {
                let Presence { any_here, any_missing, .. } = self.presence(command, args);
                any_missing.then_some(if any_here { Detour::TryAgain } else { Detour::Ask })
            }
            Placement::Importing if asking || flags.contains(Flags::ASKING) => {
                let Presence { several, any_missing, .. } = self.presence(command, args);
                (several && any_missing).then_some(Detour::TryAgain)
            }
            Placement::MyPrimarys if !writes && (reads_from_replica || !target.has_keys) => None,
            _ => Some(Detour::Moved),
        }
    }

    fn presence<'a>(&'a self, command: Resolved, args: RawArgs<'a>) -> Presence<'a> {
        let transaction =
            self.client.transaction.iter().filter(|_| command.flags.contains(Flags::RUNS_QUEUE));
        let commands = transaction.flat_map(|it| it.commands()).chain([(command, args)]);
        let mut presence = Presence::default();
        for key in commands.flat_map(|(command, args)| command.key_names(args)) {
            let is_here = self.db.peek(Key::new(key)).is_some();
            presence.any_here |= is_here;
            presence.any_missing |= !is_here;
            presence.several |= *presence.first.get_or_insert(key) != key;
        }
        presence
    }

    #[cold]
    fn tell(&self, detour: Detour, slot: Slot) -> Error {
        const UNASSIGNED: &str = "CLUSTERDOWN Hash slot not served";
        let (cluster, config, peer) =
            (&self.server.cluster, &self.server.config, &self.client.peer);
        let redirection = |code: &str, endpoint: Option<String>| match endpoint {
            Some(endpoint) => format!("{code} {slot} {endpoint}"),
            None => UNASSIGNED.into(),
        };
        let text = match detour {
            Detour::Unassigned => UNASSIGNED.into(),
            Detour::CrossSlot => "CROSSSLOT Keys in request don't hash to the same slot".into(),
            Detour::Down => "CLUSTERDOWN The cluster is down".into(),
            Detour::DownForWrites => {
                "CLUSTERDOWN The cluster is down and only accepts read commands".into()
            }
            Detour::TryAgain => "TRYAGAIN Multiple keys request during rehashing of slot".into(),
            Detour::Ask => redirection(
                "ASK",
                cluster.as_ref().and_then(|it| it.target_endpoint(slot, config, peer)),
            ),
            Detour::Moved => redirection(
                "MOVED",
                cluster.as_ref().and_then(|it| it.owner_endpoint(slot, config, peer)),
            ),
        };
        Error::Misrouted(text.into_bytes().into())
    }
}
