//! One connection: dialling, logging in, and commands with their replies.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream, ToSocketAddrs};
use std::os::unix::net::UnixStream;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use ochre_protocol::encode_command;

use super::{Address, Dialer, Response, command};

pub(crate) type Command = Vec<Vec<u8>>;

/// A long timeout is meant for slow commands, and should not be spent on a machine that is off.
const LONGEST_DIAL: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
#[error("{address}: {fault}")]
pub(crate) struct Failure {
    pub(crate) address: Address,
    pub(crate) fault: Fault,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    #[error("cannot connect: {0}")]
    Unreachable(io::Error),
    #[error("no answer in time")]
    Silent,
    #[error("it closed the connection")]
    Closed,
    #[error("{0}")]
    Broken(io::Error),
    #[error("it needs a password, which OCHRE_ADMIN_PASSWORD or --password-file can give")]
    NoPassword,
    #[error("{command} was refused: {error}")]
    Refused { command: String, error: String },
    #[error("the reply to {0} makes no sense")]
    Unexpected(String),
}

impl Failure {
    /// The server's error, if it sent one.
    pub(crate) fn refusal(&self) -> Option<&str> {
        if let Fault::Refused { error, .. } = &self.fault { Some(error) } else { None }
    }

    /// Whether a server that is starting, or is busy for now, would fail in this way.
    pub(crate) fn may_pass(&self) -> bool {
        matches!(self.fault, Fault::Unreachable(_) | Fault::Silent | Fault::Closed)
            || self.refusal().is_some_and(|e| e.starts_with("LOADING ") || e.starts_with("BUSY "))
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::WouldBlock | ErrorKind::TimedOut => Self::Silent,
            ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => {
                Self::Closed
            }
            _ => Self::Broken(error),
        }
    }
}

trait Stream: Read + Write {}
impl<T: Read + Write> Stream for T {}

/// After any failure but a refusal, replies may be out of step, and the connection must be dropped.
pub(crate) struct Connection {
    pub(crate) address: Address,
    /// What the address came to. A Unix socket has none.
    pub(crate) ip: Option<IpAddr>,
    stream: BufReader<Box<dyn Stream>>,
}

impl Connection {
    pub(crate) fn open(address: &Address, dialer: &Dialer) -> Result<Self, Failure> {
        let (stream, ip) = dial(address, dialer).map_err(|error| Failure {
            address: address.clone(),
            fault: Fault::Unreachable(error),
        })?;
        let mut connection = Self { address: address.clone(), ip, stream: BufReader::new(stream) };
        if let Some(login) = &dialer.login {
            connection.run(command!["AUTH", login.user, login.password])?;
        }
        Ok(connection)
    }

    pub(crate) fn run(&mut self, command: Command) -> Result<(), Failure> {
        self.ask(command, Some).map(drop)
    }

    /// `read` gives `None` for a reply of the wrong shape.
    pub(crate) fn ask<T>(
        &mut self,
        command: Command,
        read: impl Fn(Response) -> Option<T>,
    ) -> Result<T, Failure> {
        Ok(self.ask_all([command], read)?.remove(0))
    }

    /// Sends the commands as one pipeline. All of them run, and the first error is the one returned.
    pub(crate) fn ask_all<T>(
        &mut self,
        commands: impl IntoIterator<Item = Command>,
        read: impl Fn(Response) -> Option<T>,
    ) -> Result<Vec<T>, Failure> {
        let commands = Vec::from_iter(commands);
        let replies = self.exchange(&commands).map_err(Fault::from);
        let understand = |(reply, command)| match reply {
            Response::Error(error) if error.starts_with(b"NOAUTH") => Err(Fault::NoPassword),
            Response::Error(error) => Err(Fault::Refused {
                command: name(command),
                error: String::from_utf8_lossy(&error).into_owned(),
            }),
            reply => read(reply).ok_or_else(|| Fault::Unexpected(name(command))),
        };
        replies
            .and_then(|replies| replies.into_iter().zip(&commands).map(understand).collect())
            .map_err(|fault| Failure { address: self.address.clone(), fault })
    }

    fn exchange(&mut self, commands: &[Command]) -> io::Result<Vec<Response>> {
        let mut bytes = Vec::new();
        commands.iter().for_each(|command| encode_command(&mut bytes, command.iter()));
        self.stream.get_mut().write_all(&bytes)?;
        self.stream.get_mut().flush()?;
        commands.iter().map(|_| Response::read(&mut self.stream)).collect()
    }
}

/// Leaves out the arguments, among which a password may be.
fn name(command: &Command) -> String {
    let words = if matches!(&command[0][..], b"CLUSTER" | b"FUNCTION") { 2 } else { 1 };
    String::from_utf8_lossy(&command[..words].join(&b' ')).into_owned()
}

fn dial(address: &Address, dialer: &Dialer) -> io::Result<(Box<dyn Stream>, Option<IpAddr>)> {
    let timeout = Some(dialer.timeout);
    match address {
        Address::Unix(path) => {
            let stream = UnixStream::connect(path)?;
            stream.set_read_timeout(timeout)?;
            stream.set_write_timeout(timeout)?;
            Ok((Box::new(stream), None))
        }
        Address::Tcp { host, port } => {
            let stream = dial_tcp(host, *port, dialer.timeout.min(LONGEST_DIAL))?;
            stream.set_read_timeout(timeout)?;
            stream.set_write_timeout(timeout)?;
            stream.set_nodelay(true)?;
            let ip = Some(stream.peer_addr()?.ip());
            match &dialer.tls {
                Some(tls) => Ok((Box::new(tls.wrap(stream)?), ip)),
                None => Ok((Box::new(stream), ip)),
            }
        }
    }
}

fn dial_tcp(host: &str, port: u16, timeout: Duration) -> io::Result<TcpStream> {
    let mut outcome = Err(io::Error::other("the name has no address"));
    for candidate in resolve(host, port, timeout)? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&candidate, timeout));
    }
    outcome
}

/// The system's resolver has no timeout, so it gets a thread that can be left behind.
fn resolve(host: &str, port: u16, timeout: Duration) -> io::Result<Vec<SocketAddr>> {
    if let Ok(ip) = host.parse() {
        return Ok(vec![SocketAddr::new(ip, port)]);
    }
    let (sender, receiver) = mpsc::channel();
    let name = (host.to_owned(), port);
    thread::Builder::new().spawn(move || sender.send(name.to_socket_addrs()).is_ok())?;
    let found = receiver.recv_timeout(timeout);
    Ok(found.map_err(|_| io::Error::other("looking up the name took too long"))??.collect())
}
