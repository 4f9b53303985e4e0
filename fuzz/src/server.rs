//! An engine in this process, with a temporary folder, a manual clock and no network. It checks
//! that each request gets one well-formed reply.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::task::Waker;
use std::time::Duration;

use bytes::BytesMut;
use ochre_config::{Config, Gate};
use ochre_engine::{
    ClientId, Clock, ClusterIo, CommandTable, Departure, Engine, Event, Host, Link, Mail,
    ManualTime, Peer, SentinelIo, Stage, Status,
};
use ochre_protocol::encode_command;
use tempfile::TempDir;

use crate::reply::Value;

pub(crate) const START: Duration = Duration::from_secs(1_700_000_000);
/// Longer output is dropped unread, with its client.
const MOST_OUTPUT: usize = 4 << 20;
/// After these, a request may get several replies or none.
const CHANGE_REPLIES: &str = "subscribe psubscribe ssubscribe unsubscribe punsubscribe \
    sunsubscribe monitor reply replconf";
/// The client of [`Server::ask`].
const OBSERVER: u8 = u8::MAX;

static DEFAULTS: LazyLock<Config> = LazyLock::new(|| Config {
    save: Vec::new(),
    enable_debug_command: Gate::Yes,
    proto_max_bulk_len: 1 << 20,
    lua_memory_limit: 8 << 20,
    ..Config::default()
});
static TABLES: LazyLock<[Arc<CommandTable>; 3]> = LazyLock::new(|| {
    [Mode::Standalone, Mode::Cluster, Mode::Sentinel]
        .map(|mode| Arc::new(ochre_engine::command_table(&mode.config()).unwrap()))
});

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    Standalone,
    /// The owner of every slot, beside two nodes that never answer.
    Cluster,
    Sentinel,
}

impl Mode {
    fn config(self) -> Config {
        let (cluster_enabled, sentinel_mode) = (self == Self::Cluster, self == Self::Sentinel);
        Config { cluster_enabled, sentinel_mode, ..DEFAULTS.clone() }
    }
}

/// Whatever the engine asks of the world outside is dropped or refused.
#[derive(Default)]
struct Nowhere {
    is_ready: Arc<AtomicBool>,
}

impl Host for Nowhere {
    fn reconfigure(&mut self, _: &Config) -> Result<(), ochre_engine::HostError> {
        Ok(())
    }

    fn note_stage(&mut self, stage: Stage) {
        self.is_ready.store(stage == Stage::Ready, Ordering::Relaxed);
    }

    fn poll_while_busy(&mut self, _: &mut Vec<Event>) {}

    fn system(&self) -> ochre_system::System {
        ochre_system::os::system()
    }
}

impl ClusterIo for Nowhere {
    fn perform(&mut self, _: ochre_cluster::Action) {}

    fn next_event(&mut self) -> Option<ochre_engine::BusEvent> {
        None
    }

    fn allow(&mut self, _: ochre_cluster::LinkId) {}

    fn queued(&self, _: ochre_cluster::LinkId) -> usize {
        0
    }
}

impl SentinelIo for Nowhere {
    fn perform(&mut self, _: ochre_sentinel::Action) {}

    fn next_input(&mut self) -> Option<ochre_sentinel::Input> {
        None
    }
}

struct Connection {
    id: ClientId,
    link: Arc<Link>,
    mail: Mail,
    input: BytesMut,
    /// Requests without a reply, as long as each is to get one.
    unanswered: Option<usize>,
    last_reply: Option<Value>,
}

pub(crate) struct Server {
    engine: Engine,
    is_ready: Arc<AtomicBool>,
    commands: Arc<CommandTable>,
    time: ManualTime,
    connections: BTreeMap<u8, Connection>,
    last_id: u64,
    dir: TempDir,
}

pub(crate) fn is_among(list: &str, word: &[u8]) -> bool {
    list.split(' ').any(|listed| listed.as_bytes().eq_ignore_ascii_case(word))
}

impl Server {
    pub(crate) fn new(mode: Mode) -> Self {
        let mut server = Self::with(mode, mode.config(), TempDir::new().unwrap());
        match mode {
            Mode::Standalone => {}
            Mode::Cluster => {
                let [a, b, c] = ["a", "b", "c"].map(|digit| digit.repeat(40));
                let nodes = format!(
                    "{a} 127.0.0.1:7001@17001 myself,master - 0 0 1 connected 0-16383\n\
                     {b} 127.0.0.1:7002@17002 master - 0 0 2 connected\n\
                     {c} 127.0.0.1:7003@17003 slave {a} 0 0 1 connected\n"
                );
                std::fs::write(server.dir().join("nodes.conf"), nodes).unwrap();
                server.engine.start_cluster(Box::<Nowhere>::default()).unwrap();
                server.advance(Duration::from_secs(3));
            }
            Mode::Sentinel => server.engine.start_sentinel(Box::<Nowhere>::default()).unwrap(),
        }
        server.engine.tap_log();
        server
    }

    /// Starts from the files in `dir`. The error is the one that the operator would get.
    pub(crate) fn load(dir: TempDir, appendonly: bool) -> Result<Self, ochre_engine::Fatal> {
        let mut server =
            Self::with(Mode::Standalone, Config { appendonly, ..DEFAULTS.clone() }, dir);
        server.engine.open_files()?;
        while !server.is_ready.load(Ordering::Relaxed) {
            server.engine.run_due()?;
        }
        Ok(server)
    }

