//! Gives replication what it asks of the server: clients as its links, the files, and the pause.

use std::fmt::Display;
use std::io;

use ochre_acl::Identity;
use ochre_config::Endpoint;
use ochre_dataset::Dataset;
use ochre_dataset::log::LogOffset;
use ochre_persistence::snapshot::Feed;
use ochre_persistence::{cut, options, switch};
use ochre_protocol::Reply;
use ochre_rdb::{Preamble, WriteOptions, load};
pub(crate) use ochre_replication::Holding;
use ochre_replication::{Closing, Files, Host, LinkState, Links, Node, RoleFileError};
use ochre_stats::Report;
use ochre_system::{Dialer, Moment};

use crate::client::{Client, ClientId, Clients, Close, Expulsion, Role, Stage, State};
use crate::parts::scripts::{Provenance, Restore};
use crate::server::context::{Context, Turn};
use crate::server::{Mode, Server};
use crate::wiring::persistence;

const UNBLOCKED: &str =
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)";

#[inline]
pub(crate) fn node<'a>(db: &'a mut Dataset, server: &'a mut Server) -> Node<'a> {
    let Server { replication: state, config, clients: links, clock, .. } = server;
    Node { state, db, config, links, now: clock.now() }
}

impl Host for Turn<'_> {
    #[inline]
    fn node(&mut self) -> Node<'_> {
        node(self.db, self.server)
    }

    #[inline]
    fn files(&self) -> Files {
        let persistence = &self.server.persistence;
        Files {
            is_loading: persistence.is_loading(),
            is_awaiting_sync: persistence.is_awaiting_sync(),
            can_snapshot: persistence.can_snapshot(),
            buffered: persistence.buffered(),
            is_failing: persistence.aof.is_failing(),
            is_behind: persistence.aof.is_behind(),
            synced: persistence.aof.synced(),
        }
    }

    fn prepare_for_role(&mut self, primary: Option<&Endpoint>) {
        if primary.is_some() {
            dismiss_blocked_clients(self.server);
        }
        // In a cluster the role is kept in `nodes.conf`, and must not reach the configuration file.
        self.server.config.replicaof = primary.filter(|_| self.server.cluster.is_none()).cloned();
    }

    fn hold_writes(&mut self, reason: &'static str, hold: bool) {
        self.server.pause.hold_writes(reason, hold, &mut self.server.clients);
    }

    fn may_sync(&self, since: Moment) -> bool {
        let Server { cluster, replication, config, .. } = &*self.server;
        cluster.as_ref().is_none_or(|it| it.may_sync(replication.primary(), since, config))
    }

    fn dialer(
        &self,
        primary: &Endpoint,
    ) -> Result<Dialer, Box<dyn std::error::Error + Send + Sync>> {
        self.server.host.dialer(primary, self.server.config.tls_replication)
    }

    fn load_options(&self) -> load::Options {
        options::for_loading(self.db, &self.server.config, &self.server.clock)
    }

    fn snapshot_format(&self) -> (Preamble, WriteOptions) {
        let Server { scripts, clock, system, config, .. } = &*self.server;
        (persistence::preamble(scripts, clock, system), options::for_writing(config, clock))
    }

    fn start_snapshot(
        &mut self,
        write: impl FnOnce(&mut Feed) -> io::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        cut::for_sync(&mut persistence::context(self.db, self.server), write)
    }

    fn take_libraries(&mut self, libraries: &[Vec<u8>]) -> Result<(), impl Display> {
        self.server.scripts.restore_libraries(libraries, Restore::Flush, Provenance::Saved)
    }

    fn await_sync(&mut self) {
        self.server.persistence.await_sync();
    }

    fn data_replaced(&mut self) {
        switch::data_replaced(&mut persistence::context(self.db, self.server));
    }
}

impl Links for Clients {
    fn state(&self, id: ClientId) -> Option<LinkState> {
        self.other(id).map(|client| LinkState {
            read: client.link.read(),
            written: client.link.written(),
            unsent: client.unsent(),
            is_closing: client.is_closing(),
        })
    }

    fn output(&mut self, id: ClientId) -> Option<&mut Reply> {
        self.other_mut(id).map(|client| &mut client.output)
    }

    fn end(&mut self, id: ClientId, closing: Closing) {
        match closing {
            Closing::Now => self.close(id, Close::Now),
            Closing::AfterOutput => self.close(id, Close::AfterReplies),
            Closing::OverLimit(bytes) => self.expel(id, Expulsion::ReplicaOutput(bytes)),
        }
    }

    fn withdraw(&mut self, id: ClientId) {
        if let Some(link) = self.other(id).map(|client| client.link.clone()) {
            self.gate.withdraw(&link);
        }
    }

