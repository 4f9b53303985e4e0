//! The cluster bus's I/O. Each link and each name lookup is a task of its own.

mod link;

use std::collections::{HashMap, VecDeque};
use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::Waker;

use ochre_cluster::{Action, Input, LinkId, MOST_STRANGERS};
use ochre_engine::{BusEvent, ClusterIo};
use tokio::net::TcpStream;
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, mpsc, oneshot};

use self::link::{Outlet, Queue};
use crate::dial::{Source, addresses_of, dial};
use crate::tls::Tls;
use crate::transport::Transport;

/// With this many waiting for the executor, links stop reading.
const MOST_WAITING_INPUTS: usize = 512;
/// Further connections are closed at once.
const MOST_INBOUND_LINKS: usize = 4096;

enum Report {
    /// Comes before the first input about an inbound link.
    Accepted(LinkId, Outlet),
    Event(BusEvent),
}

/// What the listener and the links' tasks share.
pub(crate) struct Bus {
    reports: mpsc::Sender<Report>,
    executor: Waker,
    source: Source,
    tls: Tls,
    uses_tls: AtomicBool,
    accepted: AtomicU64,
    places: Arc<Semaphore>,
    /// Dropping one ends a TLS handshake. The oldest comes first.
    handshakes: Mutex<VecDeque<oneshot::Sender<()>>>,
}

impl Bus {
    /// For links that are opened from now on.
    pub(crate) fn set_tls(&self, uses_tls: bool) {
        self.uses_tls.store(uses_tls, Ordering::Relaxed);
    }

    fn tls(&self) -> Option<&Tls> {
        self.uses_tls.load(Ordering::Relaxed).then_some(&self.tls)
    }

    async fn report(&self, input: Input) {
        self.tell(BusEvent::Input(input)).await;
    }

    async fn tell(&self, event: BusEvent) {
        _ = self.reports.send(Report::Event(event)).await;
        self.executor.wake_by_ref();
    }

    /// The oldest handshake makes way, so that strangers cannot keep a member out.
    async fn shake_hands(&self, tls: &Tls, stream: TcpStream) -> io::Result<Box<dyn Transport>> {
        let (place, displaced) = oneshot::channel();
        {
            let mut handshakes = self.handshakes.lock().unwrap_or_else(PoisonError::into_inner);
            handshakes.retain(|place| !place.is_closed());
            if handshakes.len() == MOST_STRANGERS {
                handshakes.pop_front();
            }
            handshakes.push_back(place);
        }
        tokio::select! {
            stream = tls.accept_node(stream) => Ok(Box::new(stream?)),
            _ = displaced => Err(io::Error::other("too many TLS handshakes are under way")),
        }
    }

    pub(crate) fn serve(self: &Arc<Self>, stream: TcpStream, peer: ochre_engine::Peer) {
        let Ok(place) = self.places.clone().try_acquire_owned() else {
            return tracing::warn!(peer.address, "refusing a bus link: there are too many");
        };
        let bus = self.clone();
        tokio::spawn(async move {
            let stream: Box<dyn Transport> = match bus.tls() {
                None => Box::new(stream),
                Some(tls) => match bus.shake_hands(tls, stream).await {
                    Ok(stream) => stream,
                    Err(error) => return link::log_failure(&peer.address, &error),
                },
            };
            let id = LinkId::Inbound(bus.accepted.fetch_add(1, Ordering::Relaxed));
            let (outlet, queue) = Queue::new();
            _ = bus.reports.send(Report::Accepted(id, outlet)).await;
            let address = peer.address.clone();
            link::run(id, &address, async { Ok((stream, peer)) }, queue, &bus).await;
            drop(place);
        });
    }

    async fn connect(self: Arc<Self>, id: LinkId, host: String, port: u16, queue: Queue) {
        let opening = async {
            let tls = self.tls().map(Tls::connector).transpose()?;
            let dialled = dial(&self.source, &host, port, tls.as_ref()).await?;
            Ok((dialled.stream, dialled.peer))
        };
        link::run(id, &format!("{host}:{port}"), opening, queue, &self).await;
    }
}

/// The executor's end.
pub(crate) struct BusTasks {
    runtime: Handle,
    pub(crate) bus: Arc<Bus>,
    reports: mpsc::Receiver<Report>,
    links: HashMap<LinkId, Outlet>,
}

impl BusTasks {
    pub(crate) fn new(executor: Waker, source: Source, tls: Tls) -> Self {
        let (sender, reports) = mpsc::channel(MOST_WAITING_INPUTS);
        let bus = Bus {
            reports: sender,
            executor,
            source,
            tls,
            uses_tls: false.into(),
            accepted: 0.into(),
            places: Arc::new(Semaphore::new(MOST_INBOUND_LINKS)),
            handshakes: Mutex::default(),
        };
        Self { runtime: Handle::current(), bus: Arc::new(bus), reports, links: HashMap::new() }
    }
}

impl ClusterIo for BusTasks {
    fn perform(&mut self, action: Action) {
        match action {
            Action::Connect { link, host, port } => {
                let (outlet, queue) = Queue::new();
                self.links.insert(link, outlet);
                self.runtime.spawn(self.bus.clone().connect(link, host, port, queue));
            }
            Action::Send(link, bytes) => {
                if let Some(outlet) = self.links.get(&link) {
                    outlet.send(bytes);
                }
            }
            Action::Close(link) => drop(self.links.remove(&link)),
            Action::Resolve(name) => {
                let bus = self.bus.clone();
                self.runtime.spawn(async move {
                    let ips = addresses_of(&name).await;
                    bus.report(Input::Resolved(name, ips)).await;
                });
            }
            Action::Deliver(_) => unreachable!("the engine delivers messages itself"),
        }
    }

    fn next_event(&mut self) -> Option<BusEvent> {
        loop {
            match self.reports.try_recv().ok()? {
                Report::Accepted(link, outlet) => self.links.insert(link, outlet),
                Report::Event(event) => return Some(event),
            };
        }
    }

    fn allow(&mut self, link: LinkId) {
        self.links.get(&link).into_iter().for_each(Outlet::allow);
    }

    fn queued(&self, link: LinkId) -> usize {
        self.links.get(&link).map_or(0, Outlet::queued)
    }
}
