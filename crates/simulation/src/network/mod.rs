//! Hosts joined by TCP. Bytes arrive in order or not at all: a lost packet shows as a delay, and a
//! route that is cut holds its bytes until it is mended.

mod pipe;
mod socket;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::rc::Rc;
use std::time::Duration;

use self::pipe::Pipe;
pub(crate) use self::socket::Socket;
use crate::chance;
use crate::scheduler::{self, Process};

/// The host of all clients.
pub(crate) const CLIENTS: Ipv4Addr = Ipv4Addr::new(10, 0, 9, 1);
const RESEND_SYN_AFTER: Duration = Duration::from_millis(200);

/// One direction between two hosts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Route {
    pub(crate) from: Ipv4Addr,
    pub(crate) to: Ipv4Addr,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Damage {
    Cut,
    /// Each packet takes up to this much longer.
    Slow(Duration),
}

#[derive(Clone)]
struct Listener {
    process: Process,
    serve: Rc<dyn Fn(Socket) -> io::Result<()>>,
}

#[derive(Default)]
struct Network {
    listeners: BTreeMap<SocketAddrV4, Listener>,
    /// Those of a connection are neighbours.
    pipes: Vec<Pipe>,
    damage: Vec<(Route, Damage)>,
}

thread_local! {
    static NETWORK: RefCell<Network> = RefCell::default();
}

impl Route {
    pub(crate) fn back(self) -> Self {
        Self { from: self.to, to: self.from }
    }
}

impl Network {
    fn is_cut(&self, route: Route) -> bool {
        self.damage.contains(&(route, Damage::Cut))
    }

    fn latency(&self, route: Route) -> Duration {
        let extra = self.damage.iter().filter_map(|&(damaged, damage)| match damage {
            Damage::Slow(most) if damaged == route => Some(most.mul_f64(fastrand::f64())),
            _ => None,
        });
        chance::micros(50..1000) + extra.sum()
    }
}

pub(crate) fn reset() {
    NETWORK.take();
}

/// While the caller's process lives, each connection to `port` gets a task that runs `serve`.
pub(crate) fn listen(port: u16, serve: impl Fn(Socket) -> io::Result<()> + 'static) {
    let listener = Listener { process: Process::current(), serve: Rc::new(serve) };
    let address = SocketAddrV4::new(listener.process.host(), port);
    if listener.process.is_alive() {
        NETWORK.with_borrow_mut(|network| network.listeners.insert(address, listener));
    }
}

pub(crate) fn connect(host: &str, port: u16, patience: Duration) -> io::Result<Socket> {
    let to = host.parse().map_err(|_| io::Error::other("there are no names in this network"))?;
    let route = Route { from: Process::current().host(), to };
    let deadline = scheduler::now() + patience;
    scheduler::sleep(NETWORK.with_borrow(|it| it.latency(route) + it.latency(route.back())))?;
    while NETWORK.with_borrow(|it| it.is_cut(route) || it.is_cut(route.back())) {
        if scheduler::now() >= deadline {
            return Err(ErrorKind::TimedOut.into());
        }
        scheduler::sleep(RESEND_SYN_AFTER)?;
    }
    let remote = SocketAddrV4::new(to, port);
    let Listener { process, serve } = NETWORK
        .with_borrow(|network| network.listeners.get(&remote).cloned())
        .filter(|listener| listener.process.is_alive())
        .ok_or(ErrorKind::ConnectionRefused)?;
    let (near, far) = Socket::pair(route, port);
    process.spawn(move || serve(far));
    Ok(near)
}

/// Damages the routes for a while, which the caller waits out.
pub(crate) fn damage(routes: &[Route], damage: Damage, duration: Duration) -> io::Result<()> {
    NETWORK.with_borrow_mut(|it| it.damage.extend(routes.iter().map(|&route| (route, damage))));
    scheduler::sleep(duration)?;
    NETWORK.with_borrow_mut(|network| {
        for &route in routes {
            let index = network.damage.iter().position(|&it| it == (route, damage));
            network.damage.swap_remove(index.expect("it was added above"));
        }
        network.pipes.iter_mut().filter(|it| routes.contains(&it.route)).for_each(Pipe::wake_ends);
    });
    Ok(())
}

/// Resets about half of the connections of `host`, and loses what was on its way.
pub(crate) fn reset_connections(host: Ipv4Addr) {
    NETWORK.with_borrow_mut(|network| {
        for pipes in network.pipes.chunks_mut(2) {
            if pipes.iter().any(|pipe| pipe.route.to == host) && fastrand::bool() {
                pipes.iter_mut().for_each(Pipe::reset);
            }
        }
    });
}
