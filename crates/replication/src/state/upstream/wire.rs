//! A connection to the primary, as the job that makes an attempt uses it.

use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use ochre_system::Wire;

use crate::Offset;

/// How often a wait looks at whether the attempt is still wanted.
const CHECK_EVERY: Duration = Duration::from_millis(100);
const MAX_REPLY: u64 = 1 << 20;

/// What an attempt's job and the executor share.
#[derive(Default)]
pub(crate) struct Signals {
    pub(crate) cancelled: AtomicBool,
    pub(crate) bytes_read: AtomicU64,
}

pub(crate) struct Line {
    pub(crate) wire: Box<dyn Wire>,
    pub(crate) timeout: Duration,
    pub(crate) signals: Arc<Signals>,
}

impl Line {
    pub(crate) fn check(&self) -> io::Result<()> {
        match self.signals.cancelled.load(Ordering::Relaxed) {
            true => Err(io::Error::other("the attempt was cancelled")),
            false => Ok(()),
        }
    }

    pub(crate) fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.check()?;
        self.wire.write_all(bytes, self.timeout)
    }
}

/// Never reports an end, since the primary has no reason to close.
impl Read for Line {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        for _ in 0..self.timeout.as_millis() / CHECK_EVERY.as_millis() {
            self.check()?;
            match self.wire.read(buffer, CHECK_EVERY) {
                Ok(0) => return Err(io::Error::other("it closed the connection")),
                Ok(len) => {
                    self.signals.bytes_read.fetch_add(len as u64, Ordering::Relaxed);
                    return Ok(len);
                }
                Err(error) if error.kind() == ErrorKind::TimedOut => {}
                Err(error) => return Err(error),
            }
        }
        Err(ErrorKind::TimedOut.into())
    }
}

/// Skips the empty lines with which a primary shows that it is still there.
pub(crate) fn read_line(input: &mut BufReader<Line>) -> io::Result<Vec<u8>> {
    loop {
        let mut line = Vec::new();
        input.take(MAX_REPLY).read_until(b'\n', &mut line)?;
        if !line.ends_with(b"\n") {
            return Err(io::Error::other("its reply is too long"));
        } else if !line.trim_ascii().is_empty() {
            return Ok(line.trim_ascii_end().to_vec());
        }
    }
}

/// A line, or the contents of a bulk string.
pub(crate) fn read_reply(input: &mut BufReader<Line>) -> io::Result<Vec<u8>> {
    let line = read_line(input)?;
    let Some(Offset(len)) = line.strip_prefix(b"$").and_then(Offset::parse) else {
        return Ok(line);
    };
    if len > MAX_REPLY {
        return Err(io::Error::other("its reply is too long"));
    }
    let mut contents = Vec::new();
    input.take(len + 2).read_to_end(&mut contents)?;
    Ok(contents)
}
