//! Keeps the role that a failover gave this server through a restart, even if the configuration is
//! read-only or came from flags. Sentinels send REPLICAOF and CONFIG REWRITE in one transaction.

use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;
use std::sync::Arc;

use ochre_config::{Config, Endpoint};
use ochre_persistence::disk::{OsDisk, Replacement};

#[derive(Default)]
pub(crate) struct RoleFile {
    /// `replicaof` as the configuration had it. The file holds only until an operator changes that.
    configured: Option<Endpoint>,
    is_in_use: bool,
    /// A transaction in this turn has named the role.
    named: bool,
}

/// Named after the snapshot, since servers that share a folder must differ in that.
fn path(config: &Config) -> PathBuf {
    config.dir.join(format!("{}.role", config.dbfilename))
}

fn spell(primary: Option<&Endpoint>) -> String {
    primary.map_or("no one".into(), Endpoint::to_string)
}

fn parse(text: &str) -> Option<[Option<Endpoint>; 2]> {
    let mut lines = text.lines();
    let mut field = |name| match lines.next()?.strip_prefix(name)? {
        "no one" => Some(None),
        primary => Endpoint::parse(primary.as_bytes()).map(Some),
    };
    Some([field("replicaof ")?, field("in place of ")?])
}

impl RoleFile {
    /// Returns the primary to follow.
    pub(super) fn open(&mut self, config: &Config) -> Result<Option<Endpoint>, String> {
        self.configured = config.replicaof.clone();
        let path = path(config);
        let failure = |reason: String| format!("cannot use {}: {reason}", path.display());
        let text = match std::fs::read_to_string(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                return Ok(config.replicaof.clone());
            }
            read => read.map_err(|error| failure(error.to_string()))?,
        };
        let [primary, overridden] =
            parse(&text).ok_or_else(|| failure("it is damaged; correct or remove it".into()))?;
        if overridden != self.configured {
            std::fs::remove_file(&path).map_err(|error| failure(error.to_string()))?;
            return Ok(config.replicaof.clone());
        }
        self.is_in_use = true;
        let role = spell(primary.as_ref());
        tracing::info!(
            "Keeping the role from the last failover, in {}: replicaof {role}",
            path.display()
        );
        Ok(primary)
    }

    pub(crate) fn note_named_in_transaction(&mut self) {
        self.named = true;
    }

    pub(super) fn end_turn(&mut self) {
        self.named = false;
    }

    /// For CONFIG REWRITE. A failure is logged, since the configuration file may yet take the role.
    pub(crate) fn rewrite(&mut self, config: &Config) {
        self.is_in_use |= self.named;
        if self.is_in_use
            && let Err(error) = self.write(config)
        {
            tracing::warn!(
                "Cannot record the role in {}: {error}. A restart would bring back the earlier \
                 one.",
                path(config).display()
            );
        }
    }

    fn write(&self, config: &Config) -> io::Result<()> {
        let target = path(config);
        let mut file = Replacement::begin(Arc::new(OsDisk), target.with_extension("role-temp"))?;
        let (role, configured) =
            (spell(config.replicaof.as_ref()), spell(self.configured.as_ref()));
        file.write_all(format!("replicaof {role}\nin place of {configured}\n").as_bytes())?;
        file.commit(&target)
    }
}
