//! `ping`: a health check, whose exit status says whether a server is ready for commands.

use std::path::PathBuf;
use std::time::Duration;

use crate::Outcome;
use crate::client::{Access, Address, Connection, Response, command, seconds, variable};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// HOST, HOST:PORT or a socket's path [default: this machine, where the server's own OCHRE_*
    /// variables say that it listens]
    #[arg(env = "OCHRE_ADMIN_ADDRESS")]
    address: Option<Address>,
    /// How long to wait for the connection, and for each reply
    #[arg(long, value_name = "SECONDS", default_value = "3", value_parser = seconds)]
    timeout: Duration,
    #[command(flatten)]
    access: Access,
}

pub(crate) fn run(Arguments { address, timeout, mut access }: Arguments) -> Outcome {
    let address = address.unwrap_or_else(|| local_server(&mut access));
    let mut connection = Connection::open(&address, &access.dialer(timeout)?)?;
    let is_pong = |reply| (reply == Response::Text("PONG".into())).then_some(());
    match connection.ask(command!["PING"], is_pong) {
        Ok(()) => Ok("PONG\n".into()),
        Err(failure) => match failure.refusal() {
            // Nothing is wrong with this replica, and restarting it would not bring its primary back.
            Some(error) if error.starts_with("MASTERDOWN Link") => Ok(format!("{error}\n")),
            _ => Err(failure.into()),
        },
    }
}

/// A container's health check has the same environment as its server.
fn local_server(access: &mut Access) -> Address {
    let port = |name| variable(name).and_then(|text| text.parse::<u16>().ok());
    let path = |name| variable(name).map(PathBuf::from);
    let plain_port = port("OCHRE_PORT").unwrap_or(Address::DEFAULT_PORT);
    let tls = &mut access.tls;
    match (port("OCHRE_TLS_PORT").filter(|port| *port != 0), path("OCHRE_UNIXSOCKET")) {
        (Some(tls_port), _) if plain_port == 0 || tls.enabled => {
            tls.enabled = true;
            tls.cacert = tls.cacert.take().or_else(|| path("OCHRE_TLS_CA_CERT_FILE"));
            if tls.cert.is_none() {
                let own = |prefix| {
                    let file = |kind| variable(&format!("{prefix}_{kind}_FILE")).map(PathBuf::from);
                    file("CERT").zip(file("KEY"))
                };
                (tls.cert, tls.key) = own("OCHRE_TLS_CLIENT").or_else(|| own("OCHRE_TLS")).unzip();
            }
            Address::tcp("127.0.0.1", tls_port)
        }
        (_, Some(socket)) if plain_port == 0 => Address::Unix(socket),
        _ => Address::tcp("127.0.0.1", plain_port),
    }
}