    fn set_replicated(&mut self, reached: Option<LogOffset>) {
        self.gate.set_reached(Stage::Replicated, reached);
    }

    fn retract(&mut self, after: LogOffset, through: LogOffset, error: &str) {
        self.gate.retract(after, through, error);
    }
}

/// Serving them would be a write that the primary knows nothing of. A cluster redirects those that
/// wait for keys.
fn dismiss_blocked_clients(server: &mut Server) {
    let is_redirected = |id| server.cluster.is_some() && server.blocking.waits_for_keys(id);
    let blocked = server.clients.others().filter(|client| client.state == State::Blocked);
    for id in blocked.map(|client| client.id).filter(|id| !is_redirected(*id)).collect::<Vec<_>>() {
        server.blocking.remove(id);
        if let Some(client) = server.clients.other_mut(id) {
            client.output.error(UNBLOCKED);
            client.close(Close::AfterReplies);
        }
    }
}

/// Takes up the role that the server had before, or that its settings give it.
pub(crate) fn open(db: &mut Dataset, server: &mut Server) -> Result<(), RoleFileError> {
    if server.cluster.is_none() {
        match server.replication.role_file.open(&server.config)? {
            Some(primary) => follow(primary, db, server),
            None => server.config.replicaof = None,
        }
    }
    server.replication.restore(&server.config);
    Ok(())
}

pub(crate) fn follow(primary: Endpoint, db: &mut Dataset, server: &mut Server) {
    ochre_replication::follow(primary, &mut Turn { db, server });
}

pub(crate) fn promote(db: &mut Dataset, server: &mut Server) {
    ochre_replication::promote(&mut Turn { db, server });
}

/// Follows a change to the settings.
pub(crate) fn reconfigure(db: &mut Dataset, server: &mut Server) {
    ochre_replication::reconfigure(&mut Turn { db, server });
}

/// Returns whether a new client is a link that this server has opened, and so needs no admission.
pub(crate) fn adopt(client: &mut Client, server: &mut Server) -> bool {
    if !server.replication.claim_link(client.id) {
        return false;
    }
    (client.role, client.identity) = (Role::Primary, Identity::unrestricted());
    client.batch = Some(Box::default());
    if server.replication.session().is_none_or(|session| session.id != client.id) {
        client.close(Close::Now);
    }
    true
}

/// How many replicas have all of the running client's writes.
pub(crate) fn count_copies(cx: &mut Context<'_>, holding: Holding) -> usize {
    cx.server.replication.count_copies(cx.client.last_write, holding, cx.db)
}

/// Has the running command, which is about to block, tried again once `needed` replicas have them.
pub(crate) fn wait_for_copies(cx: &mut Context<'_>, holding: Holding, needed: usize) {
    if cx.can_block() {
        let Client { id, last_write, .. } = *cx.client;
        cx.server.replication.wait_for_copies(id, last_write, holding, needed, cx.db);
    }
}

/// INFO's section.
pub(crate) fn report(cx: &mut Context<'_>, report: &mut Report) {
    node(cx.db, cx.server).report(report);
}

/// Runs `hz` times a second.
pub(crate) fn tick(turn: &mut Turn<'_>) {
    let is_yielding = turn.server.cluster.as_ref().is_some_and(|it| it.machine().wants_pause());
    ochre_replication::tick(turn.node(), is_yielding);
}

/// Runs after every turn, between units. Returns when it next has work if nothing wakes it.
pub(crate) fn run_slice(turn: &mut Turn<'_>) -> Option<Moment> {
    if !turn.server.pause.is_active() {
        turn.server.replication.own_keys.expire(turn.db);
    }
    if turn.server.mode != Mode::Serving {
        return None;
    }
    resume_after_script(turn.server);
    ochre_replication::run_slice(turn)
}

fn resume_after_script(server: &mut Server) {
    if let Some(session) = server.replication.session()
        && std::mem::take(&mut session.awaits_script)
        && let Some(client) =
            server.clients.other_mut(session.id).filter(|it| it.state == State::Paused)
    {
        client.state = State::Ready;
        server.clients.resume(session.id);
    }
}

/// Runs at the end of every turn, before the file takes its share of the log.
pub(crate) fn before_hand_out(db: &mut Dataset, server: &mut Server) {
    if server.mode == Mode::Serving {
        let is_paused = server.pause.is_active();
        ochre_replication::request_acks(node(db, server), is_paused);
    }
}

/// Runs at the end of every turn, before output leaves.
pub(crate) fn before_replies(db: &mut Dataset, server: &mut Server) {
    ochre_replication::before_replies(&mut Turn { db, server });
}
