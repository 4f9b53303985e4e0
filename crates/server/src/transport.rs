//! The kinds of byte stream that a connection can have.

use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, UnixStream};
use tokio_rustls::{client, server};

pub(crate) trait Transport: AsyncRead + AsyncWrite + Unpin + Send + 'static {
    fn descriptor(&self) -> RawFd;

    /// Has the caller's runtime watch the socket from now on. That takes a new descriptor, so that
    /// after an error the stream is as it was.
    fn watch_here(&mut self) -> io::Result<()>;
}

impl Transport for TcpStream {
    fn descriptor(&self) -> RawFd {
        self.as_raw_fd()
    }

    fn watch_here(&mut self) -> io::Result<()> {
        *self = Self::from_std(self.as_fd().try_clone_to_owned()?.into())?;
        Ok(())
    }
}

impl Transport for UnixStream {
    fn descriptor(&self) -> RawFd {
        self.as_raw_fd()
    }

    fn watch_here(&mut self) -> io::Result<()> {
        *self = Self::from_std(self.as_fd().try_clone_to_owned()?.into())?;
        Ok(())
    }
}

impl Transport for server::TlsStream<TcpStream> {
    fn descriptor(&self) -> RawFd {
        self.as_raw_fd()
    }

    fn watch_here(&mut self) -> io::Result<()> {
        self.get_mut().0.watch_here()
    }
}

impl Transport for client::TlsStream<TcpStream> {
    fn descriptor(&self) -> RawFd {
        self.as_raw_fd()
    }

    fn watch_here(&mut self) -> io::Result<()> {
        self.get_mut().0.watch_here()
    }
}

/// Stands for a connection that has been lost already.
impl Transport for tokio::io::Empty {
    fn descriptor(&self) -> RawFd {
        -1
    }

    fn watch_here(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Transport for Box<dyn Transport> {
    fn descriptor(&self) -> RawFd {
        (**self).descriptor()
    }

    fn watch_here(&mut self) -> io::Result<()> {
        (**self).watch_here()
    }
}
