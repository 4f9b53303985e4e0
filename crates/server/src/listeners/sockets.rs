//! Opening a socket to listen on.

use std::fs::Permissions;
use std::io;
use std::net::SocketAddr;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::Path;

use ochre_config::Config;
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::net::{TcpListener, UnixListener};

use crate::process::OwnedPath;

fn listen(socket: &Socket, backlog: u32) -> io::Result<()> {
    socket.set_nonblocking(true)?;
    socket.listen(backlog.try_into().unwrap_or(i32::MAX))
}

pub(super) fn listen_tcp(address: SocketAddr, backlog: u32) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())?;
    listen(&socket, backlog)?;
    TcpListener::from_std(socket.into())
}

pub(super) fn listen_unix(path: &Path, config: &Config) -> io::Result<(UnixListener, OwnedPath)> {
    // Only a socket that nobody answers on is ours to replace.
    let is_socket = path.symlink_metadata().is_ok_and(|file| file.file_type().is_socket());
    if is_socket && std::os::unix::net::UnixStream::connect(path).is_err() {
        std::fs::remove_file(path)?;
    }
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.bind(&SockAddr::unix(path)?)?;
    let owned = OwnedPath::new(path);
    if config.unixsocketperm != 0 {
        std::fs::set_permissions(path, Permissions::from_mode(config.unixsocketperm))?;
    }
    listen(&socket, config.tcp_backlog)?;
    Ok((UnixListener::from_std(socket.into())?, owned))
}
