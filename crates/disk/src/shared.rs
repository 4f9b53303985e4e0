//! Files that are read and written at given places, so that several jobs can share one.

use std::io::{self, Read, Write};
use std::sync::Arc;

pub trait SharedFile: Send + Sync {
    fn read_at(&self, buffer: &mut [u8], at: u64) -> io::Result<usize>;
    fn write_at(&self, bytes: &[u8], at: u64) -> io::Result<usize>;
    fn size(&self) -> io::Result<u64>;
}

/// Reads or writes a shared file in order, from a place on.
pub struct FileCursor {
    pub file: Arc<dyn SharedFile>,
    pub at: u64,
}

impl FileCursor {
    pub fn new(file: &Arc<dyn SharedFile>, at: u64) -> Self {
        Self { file: file.clone(), at }
    }
}

impl Read for FileCursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.file.read_at(buffer, self.at).inspect(|len| self.at += *len as u64)
    }
}

impl Write for FileCursor {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write_at(bytes, self.at).inspect(|len| self.at += *len as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
