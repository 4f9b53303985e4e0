//! The small files beside the snapshot in which replication keeps a fact through a restart.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ochre_config::Config;
use ochre_disk::{Disk, Replacement};

/// Named after the snapshot, since servers that share a folder must differ in that.
pub(crate) fn path(config: &Config, extension: &str) -> PathBuf {
    config.dir.join(format!("{}.{extension}", config.dbfilename))
}

pub(crate) fn replace(disk: Arc<dyn Disk>, path: &Path, text: &str) -> io::Result<()> {
    let mut file = Replacement::begin(disk, path.with_added_extension("temp"))?;
    file.write_all(text.as_bytes())?;
    file.commit(path)
}
