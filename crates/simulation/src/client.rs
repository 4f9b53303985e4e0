//! A client's connection, for a task that waits for each reply.

use std::io::{self, BufReader, Cursor, Read};
use std::net::SocketAddrV4;
use std::time::Duration;

use ochre_protocol::{Response, encode_command};

use crate::network::{self, Socket};

const PATIENCE: Duration = Duration::from_secs(1);

struct Stream {
    socket: Socket,
    received: Cursor<Vec<u8>>,
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.received.position() == self.received.get_ref().len() as u64 {
            self.received = Cursor::new(self.socket.read(PATIENCE)?);
        }
        self.received.read(buffer)
    }
}

/// After an error, it is of no further use.
pub(crate) struct Client(BufReader<Stream>);

impl Client {
    pub(crate) fn connect(to: SocketAddrV4) -> io::Result<Self> {
        let socket = network::connect(&to.ip().to_string(), to.port(), PATIENCE)?;
        Ok(Self(BufReader::new(Stream { socket, received: Cursor::default() })))
    }

    /// Sends the commands together. Spaces part their words.
    pub(crate) fn pipeline(&mut self, commands: &[impl AsRef<str>]) -> io::Result<Vec<Response>> {
        let mut request = Vec::new();
        for command in commands {
            encode_command(&mut request, Vec::from_iter(command.as_ref().split(' ')).iter());
        }
        self.0.get_ref().socket.write(&request, PATIENCE)?;
        commands.iter().map(|_| Response::read(&mut self.0)).collect()
    }

    /// The reply to EXEC.
    pub(crate) fn transaction(&mut self, commands: &[String]) -> io::Result<Response> {
        let commands = ["MULTI"].into_iter().chain(commands.iter().map(String::as_str));
        Ok(self.pipeline(&Vec::from_iter(commands.chain(["EXEC"])))?.pop().expect("EXEC's"))
    }

    /// The reply as [`text`]. One that is an error fails the call.
    pub(crate) fn call(&mut self, command: &str) -> io::Result<String> {
        match self.pipeline(&[command])?.remove(0) {
            error @ Response::Error(_) => Err(io::Error::other(text(&error))),
            reply => Ok(text(&reply)),
        }
    }
}

/// With spaces between the items of a list.
pub(crate) fn text(reply: &Response) -> String {
    match reply {
        Response::Text(bytes) | Response::Error(bytes) => String::from_utf8_lossy(bytes).into(),
        Response::Integer(number) => number.to_string(),
        Response::List(items) => Vec::from_iter(items.iter().map(text)).join(" "),
        Response::Null => String::new(),
    }
}

/// A field of INFO or CLUSTER INFO, which is empty if it is missing.
pub(crate) fn field<'a>(info: &'a str, name: &str) -> &'a str {
    info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')).unwrap_or_default()
}
