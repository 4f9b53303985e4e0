//! The append-only file, in Redis 7's layout: a folder with a manifest, a base that holds the
//! dataset as it once was, and incremental files that hold every write since.

mod as_commands;
mod error;
mod folder;
mod increment;
mod manifest;
mod read;
#[cfg(test)]
mod tests;
mod writer;

pub use as_commands::write_as_commands;
pub use error::{Error, Problem};
pub use folder::{BaseFormat, Folder, Location, TornTail};
pub use manifest::files_of_manifest;
pub use read::{Reader, Record, open_file};
pub use writer::{Continuation, Draft, Fault, RewriteId, Status, SyncPolicy, Writer};
