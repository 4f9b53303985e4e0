//! An engine, and named clients that play the part of connections.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use bytes::BytesMut;
use ochre_config::{Config, Gate};
use ochre_engine::{
    ClientId, Clock, CommandTable, Departure, Engine, Event, Host, Link, Mail, ManualTime, Peer,
    Status,
};
use ochre_protocol::{Limits, Requests, encode_command, split_words};

use crate::cluster;
use crate::render::render;

const START: Duration = Duration::from_secs(1_700_000_000);

struct NoHost;

impl Host for NoHost {
    fn reconfigure(&mut self, _: &Config) -> Result<(), ochre_engine::HostError> {
        Ok(())
    }

    fn poll_while_busy(&mut self, _: &mut Vec<Event>) {}

    fn system(&self) -> ochre_system::System {
        ochre_system::os::system()
    }
}

struct Connection {
    id: ClientId,
    link: Arc<Link>,
    mail: Mail,
    input: BytesMut,
}

pub(crate) struct Session {
    pub(crate) engine: Engine,
    commands: Arc<CommandTable>,
    time: ManualTime,
    connections: BTreeMap<String, Connection>,
    last_id: u64,
    has_selected: bool,
    pub(crate) dir: tempfile::TempDir,
}

impl Session {
    pub(crate) fn new() -> Self {
        Self::in_dir(Config::default(), tempfile::tempdir().unwrap())
    }

    pub(crate) fn in_cluster(role: &str) -> Self {
        let mut session = Self::in_dir(cluster::config(), tempfile::tempdir().unwrap());
        std::fs::write(session.dir.path().join("nodes.conf"), cluster::nodes_file(role)).unwrap();
        session.engine.start_cluster(Box::<cluster::Bus>::default()).unwrap();
        // A primary that has just started waits a little for news before it serves.
        session.pass(3000);
        session
    }

    pub(crate) fn in_dir(config: Config, dir: tempfile::TempDir) -> Self {
        let config = Config {
            dir: dir.path().into(),
            save: Vec::new(),
            enable_debug_command: Gate::Yes,
            ..config
        };
        let (commands, time) =
            (Arc::new(ochre_engine::command_table(&config).unwrap()), ManualTime::default());
        let clock = Clock::manual(START, time.clone());
        let mut engine =
            Engine::new(config, None, commands.clone(), Box::new(NoHost), clock).unwrap();
        engine.tap_log();
        Self {
            engine,
            commands,
            time,
            connections: BTreeMap::new(),
            last_id: 0,
            has_selected: false,
            dir,
        }
    }

    /// Clients get the ids 1, 2 and so on, in the order of their first requests.
    pub(crate) fn send(&mut self, client: &str, command: &str) -> Vec<String> {
        if !self.connections.contains_key(client) {
            self.last_id += 1;
            let (id, link) = (ClientId(self.last_id), Arc::new(Link::default()));
            let (address, local_address) =
                (format!("127.0.0.1:{}", 5000 + id.0), "127.0.0.1:6379".into());
            let peer = Peer { address, local_address, is_local: true, ..Peer::default() };
            self.engine.handle(&mut vec![Event::Connected(id, Box::new(peer), link.clone())]);
            self.connections.insert(
                client.into(),
                Connection { id, link, mail: Mail::default(), input: BytesMut::new() },
            );
        }
        let mut wire = Vec::new();
        encode_command(&mut wire, split_words(command.as_bytes()).expect("balanced quotes").iter());
        self.connections.get_mut(client).unwrap().input.extend(wire);
        self.settle(client)
    }

    pub(crate) fn advance(&mut self, millis: u64) -> Vec<String> {
        self.time.advance(Duration::from_millis(millis));
        self.engine.run_due().unwrap();
        self.settle("")
    }

    /// As [`Self::advance`], but in steps, so that a node does not take itself for frozen.
    pub(crate) fn pass(&mut self, millis: u64) -> Vec<String> {
        (0..millis / 100).flat_map(|_| self.advance(100)).collect()
    }

    pub(crate) fn close(&mut self, client: &str) -> Vec<String> {
        let id = self.connections.remove(client).expect("a known client").id;
        self.engine.handle(&mut vec![Event::Departed(id, Departure::Closed)]);
        self.settle("")
    }

    /// The SELECT of database 0 that starts the log is left out.
    pub(crate) fn logged(&mut self) -> Vec<String> {
        let (mut log, mut requests) =
            (BytesMut::from(&self.engine.tap_log()[..]), Requests::default());
        requests.parse(&mut log, Limits { max_bulk: usize::MAX, authenticated: true }).unwrap();
        let words = |index| {
            requests
                .command(index)
                .iter()
                .map(|arg| arg.escape_ascii().to_string())
                .collect::<Vec<_>>()
        };
        let mut lines: Vec<_> = (0..requests.len()).map(|index| words(index).join(" ")).collect();
        if let Some(first) = lines.iter().position(|line| line.starts_with("SELECT "))
            && !std::mem::replace(&mut self.has_selected, true)
            && lines[first] == "SELECT 0"
        {
            lines.remove(first);
        }
        lines
    }

    /// Runs until nothing is left to do. Returns what `sender` received, and then what others did.
    fn settle(&mut self, sender: &str) -> Vec<String> {
        let mut received = Vec::new();
        loop {
            let mut events = Vec::new();
            self.connections.retain(|name, connection| {
                let prefix = if name == sender { String::new() } else { format!("{name}: ") };
                let lines = connection.exchange(&self.commands, &mut events);
                received.extend(lines.into_iter().map(|line| (prefix.clone(), line)));
                !matches!(connection.mail.status, Status::Closing(_))
            });
            if events.is_empty() {
                received.sort_by(|a, b| a.0.cmp(&b.0));
                return received.into_iter().map(|(prefix, line)| prefix + &line).collect();
            }
            self.engine.handle(&mut events);
            self.engine.run_due().unwrap();
        }
    }
}

impl Connection {
    fn exchange(&mut self, commands: &CommandTable, events: &mut Vec<Event>) -> Vec<String> {
        self.link.collect(&mut self.mail, Waker::noop());
        let mut lines = Vec::new();
        for mut reply in self.mail.replies.drain(..) {
            self.link.note_written(reply.len());
            let mut wire = reply.contiguous();
            while !wire.is_empty() {
                lines.push(render(&mut wire));
            }
        }
        if let Status::Closing(_) = self.mail.status {
            lines.push("(closed)".into());
        } else if let Some(batch) = self.mail.batch.as_mut().filter(|batch| !batch.has_work()) {
            batch.clear_finished();
            batch.fill(&mut self.input, self.mail.terms.limits, commands);
        }
        events.extend(
            self.mail
                .batch
                .take_if(|batch| batch.has_work())
                .map(|batch| Event::Batch(self.id, batch)),
        );
        lines
    }
}
