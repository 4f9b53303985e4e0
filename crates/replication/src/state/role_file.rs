//! Keeps the role that a failover gave this server through a restart, even if the configuration is
//! read-only or came from flags. Sentinels send REPLICAOF and CONFIG REWRITE in one transaction;
//! FAILOVER records both of its ends by itself, and so does a halt its role.

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::Arc;

use ochre_config::{Config, Endpoint};
use ochre_disk::Disk;

use super::side_file;
use crate::{HistoryId, Offset, Position};

const HANDOVER: &str = "handed over at ";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Author {
    /// There is no file.
    Nobody,
    Rewrite,
    /// No CONFIG REWRITE is expected, so the file follows each REPLICAOF until one comes.
    Failover,
}

pub struct RoleFile {
    disk: Arc<dyn Disk>,
    /// `replicaof` as the configuration had it. The file holds only until an operator changes that.
    configured: Option<Endpoint>,
    /// What CONFIG REWRITE may have put in its place since.
    rewritten: Option<Endpoint>,
    author: Author,
    /// A transaction in this turn has named the role.
    named: bool,
    /// What the target of a failover had, until it is known to have taken over.
    pub(crate) handover: Option<Position>,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot use {}: {cause}", path.display())]
pub struct RoleFileError {
    path: PathBuf,
    cause: io::Error,
}

fn path(config: &Config) -> PathBuf {
    side_file::path(config, "role")
}

fn spell(primary: Option<&Endpoint>) -> String {
    primary.map_or("no one".into(), Endpoint::to_string)
}

/// The role, and then the values of `replicaof` that it overrides.
fn parse(text: &str) -> Option<Vec<Option<Endpoint>>> {
    let field = |(line, name): (&str, &str)| match line.strip_prefix(name)? {
        "no one" => Some(None),
        primary => Endpoint::parse(primary.as_bytes()).map(Some),
    };
    let lines = text.trim_end().lines().zip(["replicaof ", "in place of ", "or of "]);
    lines.map(field).collect()
}

fn parse_handover(text: &str) -> Option<Position> {
    let (id, offset) = text.trim_end().split_once(' ')?;
    Some(Position {
        id: HistoryId::parse(id.as_bytes())?,
        offset: Offset::parse(offset.as_bytes())?,
    })
}

impl RoleFile {
    pub(crate) fn new(disk: Arc<dyn Disk>) -> Self {
        Self {
            disk,
            configured: None,
            rewritten: None,
            author: Author::Nobody,
            named: false,
            handover: None,
        }
    }

    /// Returns the primary to follow.
    pub fn open(&mut self, config: &Config) -> Result<Option<Endpoint>, RoleFileError> {
        (self.configured, self.rewritten) = (config.replicaof.clone(), config.replicaof.clone());
        let path = path(config);
        let failure = |cause| RoleFileError { path: path.clone(), cause };
        let text = match self.disk.open(&path).and_then(io::read_to_string) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                return Ok(config.replicaof.clone());
            }
            read => read.map_err(failure)?,
        };
        let (roles, handover) = match text.split_once(HANDOVER) {
            Some((roles, handover)) => (roles, Some(parse_handover(handover))),
            None => (&text[..], None),
        };
        let fields = parse(roles).filter(|_| handover != Some(None)).unwrap_or_default();
        let (primary, author) = match &fields[..] {
            [primary, _] => (primary, Author::Rewrite),
            [primary, _, _] => (primary, Author::Failover),
            _ => return Err(failure(io::Error::other("it is damaged; correct or remove it"))),
        };
        if !fields[1..].contains(&self.configured) {
            self.disk.remove(&path).map_err(failure)?;
            return Ok(config.replicaof.clone());
        }
        (self.author, self.handover) = (author, handover.flatten());
        let role = spell(primary.as_ref());
        tracing::info!(
            "Keeping the role from the last failover or halt, in {}: replicaof {role}",
            path.display()
        );
        Ok(primary.clone())
    }

    pub(crate) fn note_named_in_transaction(&mut self) {
        self.named = true;
    }

    #[inline]
    pub(crate) fn end_turn(&mut self) {
        self.named = false;
    }

    /// For CONFIG REWRITE.
    pub fn rewrite(&mut self, config: &Config) {
        self.rewritten = config.replicaof.clone();
        if self.named || self.author != Author::Nobody {
            self.write(Author::Rewrite, config);
        }
    }

    /// For either end of FAILOVER, before the other can learn of the new role.
    pub(crate) fn record(&mut self, config: &Config) {
        self.write(Author::Failover, config);
    }

    pub(crate) fn record_handover(&mut self, position: Position, config: &Config) {
        self.handover = Some(position);
        self.record(config);
    }

    #[inline]
    pub(crate) fn forget_handover(&mut self, config: &Config) {
        if self.handover.take().is_some() {
            self.write(self.author, config);
        }
    }

    /// Makes sure that a restart does not promote this replica. A cluster keeps its roles itself.
    pub(crate) fn record_halt(&mut self, config: &Config) {
        let is_configured = self.author == Author::Nobody
            && config.replicaof == self.configured
            && config.replicaof == self.rewritten;
        if config.replicaof.is_some() && !is_configured {
            self.record(config);
        }
    }

    /// Follows any other change of role.
    pub(crate) fn update(&mut self, config: &Config) {
        if self.author == Author::Failover {
            self.write(Author::Failover, config);
        }
    }

    /// A failure is only logged, since a server needs no folder to replicate.
    fn write(&mut self, author: Author, config: &Config) {
        self.author = author;
        let [role, configured, rewritten] =
            [&config.replicaof, &self.configured, &self.rewritten].map(|it| spell(it.as_ref()));
        let mut text = format!("replicaof {role}\nin place of {configured}\n");
        if author == Author::Failover {
            text += &format!("or of {rewritten}\n");
        }
        if let Some(Position { id, offset }) = self.handover {
            text += &format!("{HANDOVER}{id} {offset}\n");
        }
        let path = path(config);
        if let Err(error) = side_file::replace(self.disk.clone(), &path, &text) {
            tracing::warn!(
                "Cannot record the role in {}: {error}. A restart would bring back the earlier one.",
                path.display()
            );
        }
    }
}
