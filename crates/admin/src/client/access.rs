//! The options that say how to get into a server.

use std::path::PathBuf;
use std::time::Duration;
use std::{env, fs};

use super::tls::{self, Tls};
use crate::Result;

#[derive(clap::Args)]
#[command(next_help_heading = "Connection")]
pub(crate) struct Access {
    /// The ACL user to log in as
    #[arg(long, env = "OCHRE_ADMIN_USER", global = true)]
    user: Option<String>,
    /// Others can see a command line: prefer OCHRE_ADMIN_PASSWORD, REDISCLI_AUTH or
    /// OCHRE_REQUIREPASS, which are tried in that order
    #[arg(long, global = true)]
    password: Option<String>,
    /// A file whose first line is the password
    #[arg(long, value_name = "FILE", env = "OCHRE_ADMIN_PASSWORD_FILE", global = true)]
    password_file: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) tls: tls::Options,
}

/// All that is needed to connect, apart from an address.
pub(crate) struct Dialer {
    pub(crate) login: Option<Login>,
    pub(super) tls: Option<Tls>,
    /// For a connection, and for each read and write.
    pub(crate) timeout: Duration,
}

pub(crate) struct Login {
    pub(crate) user: String,
    pub(crate) password: String,
}

impl Access {
    pub(crate) fn dialer(self, timeout: Duration) -> Result<Dialer> {
        let password = match (self.password, &self.password_file) {
            (Some(password), _) => Some(password),
            (None, Some(path)) => {
                let text = fs::read_to_string(path)
                    .map_err(|error| format!("--password-file {}: {error}", path.display()))?;
                text.trim_start_matches('\u{feff}').lines().next().map(String::from)
            }
            (None, None) => ["OCHRE_ADMIN_PASSWORD", "REDISCLI_AUTH", "OCHRE_REQUIREPASS"]
                .into_iter()
                .find_map(variable),
        };
        let [user, password] = [self.user, password].map(|text| text.filter(|t| !t.is_empty()));
        // A user with `nopass` takes any password.
        let login = (user.is_some() || password.is_some()).then(|| Login {
            // Naming the user keeps a server that needs no password from refusing one.
            user: user.unwrap_or_else(|| "default".into()),
            password: password.unwrap_or_default(),
        });
        Ok(Dialer { login, tls: self.tls.load()?, timeout })
    }
}

/// An empty variable counts as unset, since that is what a compose file makes of a missing one.
pub(crate) fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

pub(crate) fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.001..=1e6).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected seconds, from 0.001 to 1000000")
}