    fn with(mode: Mode, config: Config, dir: TempDir) -> Self {
        let (commands, time) = (TABLES[mode as usize].clone(), ManualTime::default());
        let config = Config { dir: dir.path().into(), ..config };
        let clock = Clock::manual(START, time.clone());
        let host = Box::<Nowhere>::default();
        let is_ready = host.is_ready.clone();
        let engine = Engine::new(config, None, commands.clone(), host, clock).unwrap();
        Self { engine, is_ready, commands, time, connections: BTreeMap::new(), last_id: 0, dir }
    }

    pub(crate) fn dir(&self) -> &Path {
        self.dir.path()
    }

    pub(crate) fn stop(self) -> TempDir {
        self.dir
    }

    pub(crate) fn take_log(&mut self) -> Vec<u8> {
        self.engine.tap_log()
    }

    /// The reply, unless the client has to wait for it or is closed.
    pub(crate) fn send(&mut self, client: u8, words: &[impl AsRef<[u8]>]) -> Option<Value> {
        let connection = self.connections.entry(client).or_insert_with(|| {
            self.last_id += 1;
            let (id, link) = (ClientId(self.last_id), Arc::<Link>::default());
            let address = format!("127.0.0.1:{}", 5000 + id.0);
            let peer = Box::new(Peer { address, is_local: true, ..Peer::default() });
            self.engine.handle(&mut vec![Event::Connected(id, peer, link.clone())]);
            let (mail, input) = Default::default();
            Connection { id, link, mail, input, unanswered: Some(0), last_reply: None }
        });
        let is_plain = !words.iter().take(2).any(|word| is_among(CHANGE_REPLIES, word.as_ref()));
        connection.unanswered = connection.unanswered.filter(|_| is_plain).map(|count| count + 1);
        connection.last_reply = None;
        let mut wire = Vec::new();
        encode_command(&mut wire, words.iter());
        connection.input.extend_from_slice(&wire);
        self.settle();
        self.take_reply(client)
    }

    /// As [`Self::send`], from a client that inputs do not speak for.
    pub(crate) fn ask(&mut self, words: &[&[u8]]) -> Option<Value> {
        self.send(OBSERVER, words)
    }

    /// As [`Self::ask`], where only a thread that writes a file can hold the reply back.
    pub(crate) fn insist(&mut self, words: &[&[u8]]) -> Value {
        let reply = self.ask(words);
        reply.or_else(|| self.await_reply(OBSERVER, usize::MAX)).expect("a reply")
    }

    /// Gives other threads some turns to release a reply.
    pub(crate) fn await_reply(&mut self, client: u8, turns: usize) -> Option<Value> {
        (0..turns).find_map(|_| {
            std::thread::sleep(Duration::from_micros(20));
            self.advance(Duration::ZERO);
            self.take_reply(client)
        })
    }

    fn take_reply(&mut self, client: u8) -> Option<Value> {
        self.connections.get_mut(&client)?.last_reply.take()
    }

    pub(crate) fn advance(&mut self, time: Duration) {
        self.time.advance(time);
        self.engine.run_due().unwrap();
        self.settle();
    }

    pub(crate) fn close(&mut self, client: u8) {
        if let Some(connection) = self.connections.remove(&client) {
            self.engine.handle(&mut vec![Event::Departed(connection.id, Departure::Closed)]);
            self.settle();
        }
    }

    fn settle(&mut self) {
        loop {
            let mut events = Vec::new();
            self.connections.retain(|_, it| it.exchange(&self.commands, &mut events));
            if events.is_empty() {
                return;
            }
            self.engine.handle(&mut events);
            self.engine.run_due().unwrap();
        }
    }
}

impl Connection {
    /// Returns whether the connection stays open.
    fn exchange(&mut self, commands: &CommandTable, events: &mut Vec<Event>) -> bool {
        self.link.collect(&mut self.mail, Waker::noop());
        let output: usize = self.mail.replies.iter().map(|reply| reply.len()).sum();
        if output <= MOST_OUTPUT {
            self.link.note_written(output);
            while let Some(mut reply) = self.mail.replies.pop_front() {
                Value::read_all(reply.contiguous()).into_iter().for_each(|it| self.receive(it));
            }
        }
        if output > MOST_OUTPUT || matches!(self.mail.status, Status::Closing(_)) {
            events.push(Event::Departed(self.id, Departure::Closed));
            return false;
        }
        if let Some(batch) = self.mail.batch.as_mut().filter(|batch| !batch.has_work()) {
            batch.clear_finished();
            batch.fill(&mut self.input, self.mail.terms.limits, commands);
            assert!(batch.has_work() || self.unanswered <= Some(0), "a request has no reply");
        }
        let batch = self.mail.batch.take_if(|batch| batch.has_work());
        events.extend(batch.map(|batch| Event::Batch(self.id, batch)));
        true
    }

    fn receive(&mut self, value: Value) {
        if value == Value::Push {
            return;
        }
        // A client that is turned away is told why, whether or not it has asked.
        let is_farewell =
            matches!((&value, self.mail.status), (Value::Error(_), Status::Closing(_)));
        if let Some(count) = self.unanswered.as_mut().filter(|_| !is_farewell) {
            *count = count.checked_sub(1).expect("a reply has no request");
        }
        self.last_reply = Some(value);
    }
}
