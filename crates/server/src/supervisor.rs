//! Tells systemd how far the server is, in the datagrams of `sd_notify`.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use ochre_config::Supervised;
use ochre_engine::Stage;

/// Bounds the wait for a full queue. Not waiting at all could lose the one message that says READY.
const PATIENCE: Duration = Duration::from_secs(5);

/// A warning for the operator. As in Redis, the server runs all the same.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Unsupervised {
    #[error("'supervised upstart' has no effect in Ochre")]
    Upstart,
    #[error("'supervised systemd' has no effect without NOTIFY_SOCKET; give the unit Type=notify")]
    NoSocket,
    #[error("cannot reach systemd at {}: {}", .0.display(), .1)]
    Unreachable(OsString, io::Error),
}

pub(crate) struct Supervisor {
    /// Not connected, because systemd may make its socket anew when it is upgraded.
    socket: UnixDatagram,
    address: SocketAddr,
}

impl Supervisor {
    pub(crate) fn find(wanted: Supervised) -> Result<Option<Self>, Unsupervised> {
        match (wanted, std::env::var_os("NOTIFY_SOCKET")) {
            (Supervised::No, _) | (Supervised::Auto, None) => Ok(None),
            (Supervised::Upstart, _) => Err(Unsupervised::Upstart),
            (Supervised::Systemd, None) => Err(Unsupervised::NoSocket),
            (Supervised::Systemd | Supervised::Auto, Some(name)) => {
                Self::at(&name).map(Some).map_err(|error| Unsupervised::Unreachable(name, error))
            }
        }
    }

    fn at(name: &OsStr) -> io::Result<Self> {
        let address = match name.as_bytes().strip_prefix(b"@") {
            Some(name) => SocketAddr::from_abstract_name(name),
            None => SocketAddr::from_pathname(name),
        };
        let socket = UnixDatagram::unbound()?;
        socket.set_write_timeout(Some(PATIENCE))?;
        Ok(Self { socket, address: address? })
    }

    pub(crate) fn notify(&self, stage: Stage) {
        // systemd never takes STOPPING back, so it is sent only when the exit is certain.
        let message = match stage {
            Stage::Loading => "STATUS=Loading the dataset\n",
            Stage::Ready => "READY=1\nSTATUS=Ready to accept connections\n",
            Stage::Saving => "STATUS=Saving before the exit\n",
            Stage::ShutdownRefused => "STATUS=Still running, since the data could not be saved\n",
            Stage::Stopping => "STOPPING=1\nSTATUS=Shutting down\n",
        };
        if let Err(error) = self.socket.send_to_addr(message.as_bytes(), &self.address) {
            tracing::warn!(%error, "Cannot notify systemd, which may take the server for stuck");
        }
    }
}
